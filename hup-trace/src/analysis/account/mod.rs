//! The account of one process: what happened to it, as data. It holds no sentence and no finished shell line.

mod ignored;
mod label;
mod logged;
mod weight;

pub use label::{CROWD, Label, Likeness, Topic};
pub use logged::{Logged, LoggedEnding};
pub use weight::Weight;

use super::{
    Basis, Cause, DeathCause, Escape, FindingKind, Judged, Outcome, Reason, Risk,
    job::Job,
    leaks::Stoppage,
    model::{Death, Detail, Event, Instigator, Link, Sent, Step, Who},
    observed,
};
pub use super::{
    prospects::standing::Standing,
    verdicts::stop::{Stop, Touch},
};
use crate::analysis::Clue;
use crate::{
    signal::Signal,
    trace::{Status, Time},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Account {
    pub process: Who,
    pub condition: Condition,
    /// When the condition came about, or else when it was found to be so.
    pub time: Time,
    /// How long the process had run by then, if that is known.
    pub age: Option<Time>,
    pub actor: Option<Who>,
    /// The last step that led to the condition.
    pub chain: Option<Link>,
    pub notes: Vec<Note>,
    /// What a remedy needs to start the process again. Only a death that has a remedy keeps it.
    pub job: Option<Job>,
    /// How many earlier alike events it stands for as well, and when the first of them was.
    pub repeats: Option<(u64, Time)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Dead(Status, Death),
    Stopped(Stop),
    /// The process outlived the close of its terminal.
    Survived(Escape),
    /// A signal ended a process above it, and went no further.
    Orphaned(Stoppage),
    /// The process lived through the signal at the end of the chain.
    Signalled(Outcome, Basis),
    /// The exit at the end of the chain is that of its parent.
    ParentEnded,
    /// The exit at the end of the chain is that of a child, which was killed or failed.
    ChildEnded,
    Found(Judged<FindingKind>),
    /// The trace has the process alive. That is what is left to tell if its end is not seen.
    AtWork,
    /// What /proc alone shows.
    Running(Judged<Standing>),
}

/// What the trace showed beside the condition.
#[derive(Clone, Debug, PartialEq)]
pub enum Note {
    /// The process was hung up between its fork and its exec.
    Unstarted,
    /// The process failed by itself, and nothing from outside had come to it.
    Undisturbed,
    /// Such a process was started by a daemon, as a supervisor starts its workers.
    UnderDaemon,
    /// A child of its job made itself the foreground.
    ForegroundTakenBy(Who),
    IgnoreInherited(Who),
    IgnoreFromNohup,
    HangupStoppedAt(Who),
    Risk(Risk),
    /// The init of its pid namespace got this request to end, with this outcome, and did not pass it on.
    StoppedAtInit(Link, Outcome),
    /// `keep` held its terminal, and wrote the output to this file.
    KeptLog(String),
    /// The process blocks the signal that is pending.
    Blocks,
    /// Other workers of the sender's job sent some of the signals that are counted.
    FromSiblings,
    /// Just before it sent the signal, the sender had got this one, or lost this child.
    SenderHadJust(Link),
}

/// The `cause` of an answer. It is written as the word of its value.
#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum Verdict {
    #[strum(transparent)]
    Death(DeathCause),
    #[strum(transparent)]
    Stop(Cause),
    #[strum(transparent)]
    Outlived(Reason),
    #[strum(transparent)]
    Took(Outcome),
    #[strum(transparent)]
    Found(FindingKind),
    Orphaned,
    TerminalAlive,
    NoTerminal,
    Unknown,
}

impl Account {
    pub fn new(process: &Who, condition: Condition, time: Time) -> Self {
        let process = process.clone();
        Self {
            process,
            condition,
            time,
            age: None,
            actor: None,
            chain: None,
            notes: Vec::new(),
            job: None,
            repeats: None,
        }
    }

    /// For a condition that this step brought about.
    pub fn after(step: &Link, process: &Who, condition: Condition) -> Self {
        let actor = match &step.event {
            Event::Signal(sent) => sent.actor.clone(),
            Event::Exit { process, .. } => Some(process.clone()),
        };
        Self { actor, chain: Some(step.clone()), ..Self::new(process, condition, step.time) }
    }

    pub fn of_death(process: &Who, status: Status, death: Death, time: Time) -> Self {
        let actor = death.actor.clone();
        let chain = death.chain.clone();
        Self { actor, chain, ..Self::new(process, Condition::Dead(status, death), time) }
    }

