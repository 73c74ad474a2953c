//! What one run of the command amounts to: whether it was safe, and whether it was clean.

use crate::{
    analysis::{Clue, DeathCause, Fate, FateRecord, Finding, FindingKind, Record},
    trace::Status,
};

/// How `try` ends a run.
#[derive(Clone, Copy, Debug, PartialEq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
pub enum End {
    Close,
    Exit,
    Kill,
    CtrlC,
    CtrlZ,
    Term,
}

impl End {
    /// It asks the command to end, and leaves the terminal as it is.
    pub fn is_signal(self) -> bool {
        matches!(self, Self::CtrlC | Self::CtrlZ | Self::Term)
    }
}

/// What keeps a run from being clean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    Leaked,
    NotStopped,
    NotResumed,
    ModesNotRestored,
    ForegroundNotReturned,
}

/// One run of the command, and one ending.
pub struct Round {
    pub end: End,
    pub fates: Vec<FateRecord>,
    pub findings: Vec<Finding>,
    pub lost: bool,
    /// The facts came from /proc alone.
    pub untraced: bool,
    /// The command came to rest before the ending.
    pub settled: bool,
    /// What was left came to rest before the trace ended.
    pub at_rest: bool,
    /// Nothing kept `exit` from being typed.
    pub could_exit: bool,
    /// The terminal was seen as the command left it, before the shell had it back.
    pub saw_terminal: bool,
    /// What the terminal showed before the ending.
    pub screen: Vec<String>,
}

impl Round {
    /// The stage adds what only it knows.
    pub fn new(end: End, records: &[Record]) -> Self {
        Self {
            end,
            fates: records.iter().filter_map(Record::as_fate).cloned().collect(),
            findings: records.iter().filter_map(Record::as_finding).cloned().collect(),
            lost: records.iter().any(|record| matches!(record, Record::Lost(_))),
            untraced: records.iter().any(|record| matches!(record, Record::Scene(scene) if scene.untraced)),
            settled: true,
            at_rest: true,
            could_exit: true,
            saw_terminal: false,
            screen: Vec::new(),
        }
    }

    fn has(&self, wanted: Fate) -> bool {
        self.fates.iter().any(|fate| fate.fate == wanted)
    }

    pub fn was_running(&self) -> bool {
        if self.end.is_signal() {
            return self.fates.iter().any(|fate| fate.saw_the_end);
        }
        self.has(Fate::Died) || self.has(Fate::Ended) || self.has_survivor()
    }

    /// Without a trace, a quick success may go unseen, so it counts as a failure even when it was seen.
    pub fn failed_to_start(&self) -> bool {
        let succeeded = !self.untraced && self.fates.last().is_some_and(|last| last.status == Some(Status(0)));
        !self.was_running() && !succeeded
    }

    /// Those that were running when the ending came, the oldest first.
    pub fn running_at_the_end(&self) -> Vec<&FateRecord> {
        let mut running: Vec<&FateRecord> = self.fates.iter().filter(|fate| fate.saw_the_end && fate.ran > 0).collect();
        running.sort_by_key(|fate| (fate.born, fate.process.pid));
        running
    }

    pub fn has_survivor(&self) -> bool {
        if self.has(Fate::Survived) {
            return true;
        }
        !self.end.is_signal() && !self.has(Fate::Died) && self.fates.iter().any(FateRecord::ran_to_its_end)
    }

    pub fn is_safe(&self) -> bool {
        self.has_survivor() && !self.lost && self.fates.iter().all(FateRecord::is_safe)
    }

    /// What keeps a run without a trace from showing whether anything outlived the terminal.
    pub fn doubt_of_survival(&self) -> Option<Clue> {
        let may_have_finished = |fate: &FateRecord| fate.fate == Fate::Ended && fate.status.is_none_or(|it| it.0 == 0);
        let is_decided = self.end.is_signal() || self.has(Fate::Survived) || self.has(Fate::Died);
        if !is_decided && self.fates.iter().any(may_have_finished) { Some(Clue::UnexplainedExit) } else { None }
    }

    /// What keeps a run without a trace from being called safe, if nothing shows it to be unsafe.
    pub fn doubt_of_safety(&self) -> Option<Clue> {
        if !self.fates.iter().all(|fate| fate.is_safe() || fate.is_undecided()) {
            return None;
        }
        let undecided = self.fates.iter().find(|fate| fate.is_undecided())?;
        Some(undecided.risks.first().map_or(Clue::UnexplainedExit, |risk| risk.detail))
    }

    pub fn is_race(&self) -> bool {
        self.fates.iter().any(|fate| fate.race)
    }

    /// The cause of each death, and of each that may still come.
    pub fn dangers(&self) -> Vec<DeathCause> {
        self.fates.iter().flat_map(FateRecord::dangers).collect()
    }

    /// Those that tell what the end did. One that finished afterwards does so only if no other can.
    pub fn telling_fates(&self) -> impl Iterator<Item = &FateRecord> {
        let all_finished = self.fates.iter().all(|fate| fate.fate == Fate::Finished);
        self.fates.iter().filter(move |fate| fate.fate != Fate::Finished || (all_finished && fate.ran_to_its_end()))
    }

    pub fn has_finding(&self, kind: FindingKind) -> bool {
        self.findings.iter().any(|finding| finding.kind.value == kind)
    }

    pub fn flaws(&self) -> Vec<Flaw> {
        let mut flaws = Vec::new();
        if self.fates.iter().any(|fate| fate.leak.is_some()) {
            flaws.push(Flaw::Leaked);
        }
        if self.end == End::CtrlZ && self.was_running() && !self.all_stopped() {
            flaws.push(Flaw::NotStopped);
        }
        if self.fates.iter().any(|fate| fate.resumed == Some(false)) {
            flaws.push(Flaw::NotResumed);
        }
        if self.has_finding(FindingKind::ModesNotRestored) {
            flaws.push(Flaw::ModesNotRestored);
        }
        if self.has_finding(FindingKind::ForegroundNotReturned) {
            flaws.push(Flaw::ForegroundNotReturned);
        }
        flaws
    }

    /// A command that Ctrl-Z ends has not stopped either.
    fn all_stopped(&self) -> bool {
        let any_did = self.fates.iter().any(|fate| fate.stopped == Some(true));
        any_did && self.fates.iter().all(|fate| fate.stopped != Some(false))
    }

    /// What keeps a run with no flaw from being called clean.
    pub fn doubt_of_clean(&self) -> Option<Clue> {
        if !self.was_running() {
            Some(Clue::NothingWasRunning)
        } else if self.lost {
            Some(Clue::TrialLostEvents)
        } else if self.end.is_signal() && !self.saw_terminal {
            Some(Clue::TerminalUnchecked)
        } else {
            None
        }
    }

    pub fn is_clean(&self) -> bool {
        self.flaws().is_empty() && self.doubt_of_clean().is_none()
    }
}
