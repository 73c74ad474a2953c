//! For `try`: which processes the user's command started, and what became of each.

use smol_str::SmolStr;

use super::{Narrator, ending, job::Job, race::Race, remedies};
use crate::{
    analysis::{
        Analysis, DeathCause, ExitRecord, Fate, Record, Remedy, Risk, SignalId, Survivor, Why,
        model::{Death, Entry, Model, Who},
        prospects::is_at_work,
    },
    trace::{Fact, Mark, Pid, Question, Scene, Status, Time},
};

/// A build can start any number of processes that finish before the terminal ends.
const MAX_FINISHED: usize = 1000;

const RACE: Risk = Risk {
    kind: DeathCause::Hangup,
    detail: "it won a race: the leader was free to exit while it was still in the foreground group, unprotected",
};

pub struct Trial {
    scene: Scene,
    /// The shell that it was typed into, until the command replaces that with `exec`.
    shell: Option<Pid>,
    typed: Time,
    pub ending: Option<Time>,
    /// Only if the command is the session's leader.
    race: Option<Race>,
    ended: Vec<FateRecord>,
    pub(super) survivors: Vec<Survivor>,
}

impl Trial {
    /// With no `shell`, the next process to be forked leads the session.
    pub fn new(scene: Scene, shell: Option<Pid>, typed: Time) -> Self {
        let race = shell.is_none().then(Race::default);
        Self { scene, shell, typed, ending: None, race, ended: Vec::new(), survivors: Vec::new() }
    }

    pub fn observe(&mut self, fact: &Fact) {
        if matches!(fact, Fact::Exec(exec) if self.shell == Some(exec.process.pid)) {
            (self.shell, self.typed) = (None, 0);
        }
        if let Some(race) = &mut self.race {
            race.observe(fact);
            self.ending = self.ending.or(race.leader_exit());
        }
    }

    pub fn started(&self, entry: &Entry) -> bool {
        self.shell != Some(entry.who.pid) && entry.born >= self.typed && entry.born > 0
    }

    pub(super) fn deaths(&mut self) -> impl Iterator<Item = &mut Death> {
        self.ended.iter_mut().filter_map(|fate| fate.death.as_mut())
    }

    pub(super) fn exited(&mut self, exit: &ExitRecord, entry: &Entry) {
        let ending = self.ending.filter(|&ending| ending < exit.time);
        let fate = match (ending, exit.death.cause.value) {
            _ if !self.started(entry) => return,
            _ if exit.death.is_from_close() => Fate::Died,
            // It came and went after the close: a helper of the exiting shell, or of a survivor.
            (Some(ending), _) if entry.born > ending => return,
            (None, _) if self.ended.len() >= MAX_FINISHED => return,
            (None, _) | (_, DeathCause::Own) => Fate::Finished,
            (Some(_), _) => Fate::Died,
        };
        let plain = self.fate(&exit.process, fate);
        let is_caught = |race: &Race| exit.death.cause.value == DeathCause::Hangup && race.caught(entry);
        self.ended.push(FateRecord {
            race: plain.race || self.race.as_ref().is_some_and(is_caught),
            status: Some(exit.status),
            because: exit.because,
            death: Some(exit.death.clone()),
            saw_the_end: ending.is_some() || fate == Fate::Died,
            ..plain
        });
    }

    fn fate(&self, process: &Who, fate: Fate) -> FateRecord {
        FateRecord {
            process: process.clone(),
            fate,
            status: None,
            why: None,
            because: None,
            death: None,
            risks: Vec::new(),
            remedies: Vec::new(),
            saw_the_end: true,
            at_work: false,
            race: self.race.as_ref().is_some_and(|race| race.exposed(process.pid)),
            end: self.scene.end.clone(),
            round: self.scene.round,
            watched: 0,
        }
    }

