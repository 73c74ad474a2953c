//! What became of a process that `try`'s command started.

use smol_str::SmolStr;

use super::Leak;
use crate::{
    analysis::{
        Clue, DeathCause, Escape, Fate, Remedy, Risk, SignalId,
        model::{Death, Who},
    },
    trace::{Status, Time},
};

#[derive(Clone, Debug, PartialEq)]
pub struct FateRecord {
    pub process: Who,
    pub fate: Fate,
    pub status: Option<Status>,
    pub why: Option<Escape>,
    pub because: Option<SignalId>,
    pub death: Option<Death>,
    pub risks: Vec<Risk>,
    pub remedies: Vec<Remedy>,
    /// The process above it at which the signal was seen to stop.
    pub stopped_at: Option<Who>,
    /// It runs on, and was meant to end. Then it has no risks and no remedies, and is not safe.
    pub leak: Option<Leak>,
    /// Whether Ctrl-Z stopped it, and `fg` then resumed it. `None` for what was not tried on it.
    pub stopped: Option<bool>,
    pub resumed: Option<bool>,
    /// It was still running when the ending came.
    pub saw_the_end: bool,
    /// It has lately taken a signal that asks it to exit, and may be shutting down.
    pub at_work: bool,
    /// It was unprotected while the leader was free to exit.
    pub race: bool,
    pub end: Option<SmolStr>,
    pub round: Option<u32>,
    /// For how long after the ending the trace went on.
    pub watched: Time,
    /// When it was forked, or first seen.
    pub born: Time,
    /// For how long it ran before the ending.
    pub ran: Time,
    /// From the ending to its exit. Under Ctrl-Z, from the Ctrl-C that follows.
    pub took: Option<Time>,
    /// No trace shows what it was sent.
    pub untraced: bool,
    /// Without a trace: it could handle a request to end, and has run since the ending.
    pub may_have_handled: bool,
}

impl FateRecord {
    /// `None` unless it died.
    pub fn cause_of_death(&self) -> Option<&Death> {
        if self.fate == Fate::Died { self.death.as_ref() } else { None }
    }

    /// It outlived the terminal, and then came to a good end of its own.
    pub fn ran_to_its_end(&self) -> bool {
        self.fate == Fate::Finished && self.saw_the_end && self.status == Some(Status(0))
    }

    /// The cause of its death, or of each that may still come.
    pub fn dangers(&self) -> Vec<DeathCause> {
        let mut causes: Vec<DeathCause> = self.risks.iter().map(|risk| risk.kind).collect();
        if matches!(self.fate, Fate::Died | Fate::Ended) {
            causes.push(self.death.as_ref().map_or(DeathCause::Unknown, |death| death.cause.value));
        }
        if self.race {
            causes.push(DeathCause::Hangup);
        }
        causes
    }

    /// Whether only a trace could tell if it is safe.
    pub fn is_undecided(&self) -> bool {
        let dangers = self.dangers();
        let is_unknown = !dangers.is_empty() && dangers.iter().all(|&cause| cause == DeathCause::Unknown);
        self.untraced && self.fate != Fate::Died && is_unknown
    }

    /// For a living process: whether watching it for longer may show its end.
    pub fn may_yet_end(&self) -> bool {
        // Watching cannot decide a race that is over, or what logind would do to a real session.
        let is_race =
            |risk: &Risk| risk.detail == Clue::RaceUnchecked || (risk.kind == DeathCause::Hangup && self.race);
        self.leak.is_some()
            || self.may_have_handled
            || matches!(self.why, Some(Escape::HandlerRan | Escape::ReadFromQueue))
            || self.risks.iter().any(|risk| risk.kind != DeathCause::SessionCleanup && !is_race(risk))
    }

    pub fn is_safe(&self) -> bool {
        self.leak.is_none() && self.dangers().is_empty()
    }
}
