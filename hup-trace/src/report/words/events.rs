//! What a process lived through.

use super::{Extent, caveat, container_of, count, exit_in_brief, headline, name, occasion, outlived, roughly, sent_by};
use crate::{
    analysis::{
        Basis, Cause, DeathCause, Origin, Outcome, Party, SignalRecord, Step,
        account::{Account, Condition, Label, Note, Topic, Verdict},
    },
    history::{Answer, Body, Point, Profile, Worded},
    query::Match,
};

/// The first screen has room for this many kinds of event.
const LISTED: usize = 8;

/// What follows the name of the process.
pub fn event(account: &Account) -> String {
    let process = &account.process;
    match (&account.condition, account.chain.as_deref()) {
        (Condition::Signalled(..), Some(step)) if account.notes.contains(&Note::Blocks) => {
            format!("blocked {}, which stayed pending", signal_from(step))
        }
        (&Condition::Signalled(outcome, _), Some(step)) if account.notes.contains(&Note::FromSiblings) => {
            took(process, step, outcome) + " and its like"
        }
        (&Condition::Signalled(outcome, _), Some(step)) => took(process, step, outcome),
        (Condition::ParentEnded, Some(exit)) => format!("lost its parent {}", exit_in_brief(exit)),
        (Condition::ChildEnded, Some(exit)) => {
            let adopted = if exit.subject().first_parent == process.pid { "" } else { "adopted " };
            format!("lost its {adopted}child {}", exit_in_brief(exit))
        }
        (Condition::Survived(why), _) => format!("outlived its terminal: {}", outlived(why.reason())),
        _ => format!("was seen: {}", super::clue(account.verdict().evidence)),
    }
}

/// A step that happened to another process, as a clause.
pub fn happened(step: &Step) -> String {
    match step.sent() {
        Some(sent) => format!("{} was sent {}", name(&sent.target), signal_from(step)),
        None => format!("the sender lost its child {}", exit_in_brief(step)),
    }
}

/// Such as "handled SIGHUP from deploy.sh[7]".
pub fn took(process: &Party, step: &Step, outcome: Outcome) -> String {
    let signal = signal_from(step);
    match outcome {
        Outcome::Handled => format!("handled {signal}"),
        Outcome::Ignored => format!("ignored {signal}"),
        Outcome::Stopped => format!("was stopped by {signal}"),
        Outcome::Resumed => format!("was resumed by {signal}"),
        Outcome::Killed => format!("was killed by {signal}"),
        Outcome::Discarded if process.is_namespace_init() => {
            format!("discarded {signal}, as pid 1 does where it has no handler")
        }
        Outcome::Discarded => format!("was sent {signal}, which the kernel discarded"),
        Outcome::Pending => format!("was sent {signal}, which stayed pending"),
        Outcome::Merged => format!("was sent {signal}, while another was pending"),
        Outcome::NoEffect => format!("was sent {signal}, to no effect"),
        Outcome::AlreadyExiting | Outcome::Unknown => format!("was sent {signal}"),
    }
}

/// The signal, whoever decided on it, and the tool or the occasion.
pub fn signal_from(step: &Step) -> String {
    let Some(sent) = step.sent() else { return "a signal".into() };
    let mut text = format!("{} from {}", sent.signal, sent_by(step));
    if sent.origin == Origin::Kernel && sent.cause().value != Cause::Unknown {
        let record = SignalRecord::of_step(step).map(|record| SignalRecord { instigator: None, ..record });
        text.extend(record.map(|record| format!(" ({})", occasion(&record))));
    } else if let Some(after) = after_prompt(step) {
        text += &after;
    } else if let Some((sender, instigator)) = sent.actor.as_ref().zip(step.instigator.as_ref())
        && instigator.process.identity() != sender.identity()
        && step.was_ordered()
    {
        text += &format!(", through {}", name(sender));
    }
    text
}

/// What follows the name of a sender that had just been sent another signal.
pub fn after_prompt(step: &Step) -> Option<String> {
    let prompt = step.unlike_prompt()?;
    Some(format!(", {} after {}", roughly(step.time.saturating_sub(prompt.time)), happened(prompt)))
}

/// A whole sentence, without its full stop.
pub fn event_in_a_line(answer: &Answer) -> String {
    let account = match &answer.body {
        Body::Worded(worded) => return worded.summary.trim_end_matches('.').into(),
        Body::Account(account) => account,
    };
    let mut line = match answer.is_dead() {
        true => headline(account, None).trim_end_matches('.').into(),
        false => format!("{} {}{}", name(&account.process), event(account), caveat(basis(account))),
    };
    let mut details = Vec::new();
    // The other causes name their signal, or have only one.
    if account.verdict().value == Verdict::Death(DeathCause::Kill) && account.unheard_request().is_none() {
        details.extend(account.signal().map(|signal| signal.to_string()));
    }
    details.extend(container_of(&Profile::from(&*account.process)));
    if !details.is_empty() {
        line += &format!(" ({})", details.join("; "));
    }
    line
}

fn basis(account: &Account) -> Basis {
    account.verdict().basis
}

/// What follows an event that stands for several.
pub fn how_often(label: &Label) -> String {
    label.first.map(|first| format!(" ({} since {first})", count(label.repeats(), "time"))).unwrap_or_default()
}

/// Its events, among the points of its answer.
pub fn timeline(found: &Match, answer: &Worded, extent: Extent) -> Vec<Point> {
    let mut events: Vec<&Answer> = found.events().collect();
    let mut left_out = found.life.unlisted;
    while extent == Extent::Short && events.len() > LISTED {
        // What came from outside its family is the last to go.
        let is_minor = |event: &&Answer| event.label.family.is_some() || event.signal().is_none();
        left_out =
            left_out.saturating_add(events.remove(events.iter().position(is_minor).unwrap_or(0)).label.repeats());
    }
    let mut points = Vec::new();
    if left_out > 0 {
        let text = format!("{}; `hup-trace log {}` lists them", count(left_out, "other event"), answer.process.pid);
        points.push(Point { when: None, basis: Basis::Observed, text, arrow: None });
    }
    // The one step of a signal that is the answer is among the events too.
    let is_event = found
        .answer
        .account()
        .is_some_and(|account| matches!(account.condition, Condition::Signalled(..)) && account.steps().len() == 1);
    // Where a signal is the news, it is none that the process has a terminal, or has none.
    let is_routine =
        found.answer.label.topic == Topic::AtWork && !found.needs_attention() && found.last_blow().is_some();
    let mut chain = answer.chain.iter().filter(|_| !is_event && !is_routine).cloned().peekable();
    for event in events {
        points.extend(std::iter::from_fn(|| chain.next_if(|it| it.when.is_some_and(|when| when <= event.label.time))));
        let (basis, text) = match &event.body {
            Body::Account(account) => (basis(account), format!("it {}", self::event(account))),
            Body::Worded(worded) => (worded.evidence.basis, "it outlived its terminal".into()),
        };
        points.push(Point { when: Some(event.label.time), basis, text: text + &how_often(&event.label), arrow: None });
    }
    points.extend(chain);
    points
}