    /// `others` are the survivors of stories that are still under way.
    pub fn fates(&self, model: &Model, others: &[Survivor], now: Time) -> Vec<FateRecord> {
        let survived = self.survivors.iter().chain(others).filter_map(|survivor| {
            let entry = model.processes.find(&survivor.process).filter(|entry| self.started(entry))?;
            let plain = self.fate(&survivor.process, Fate::Survived);
            let risks: Vec<Risk> =
                plain.race.then_some(RACE).into_iter().chain(survivor.risks.iter().copied()).collect();
            let (why, because, at_work) = (Some(survivor.why), survivor.because, is_at_work(entry, now));
            Some(FateRecord { why, because, risks, at_work, ..plain })
        });
        let mut fates: Vec<FateRecord> = self.ended.iter().cloned().chain(survived).collect();
        for fate in &mut fates {
            fate.watched = now.saturating_sub(self.ending.unwrap_or(now));
            let job = Job::of(model, &fate.process);
            fate.remedies = match &fate.death {
                _ if fate.race && fate.fate != Fate::Finished => remedies::for_race(job.as_ref()),
                Some(death) if fate.fate == Fate::Died => remedies::for_death(job.as_ref(), death),
                _ => remedies::for_risks(job.as_ref(), &fate.risks),
            }
            .into_iter()
            .collect();
        }
        fates
    }
}

/// What became of a process that `try`'s command started.
#[derive(Clone, Debug, PartialEq)]
pub struct FateRecord {
    pub process: Who,
    pub fate: Fate,
    pub status: Option<Status>,
    pub why: Option<Why>,
    pub because: Option<SignalId>,
    pub death: Option<Death>,
    pub risks: Vec<Risk>,
    pub remedies: Vec<Remedy>,
    /// It was still running when the terminal ended.
    pub saw_the_end: bool,
    /// It has lately taken a signal that asks it to exit, and may be shutting down.
    pub at_work: bool,
    /// It was unprotected while the leader was free to exit.
    pub race: bool,
    pub end: Option<SmolStr>,
    pub round: Option<u32>,
    /// For how long after the end of the terminal the trace went on.
    pub watched: Time,
}

impl FateRecord {
    /// `None` unless it died.
    pub fn cause_of_death(&self) -> Option<&Death> {
        self.death.as_ref().filter(|_| self.fate == Fate::Died)
    }
}

/// Takes in a fact, and the marks with which a stage says what it did.
pub fn observe(narrator: &mut Narrator, scene: &Scene, fact: &Fact) {
    if let Some(trial) = &mut narrator.trial {
        trial.observe(fact);
    }
    let &Fact::Mark { mark, time } = fact else { return };
    match mark {
        Mark::Begin => narrator.begun = true,
        Mark::Command(shell) => narrator.trial = Some(Trial::new(scene.clone(), Some(shell), time)),
        Mark::Leader => narrator.trial = Some(Trial::new(scene.clone(), None, time)),
        Mark::Ending => {
            if let Some(trial) = &mut narrator.trial {
                trial.ending.get_or_insert(time);
            }
        }
    }
}

/// Tells what became of the command, at the last census.
pub fn conclude(narrator: &mut Narrator, model: &Model, time: Time) {
    let Some(trial) = narrator.trial.take() else { return };
    for fate in trial.fates(model, &[], time) {
        narrator.tell(Record::Fate(fate));
    }
}

impl Analysis {
    /// Asks about all that the command of `try` has started. The answer ends no story.
    pub fn question_of_trial(&self, now: Time) -> Question {
        let mut question = self.question(now, false);
        question.pids.extend(self.model.processes.living().filter(|entry| entry.born > 0).map(|entry| entry.who.pid));
        question
    }

    /// The fates that `try` would report if its last census had been the end.
    pub fn fates_so_far(&self) -> Vec<FateRecord> {
        let survivors = ending::survivors_so_far(&self.narrator, &self.model);
        self.narrator.trial.iter().flat_map(|trial| trial.fates(&self.model, &survivors, self.model.now)).collect()
    }
}
