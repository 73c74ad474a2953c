//! What the analysis concludes.

mod fate;
mod leak;

use std::rc::Rc;

pub use fate::FateRecord;
pub use leak::{Leak, Trail};
use serde::Serialize;

use super::{
    Basis, Cause, Close, ClosedSession, Death, Detail, EpisodeId, Escape, FindingKind, How, Instigator, Job, Judged,
    Link, Origin, Outcome, Reason, Remedy, Risk, SignalId, Step, Who,
};
use crate::{
    signal::Signal,
    trace::{ClockStep, Repeats, Scene, Status, Time},
};

#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Signal(SignalRecord),
    Exit(ExitRecord),
    Survivor(Survivor),
    Finding(Finding),
    Lost(Lost),
    /// Comes after all the records of its episode.
    Episode(EpisodeRecord),
    Fate(FateRecord),
    Scene(Scene),
    Clock(ClockStep),
    Repeats(Repeats),
}

impl Record {
    /// The story that it is a part of.
    pub fn episode(&self) -> Option<EpisodeId> {
        match self {
            Self::Signal(signal) => Some(signal.episode),
            Self::Exit(exit) => Some(exit.episode),
            Self::Survivor(survivor) => Some(survivor.episode),
            Self::Finding(finding) => finding.episode,
            Self::Lost(_) | Self::Episode(_) | Self::Fate(_) | Self::Scene(_) | Self::Clock(_) | Self::Repeats(_) => {
                None
            }
        }
    }

    pub fn as_signal(&self) -> Option<&SignalRecord> {
        if let Self::Signal(signal) = self { Some(signal) } else { None }
    }

    pub fn as_exit(&self) -> Option<&ExitRecord> {
        if let Self::Exit(exit) = self { Some(exit) } else { None }
    }

    pub fn as_survivor(&self) -> Option<&Survivor> {
        if let Self::Survivor(survivor) = self { Some(survivor) } else { None }
    }

    pub fn as_finding(&self) -> Option<&Finding> {
        if let Self::Finding(finding) = self { Some(finding) } else { None }
    }

    pub fn as_fate(&self) -> Option<&FateRecord> {
        if let Self::Fate(fate) = self { Some(fate) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignalRecord {
    /// 0 if it is only for the history. It is then in no episode, and no report shows it.
    pub id: SignalId,
    /// That of the last, if it stands for several alike signals.
    pub time: Time,
    /// How many it stands for, and the time of the first. A [`Record::Repeats`] counts the same signals again.
    pub count: u64,
    pub first: Time,
    /// The actor sent the last. Any other fork of the target's parent may have sent those before.
    pub from_siblings: bool,
    /// The sender and the target are forks of one run of a program.
    pub within_job: bool,
    pub episode: EpisodeId,
    pub signal: Signal,
    pub origin: Origin,
    pub cause: Judged<Cause>,
    pub how: Option<How>,
    /// The system call that sent it.
    pub via: Option<&'static str>,
    /// systemd sent it as it stopped the target's unit.
    pub stops_unit: bool,
    pub actor: Option<Who>,
    /// How the actor ended, if it was exiting.
    pub actor_status: Option<Status>,
    pub target: Who,
    pub outcome: Judged<Outcome>,
    /// Only the first signal of a chain names them.
    pub instigator: Option<Rc<Instigator>>,
    /// Whose decision it goes back to, wherever in its chain it is. `None` if a process decided to signal itself.
    pub behind: Option<Rc<Instigator>>,
    pub detail: Option<Detail>,
    pub because: Option<SignalId>,
}

impl SignalRecord {
    /// `None` if the step is an exit. A signal that is not reported has the id 0.
    pub fn new(step: &Step, outcome: Judged<Outcome>) -> Option<Self> {
        let sent = step.sent()?;
        Some(Self {
            id: sent.id.unwrap_or(0),
            time: step.time,
            count: sent.earlier.map_or(1, |earlier| earlier.count.saturating_add(1)),
            first: sent.earlier.map_or(step.time, |earlier| earlier.since),
            from_siblings: sent.earlier.is_some_and(|earlier| earlier.from_siblings),
            within_job: sent.within_job,
            episode: step.episode.get().unwrap_or(0),
            signal: sent.signal,
            origin: sent.origin,
            cause: sent.cause(),
            how: sent.how,
            via: sent.via,
            stops_unit: sent.stops_unit(),
            actor: sent.actor.clone(),
            actor_status: sent.actor_status,
            target: sent.target.clone(),
            outcome,
            instigator: if step.because.is_none() { step.instigator.clone() } else { None },
            behind: if sent.is_to_itself() && step.because.is_none() { None } else { step.instigator.clone() },
            detail: sent.detail.clone(),
            because: step.reported_cause,
        })
    }

    /// A step of a chain, for telling what set it off. Its outcome is not kept there.
    pub fn of_step(step: &Step) -> Option<Self> {
        Self::new(step, super::observed(Outcome::Unknown, super::Clue::NotKept))
    }

    pub fn basis(&self) -> Basis {
        if self.cause.basis == Basis::Inferred { Basis::Inferred } else { self.outcome.basis }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ExitRecord {
    pub time: Time,
    pub episode: EpisodeId,
    pub process: Who,
    pub status: Status,
    pub death: Death,
    /// The nearest reported signal in its chain of causes.
    pub because: Option<SignalId>,
    /// The close that it had survived.
    pub outlived: Option<Rc<Close>>,
    /// How to start it again, unless it finished.
    pub job: Option<Job>,
    pub remedies: Vec<Remedy>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Survivor {
    pub time: Time,
    pub episode: EpisodeId,
    pub process: Who,
    pub reason: Reason,
    pub why: Escape,
    /// The process above it at which the hangup was seen to stop.
    pub stopped_at: Option<Who>,
    /// The SIGHUP that it survived, or else the one with which its session's hangup began.
    pub because: Option<SignalId>,
    /// The last step of those that decided its fate.
    pub chain: Option<Link>,
    pub risks: Vec<Risk>,
    pub remedies: Vec<Remedy>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub time: Time,
    pub episode: Option<EpisodeId>,
    pub kind: Judged<FindingKind>,
    pub process: Who,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Lost {
    pub time: Time,
    pub count: u64,
    /// Only events of a process that floods the trace were dropped.
    pub flood: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct EpisodeRecord {
    pub id: EpisodeId,
    pub time: Time,
    pub end: Time,
    pub sessions: Vec<ClosedSession>,
    /// False if the trace ended before the survivors could be looked for.
    pub complete: bool,
    /// The earlier story whose survivor ends in this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequel_of: Option<EpisodeId>,
}
