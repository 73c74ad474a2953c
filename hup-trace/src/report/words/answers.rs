//! Puts a conclusion into words, once, as the answer that is stored and shown.

use super::{
    ChainLine, chain_lines, death_lines, headline, headline_of_spin, name, note, system_call, title_of, verdict,
};
use crate::{
    analysis::{
        Basis, Cause, DeathCause, Instigator, Origin, Party,
        answers::{Conclusion, Condition, Living, Note, Stop, Topic, Weight},
    },
    history::{Answer, Arrow, Behind, Grounds, Label, Person, Point, Profile},
    trace::{Header, Moment},
};

/// `start` is when time 0 of its trace was.
pub fn label(conclusion: &Conclusion, start: Moment, boot: &str) -> Label {
    let process = &conclusion.process;
    Label {
        topic: conclusion.topic(),
        weight: conclusion.weight(),
        time: start.plus(conclusion.time),
        uid: process.uid,
        boot: boot.into(),
        pid: process.pid,
        start: process.start,
        names: process.all_names(),
        likeness: likeness(conclusion),
        earlier: 0,
        first: None,
        others: Vec::new(),
        unstarted: conclusion.notes.iter().any(|note| matches!(note, Note::Unstarted)),
    }
}

/// It has no pid, and no argument, since those differ from one run of a job to the next.
fn likeness(conclusion: &Conclusion) -> String {
    let Condition::Dead(status, death) = &conclusion.condition else { return String::new() };
    let program = |process: &Party| format!("{}/{}", process.script().unwrap_or_default(), process.comm);
    let process = &conclusion.process;
    let fork = if process.is_fork { " fork" } else { "" };
    let mut likeness = format!("{}{fork} {} {}", program(process), death.cause.value, status.0);
    if let Some(actor) = &death.actor {
        likeness += &format!(" by {}", program(actor));
    }
    if let Some(instigator) = &death.instigator {
        let uid = instigator.login.as_ref().map_or(instigator.process.uid, |login| login.uid);
        likeness += &format!(" for {} of {uid}", program(&instigator.process));
    }
    likeness
}

pub fn answer(conclusion: &Conclusion, start: Moment, boot: &str) -> Answer {
    let verdict = verdict(conclusion);
    let evidence = Grounds::from(&verdict);
    let mut answer = Answer {
        label: label(conclusion, start, boot),
        process: Profile::from(&*conclusion.process),
        title: title_of(&conclusion.process),
        quoted: quoted(&conclusion.process),
        parent: conclusion.process.first_parent,
        cause: verdict.value.into(),
        evidence,
        summary: headline(conclusion),
        actor: conclusion.actor.as_deref().map(Profile::from),
        behind: conclusion.chain.as_ref().and_then(|last| last.instigator.as_deref()).map(behind),
        aimed_at: None,
        status: None,
        signal: None,
        chain: chain(conclusion, start),
        notes: conclusion.notes.iter().map(note).collect(),
        remedies: conclusion.remedies.clone(),
        usage: None,
    };
    match &conclusion.condition {
        Condition::Dead(status, death) => {
            answer.status = Some(*status);
            answer.signal = status.signal();
            answer.behind = death.instigator.as_deref().map(behind);
            answer.aimed_at = death.aimed_at;
        }
        Condition::Stopped(stop) => answer.signal = stop.signal,
        Condition::Orphaned(stoppage) => answer.signal = Some(stoppage.signal),
        Condition::Asked(request, _) => answer.signal = request.sent().map(|sent| sent.signal),
        Condition::Survived(_) | Condition::AtWork | Condition::Running(_) => {}
    }
    answer
}

/// Most commands need no quotes, and are then not stored twice.
fn quoted(process: &Party) -> Option<String> {
    process.quoted_command().filter(|quoted| Some(quoted.as_str()) != process.command())
}

fn behind(instigator: &Instigator) -> Behind {
    let tool = instigator.through.first();
    Behind {
        instigator: Profile::from(&*instigator.process),
        tool: tool.map(|tool| Profile::from(&**tool)),
        quoted: quoted(tool.unwrap_or(&instigator.process)),
        lineage: instigator.lineage.iter().map(|ancestor| Profile::from(&**ancestor)).collect(),
        login: instigator.login.as_ref().map(|login| Person { uid: login.uid, user: login.user.clone() }),
    }
}

