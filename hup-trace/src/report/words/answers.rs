//! Puts all that was found about a process into words.

use super::{
    ChainLine, caveat, chain_lines, clue, death_lines, finding_advice, headline, headline_of_kept, headline_of_spin,
    name, note, obstacle, remedy, roughly, short_remedy, sign, system_call, took,
};
use crate::{
    analysis::{
        Basis, Cause, DeathCause, FindingKind, Goal, Instigator, Origin, Party, Remedy, Who,
        account::{Account, Condition, Note, Stop, Topic},
        living::Sign,
        remedies,
    },
    history::{Answer, Arrow, Behind, Body, Grounds, Point, Profile, Worded},
    query::{Match, Now, Unended},
    trace::SECOND,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// For the first screen: without what nobody acts on.
    Short,
    Whole,
}

pub fn answer(found: &Match, extent: Extent) -> Worded {
    let mut worded = match &found.answer.body {
        Body::Account(account) => of_account(account, found, extent),
        Body::Worded(worded) => (**worded).clone(),
    };
    if let Some(now) = &found.now {
        add_present(&mut worded, found, now, extent);
    }
    if let Some(unended) = &found.unended {
        add_missing_end(&mut worded, found, unended);
    }
    for finding in found.findings() {
        // For the living, a sign has told these.
        let is_told =
            found.now.is_some() && matches!(finding.value, FindingKind::DeadTerminalOpen | FindingKind::MasterLeaked);
        if !is_told {
            let seen = format!("{}{}", clue(finding.evidence), caveat(finding.basis));
            worded.notes.push(format!("{} ({}: {seen})", finding_advice(finding.value), finding.value));
        }
    }
    if let Some(script) = found.started_as() {
        worded.notes.push(format!("It began as the script {script}, which ran this program with exec."));
    }
    let label = &found.answer.label;
    match label.first {
        Some(first) if found.is_crowd => {
            worded
                .notes
                .push(format!("This is the last of {} children that its parent ended since {first}.", label.repeats()));
        }
        Some(first) => worded.notes.push(format!("This is the last of {} alike ends since {first}.", label.repeats())),
        None => {}
    }
    if let Some(pid) = found.counted_pid {
        worded.summary = format!("Pid {pid} ended like this later process: {}", worded.summary);
    }
    worded
}

fn of_account(account: &Account, found: &Match, extent: Extent) -> Worded {
    let verdict = account.verdict();
    let prelude = if found.is_dead() { found.prelude() } else { found.last_blow() };
    let prelude = prelude.and_then(|it| Some((it.account()?, &it.label, found.answer.label.time.since(it.label.time))));
    let mut worded = Worded {
        process: Profile::from(&*account.process),
        title: name(&account.process),
        quoted: quoted(&account.process),
        parent: account.process.first_parent,
        cause: verdict.value.to_string().into(),
        evidence: super::grounds(&verdict),
        summary: headline(account, prelude),
        actor: account.actor.as_deref().map(Profile::from),
        behind: account.instigator().map(|instigator| behind(instigator, extent)),
        aimed_at: None,
        status: None,
        signal: account.signal(),
        chain: chain(account, &found.answer),
        notes: account.notes.iter().filter_map(note).collect(),
        remedies: Vec::new(),
    };
    if let Condition::Dead(status, death) = &account.condition {
        worded.status = Some(*status);
        worded.aimed_at = death.aimed_at;
        let mut all = Vec::from_iter(remedies::for_death(account.job.as_ref(), death));
        if let Some((request, _)) = account.unheard_request() {
            all.extend(remedies::for_unheard_stop(&account.process, request.subject()));
        }
        worded.remedies = remedies_in_words(&all, extent);
        if !account.notes.contains(&Note::Unstarted) {
            worded.notes.extend(remedies::why_none(account.job.as_ref(), death).map(obstacle).map(String::from));
        }
    }
    worded
}

fn remedies_in_words(all: &[Remedy], extent: Extent) -> Vec<crate::history::WordedRemedy> {
    all.iter().map(if extent == Extent::Short { short_remedy } else { remedy }).collect()
}

fn quoted(process: &Party) -> Option<String> {
    process.quoted_command().filter(|quoted| Some(quoted.as_str()) != process.command())
}

fn behind(instigator: &Instigator, extent: Extent) -> Behind {
    let tool = instigator.through.first();
    let lineage: &[Who] = if extent == Extent::Short { instigator.near_lineage() } else { &instigator.lineage };
    Behind {
        instigator: Profile::from(&*instigator.process),
        tool: tool.map(|tool| Profile::from(&**tool)),
        quoted: quoted(tool.unwrap_or(&instigator.process)),
        lineage: lineage.iter().map(|ancestor| Profile::from(&**ancestor)).collect(),
        login: instigator.login.clone(),
    }
}