    pub fn verdict(&self) -> Judged<Verdict> {
        match &self.condition {
            Condition::Dead(_, death) => death.cause.map(Verdict::Death),
            Condition::Stopped(stop) => stop.cause.map(Verdict::Stop),
            &Condition::Survived(why) => {
                Judged { value: Verdict::Outlived(why.reason()), basis: why.basis(), evidence: Clue::Survival(why) }
            }
            Condition::Orphaned(_) => observed(Verdict::Orphaned, Clue::NothingPassedOn),
            Condition::Signalled(..) if self.notes.contains(&Note::Blocks) => {
                observed(Verdict::Outlived(Reason::Blocked), Clue::PendingWhileBlocked)
            }
            &Condition::Signalled(outcome, basis) => {
                Judged { value: Verdict::Took(outcome), basis, evidence: Clue::LivedOn }
            }
            Condition::Found(finding) => finding.map(Verdict::Found),
            Condition::ParentEnded | Condition::ChildEnded | Condition::AtWork => {
                observed(Verdict::Unknown, Clue::NoEndSeen)
            }
            Condition::Running(standing) => standing.map(|standing| match standing {
                Standing::TerminalAlive => Verdict::TerminalAlive,
                Standing::NoTerminal => Verdict::NoTerminal,
                Standing::Outlived(reason) => Verdict::Outlived(reason),
            }),
        }
    }

    /// The last step that led to the condition, if that is a signal.
    pub fn sent(&self) -> Option<&Sent> {
        self.chain.as_ref()?.sent()
    }

    /// The signal that the process died of, was stopped by or got.
    pub fn signal(&self) -> Option<Signal> {
        match &self.condition {
            Condition::Dead(status, _) => status.signal(),
            Condition::Stopped(stop) => stop.signal,
            Condition::Orphaned(stoppage) => Some(stoppage.signal),
            Condition::Signalled(..) => self.sent().map(|sent| sent.signal),
            _ => None,
        }
    }

    pub fn instigator(&self) -> Option<&Instigator> {
        match &self.condition {
            Condition::Dead(_, death) => death.instigator.as_deref(),
            _ => self.chain.as_ref()?.instigator.as_deref(),
        }
    }

    pub fn detail(&self) -> Option<Detail> {
        match &self.condition {
            Condition::Dead(_, death) => death.detail(),
            _ => self.chain.as_deref().and_then(Step::detail).cloned(),
        }
    }

    /// The steps that led to the condition, the earliest first.
    pub fn steps(&self) -> Vec<&Step> {
        let mut steps: Vec<&Step> = self.chain.iter().flat_map(|last| last.chain()).collect();
        steps.extend(self.before_sending());
        steps.extend(self.unheard_request().map(|(request, _)| request));
        steps.reverse();
        steps
    }

    /// What one of those steps did, where the account shows that.
    pub fn outcome_of(&self, step: &Step) -> Option<Outcome> {
        let sent = step.sent()?;
        if let Some((_, outcome)) = self.unheard_request().filter(|(request, _)| std::ptr::eq(*request, step)) {
            return Some(outcome);
        }
        let last = self.chain.as_deref().filter(|last| last.chain().any(|it| std::ptr::eq(it, step)))?;
        let died_of_it =
            |process: &Who, status: Status| process.pid == sent.target.pid && status.signal() == Some(sent.signal);
        let next = last.chain().find(|later| later.because.as_deref().is_some_and(|it| std::ptr::eq(it, step)));
        match (next.map(|next| &next.event), &self.condition) {
            (Some(Event::Exit { process, status, .. }), _) if died_of_it(process, *status) => Some(Outcome::Killed),
            (Some(Event::Signal(next)), _) if next.cause().value == Cause::ReRaise => Some(Outcome::Handled),
            (Some(_), _) => None,
            (None, Condition::Dead(status, _)) if died_of_it(&self.process, *status) => Some(Outcome::Killed),
            (None, Condition::Dead(status, _)) if status.signal().is_none() && sent.asks_to_end() => {
                Some(Outcome::Handled)
            }
            (None, Condition::Signalled(outcome, _)) => Some(*outcome),
            (None, Condition::Stopped(_)) => Some(Outcome::Stopped),
            (None, _) => None,
        }
    }

    /// The request to end that the init of its container did not pass on, and what the init did with it.
    pub fn unheard_request(&self) -> Option<(&Step, Outcome)> {
        self.notes.iter().find_map(|note| match note {
            Note::StoppedAtInit(request, outcome) => Some((&**request, *outcome)),
            _ => None,
        })
    }

    /// What had just happened to the sender of the first signal.
    pub fn before_sending(&self) -> Option<&Step> {
        self.notes.iter().find_map(|note| if let Note::SenderHadJust(step) = note { Some(&**step) } else { None })
    }

    pub fn is_failure(&self) -> bool {
        matches!(self.condition, Condition::Dead(status, _) if status.0 != 0)
    }

    pub fn is_death_of_child_by_signal(&self) -> bool {
        let last = self.chain.as_ref().map(|last| &last.event);
        self.condition == Condition::ChildEnded
            && matches!(last, Some(Event::Exit { status, .. }) if status.signal().is_some())
    }

    /// Whether it is a request to end that the process handled, ignored or blocks. A hangup is left to its close.
    pub fn is_refused_request(&self) -> bool {
        let Condition::Signalled(outcome, _) = self.condition else { return false };
        let Some((step, sent)) = self.chain.as_ref().zip(self.sent()) else { return false };
        let carried_on = matches!(outcome, Outcome::Handled | Outcome::Ignored) || self.notes.contains(&Note::Blocks);
        carried_on && sent.asks_to_end() && !sent.only_cancels_line() && !step.leads_to_close()
    }
}