/// The earliest first, and last what the verdict rests on.
fn chain(conclusion: &Conclusion, start: Moment) -> Vec<Point> {
    let lines = match (&conclusion.condition, &conclusion.chain) {
        (Condition::Dead(status, death), _) => death_lines(&conclusion.process, *status, death, conclusion.time),
        (_, Some(last)) => chain_lines(last),
        (_, None) => Vec::new(),
    };
    let mut points: Vec<Point> = lines.into_iter().map(|line| point(line, start)).collect();
    // The line of a SIGTTIN already tells of the read.
    if let Condition::Stopped(Stop { touch: Some((member, touch)), cause, .. }) = &conclusion.condition
        && (points.is_empty() || cause.value != Cause::BackgroundRead)
    {
        let whose = if member.pid == conclusion.process.pid { "" } else { ", of the same process group," };
        let text = format!("{}{whose} was in a call to {}", name(member), system_call(*touch));
        points.push(undated(Basis::Observed, text));
    }
    let is_told = match conclusion.condition {
        Condition::Dead(..) => true,
        Condition::Stopped(_) => conclusion.chain.is_some(),
        _ => false,
    };
    if !is_told {
        let verdict = verdict(conclusion);
        points.push(undated(verdict.basis, verdict.evidence.into()));
    }
    points
}

fn point(line: ChainLine, start: Moment) -> Point {
    let arrow = line.step.and_then(|step| step.sent()).map(|sent| {
        let from = match (sent.origin, &sent.actor) {
            (Origin::Kernel, _) => "kernel".into(),
            (_, Some(actor)) => name(actor),
            (_, None) => "unknown".into(),
        };
        Arrow { from, to: name(&sent.target), label: sent.signal.to_string() }
    });
    Point { when: Some(start.plus(line.time)), basis: line.basis, text: line.text, arrow }
}

fn undated(basis: Basis, text: String) -> Point {
    Point { when: None, basis, text, arrow: None }
}

/// `stored` is what `living` chose among.
pub fn living_answer(living: &Living, stored: &[Answer], machine: &Header) -> Answer {
    let mut answer = answer(&living.conclusion, Moment(machine.start), &machine.boot_id);
    if let Some(recalled) = living.recalled.map(|index| stored[index].clone()) {
        let is_guess = answer.label.topic == Topic::Stop && answer.signal.is_none();
        answer = Answer { process: answer.process, quoted: answer.quoted, remedies: answer.remedies, ..recalled };
        if is_guess {
            answer.evidence.basis = Basis::Inferred;
            let text = "no later stop was recorded, so that is why it is stopped now";
            answer.chain.push(undated(Basis::Inferred, text.into()));
        }
        let is_also_true = |other: &&Answer| {
            matches!(other.label.topic, Topic::Orphaning | Topic::Survival) && other.label.topic != answer.label.topic
        };
        let earlier: Vec<String> =
            stored.iter().filter(is_also_true).map(|it| format!("Also: {}", it.summary)).collect();
        if answer.label.topic != Topic::Stop {
            answer.notes.extend(earlier);
        }
    }
    if answer.label.topic != Topic::Orphaning {
        answer.summary = headline_of_spin(&living.conclusion.process, &living.present).unwrap_or(answer.summary);
    }
    answer.notes.extend(living.present.iter().map(note));
    answer
}

/// For a process that was alive at `seen`, is not now, and has no stored end.
pub fn vanished(last: &Answer, seen: Moment) -> Answer {
    let evidence = "it was seen alive, but its end was not";
    let text = format!("{} had not been seen to end", last.title);
    Answer {
        label: Label { topic: Topic::End, weight: Weight::Routine, time: seen, ..last.label.clone() },
        cause: DeathCause::Unknown.to_string().into(),
        evidence: Grounds { basis: Basis::Observed, cause: evidence.into() },
        summary: format!("{} has gone, and its end was not recorded.", last.title),
        actor: None,
        behind: None,
        signal: None,
        chain: vec![Point { when: Some(seen), ..undated(Basis::Observed, text) }],
        notes: Vec::new(),
        remedies: Vec::new(),
        ..last.clone()
    }
}

/// The same, where the history of its boot breaks off.
pub fn went_down(last: &Answer, seen: Moment) -> Answer {
    let evidence =
        "the history breaks off then with no shutdown, as after a power cut or a crash, and goes on in a new boot";
    let mut answer = vanished(last, seen);
    answer.label.weight = Weight::Killed;
    answer.cause = DeathCause::Shutdown.to_string().into();
    answer.evidence = Grounds { basis: Basis::Inferred, cause: evidence.into() };
    answer.summary = format!("{} was still running when the machine went down (inferred).", last.title);
    answer.chain.push(undated(Basis::Inferred, evidence.into()));
    answer
}

pub fn as_of_elsewhere(stored: &Answer, host: &str) -> Answer {
    let mut answer = stored.clone();
    answer.notes.push(format!("That is as of the end of a recording from {host}."));
    answer
}