/// The earliest first, and last what the verdict rests on.
fn chain(account: &Account, answer: &Answer) -> Vec<Point> {
    let mut lines = Vec::new();
    if let Some((request, outcome)) = account.unheard_request() {
        let init = request.subject();
        let text = format!("{} {}", name(init), took(init, request, outcome));
        lines.push(ChainLine { time: request.time, basis: Basis::Observed, text, step: Some(request) });
    }
    if let Some(step) = account.before_sending() {
        lines.push(ChainLine {
            time: step.time,
            basis: Basis::Observed,
            text: super::happened(step),
            step: Some(step),
        });
    }
    match (&account.condition, &account.chain) {
        (Condition::Dead(status, death), _) => {
            lines.extend(death_lines(&account.process, *status, death, account.time))
        }
        (_, Some(last)) => lines.extend(chain_lines(last)),
        (_, None) => {}
    }
    let mut points: Vec<Point> = lines.into_iter().map(|line| point(line, answer)).collect();
    // The line of a SIGTTIN already tells of the read.
    if let Condition::Stopped(Stop { touch: Some((member, touch)), cause, .. }) = &account.condition
        && (points.is_empty() || cause.value != Cause::BackgroundRead)
    {
        let whose = if member.pid == account.process.pid { "" } else { ", of the same process group," };
        let text = format!("{}{whose} was in a call to {}", name(member), system_call(*touch));
        points.push(undated(Basis::Observed, text));
    }
    let is_told = match account.condition {
        Condition::Dead(..) => true,
        Condition::Stopped(_) => account.chain.is_some(),
        _ => false,
    };
    if !is_told {
        let verdict = account.verdict();
        points.push(undated(verdict.basis, clue(verdict.evidence).into()));
    }
    points
}

fn point(line: ChainLine, answer: &Answer) -> Point {
    let arrow = line.step.and_then(|step| step.sent()).map(|sent| {
        let from = match (sent.origin, &sent.actor) {
            (Origin::Kernel, _) => "kernel".into(),
            (_, Some(actor)) => name(actor),
            (_, None) => "unknown".into(),
        };
        Arrow { from, to: name(&sent.target), label: sent.signal.to_string() }
    });
    Point { when: Some(answer.moment(line.time)), basis: line.basis, text: line.text, arrow }
}

fn undated(basis: Basis, text: String) -> Point {
    Point { when: None, basis, text, arrow: None }
}

/// What /proc shows now, whichever answer is told.
fn add_present(worded: &mut Worded, found: &Match, now: &Now, extent: Extent) {
    let topic = found.answer.label.topic;
    worded.process = Profile::from(&*now.process);
    worded.quoted = quoted(&now.process);
    // Where nothing is wrong, there is nothing to end.
    let mut advised = now.remedies.clone();
    advised.retain(|remedy| now.needs_attention || extent == Extent::Whole || remedy.goal != Goal::End);
    worded.remedies = remedies_in_words(&advised, extent);
    if let Some(Sign::Kept(kept)) = now.signs.first().filter(|_| topic == Topic::AtWork) {
        worded.summary = headline_of_kept(&now.process, kept);
    }
    if now.is_guess {
        worded.evidence.basis = Basis::Inferred;
        let text = "no later stop was recorded, so that is why it is stopped now";
        worded.chain.push(undated(Basis::Inferred, text.into()));
    }
    let is_also_true =
        |other: &&Answer| other.label.topic == Topic::Orphaning && ![Topic::Orphaning, Topic::Stop].contains(&topic);
    for other in found.life.states.iter().filter(is_also_true) {
        worded.notes.push(match &other.body {
            Body::Account(account) => format!("Also: {}", headline(account, None)),
            Body::Worded(other) => format!("Also: {}", other.summary),
        });
    }
    if let Some(spin) = headline_of_spin(&now.process, &now.signs).filter(|_| topic != Topic::Orphaning) {
        worded.summary = spin;
    }
    if let Some(wait) = super::headline_of_wait(&now.process, &now.signs) {
        worded.summary = wait;
    }
    worded.notes.extend(now.signs.iter().map(sign));
    if let Some(usage) = now.usage.filter(|_| now.needs_attention) {
        let cpu = if usage.cpu < SECOND { "under a second".into() } else { roughly(usage.cpu) };
        worded.notes.push(format!("It is {} old, and has used {cpu} of CPU.", roughly(usage.age)));
    }
}

fn add_missing_end(worded: &mut Worded, found: &Match, unended: &Unended) {
    let title = &worded.title;
    let (cause, basis, evidence, summary) = match unended {
        Unended::Elsewhere(host) => {
            return worded.notes.push(format!("That is as of the end of a recording from {host}."));
        }
        Unended::Vanished => (
            DeathCause::Unknown,
            Basis::Observed,
            "it was seen alive, but its end was not",
            format!("{title} has gone, and its end was not recorded."),
        ),
        Unended::WentDown => (
            DeathCause::Shutdown,
            Basis::Inferred,
            "the history breaks off then with no shutdown, as after a power cut or a crash, and goes on in a new boot",
            format!("{title} was still running when the machine went down (inferred)."),
        ),
    };
    let last_seen = undated(Basis::Observed, format!("{title} had not been seen to end"));
    let mut chain = vec![Point { when: Some(found.answer.label.time), ..last_seen }];
    if basis == Basis::Inferred {
        chain.push(undated(basis, evidence.into()));
    }
    *worded = Worded {
        cause: cause.to_string().into(),
        evidence: Grounds { basis, cause: evidence.into() },
        summary,
        actor: None,
        behind: None,
        signal: None,
        chain,
        notes: Vec::new(),
        remedies: Vec::new(),
        ..worded.clone()
    };
}
