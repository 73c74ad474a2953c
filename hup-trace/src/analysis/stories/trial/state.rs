//! One run of `try`'s command, as its facts come in.

use super::{cleanup::Cleanup, fate::FateRecord, leak::Leak};
use crate::{
    analysis::{
        Clue, DeathCause, ExitRecord, Fate, Finding, Remedy, Risk, Survivor,
        job::Job,
        model::{Death, Entry, Model, Who},
        prospects::is_at_work,
        remedies,
        stories::race::Race,
    },
    trace::{Fact, Mark, Pid, Scene, Time},
};

/// A build can start any number of processes that finish before the terminal ends.
const MAX_FINISHED: usize = 1000;

const RACE: Risk = Risk { kind: DeathCause::Hangup, detail: Clue::WonRace };

const PARENT_DEATH_UNREAD: Risk = Risk { kind: DeathCause::Unknown, detail: Clue::ParentDeathUnchecked };

pub struct Trial {
    scene: Scene,
    /// The shell that it was typed into, until the command replaces that with `exec`.
    shell: Option<Pid>,
    typed: Time,
    ending: Option<Time>,
    /// Only if the command is the session's leader.
    race: Option<Race>,
    /// Only if the command is meant to end whole.
    cleanup: Option<Cleanup>,
    parent_death_unread: bool,
    ended: Vec<FateRecord>,
    pub survivors: Vec<Survivor>,
}

impl Trial {
    /// With no `shell`, the next process to be forked leads the session.
    pub fn new(scene: Scene, shell: Option<Pid>, typed: Time) -> Self {
        Self {
            scene,
            shell,
            typed,
            ending: None,
            race: if shell.is_none() { Some(Race::default()) } else { None },
            cleanup: None,
            parent_death_unread: false,
            ended: Vec::new(),
            survivors: Vec::new(),
        }
    }

    pub fn observe(&mut self, fact: &Fact) {
        match fact {
            Fact::Exec(exec) if self.shell == Some(exec.process.pid) => {
                self.shell = None;
                self.typed = 0;
            }
            Fact::Mark { mark: Mark::Ending, time } => self.ending = self.ending.or(Some(*time)),
            Fact::Mark { mark: Mark::MustEnd, .. } => self.cleanup = Some(Cleanup::default()),
            Fact::Mark { mark: Mark::ParentDeathUnread, .. } => self.parent_death_unread = true,
            _ => {}
        }
        if let Some(race) = &mut self.race {
            race.observe(fact);
            self.ending = self.ending.or(race.leader_exit());
        }
        if let Some(cleanup) = &mut self.cleanup {
            cleanup.observe(fact);
        }
    }

    fn started(&self, entry: &Entry) -> bool {
        self.shell != Some(entry.who.pid) && entry.born >= self.typed && entry.born > 0
    }

    pub fn deaths(&mut self) -> impl Iterator<Item = &mut Death> {
        self.ended.iter_mut().filter_map(|fate| fate.death.as_mut())
    }

    pub fn exited(&mut self, exit: &ExitRecord, entry: &Entry) {
        let Some(fate) = self.fate_at_exit(exit, entry) else { return };
        let mut record = self.record(&exit.process, fate);
        if let Some(race) = &self.race {
            record.race |= exit.death.cause.value == DeathCause::Hangup && race.caught(entry);
        }
        record.status = Some(exit.status);
        record.because = exit.because;
        record.death = Some(exit.death.clone());
        record.saw_the_end = fate == Fate::Died || self.ended_before(exit.time);
        self.ended.push(record);
    }

    fn ended_before(&self, time: Time) -> bool {
        self.ending.is_some_and(|ending| ending < time)
    }

    /// `None` for an exit that is left out.
    fn fate_at_exit(&self, exit: &ExitRecord, entry: &Entry) -> Option<Fate> {
        if !self.started(entry) {
            return None;
        }
        if exit.death.is_from_close() {
            return Some(Fate::Died);
        }
        if !self.ended_before(exit.time) {
            return if self.ended.len() < MAX_FINISHED { Some(Fate::Finished) } else { None };
        }
        // It came and went after the ending: a helper of the exiting shell, or of a survivor.
        if self.ended_before(entry.born) {
            return None;
        }
        Some(if exit.death.cause.value == DeathCause::Own { Fate::Finished } else { Fate::Died })
    }

    fn record(&self, process: &Who, fate: Fate) -> FateRecord {
        FateRecord {
            process: process.clone(),
            fate,
            status: None,
            why: None,
            because: None,
            death: None,
            risks: Vec::new(),
            remedies: Vec::new(),
            stopped_at: None,
            leak: None,
            stopped: None,
            resumed: None,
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
        let survivors: Vec<&Survivor> = self.survivors.iter().chain(others).collect();
        let mut fates = self.ended.clone();
        match &self.cleanup {
            Some(cleanup) => {
                fates.extend(self.leaks(model, &survivors, now));
                for fate in &mut fates {
                    fate.stopped = cleanup.stopped(fate.process.pid);
                    fate.resumed = cleanup.resumed(fate.process.pid);
                    fate.race = false;
                }
            }
            None => {
                fates.extend(self.survived(model, &survivors, now));
                for fate in &mut fates {
                    fate.remedies = remedies_for(model, fate);
                }
            }
        }
        for fate in &mut fates {
            fate.watched = now.saturating_sub(self.ending.unwrap_or(now));
        }
        fates
    }

    fn living(&self, entry: &Entry, survivor: Option<&Survivor>, now: Time) -> FateRecord {
        let mut record = self.record(&entry.who, Fate::Survived);
        record.at_work = is_at_work(entry, now);
        if let Some(survivor) = survivor {
            record.process = survivor.process.clone();
            record.why = Some(survivor.why);
            record.because = survivor.because;
            record.stopped_at = survivor.stopped_at.clone();
        }
        record
    }

    fn survived(&self, model: &Model, survivors: &[&Survivor], now: Time) -> Vec<FateRecord> {
        let is_at_risk = |pid| survivors.iter().any(|other| other.process.pid == pid && !other.risks.is_empty());
        let mut records = Vec::new();
        for survivor in survivors {
            let Some(entry) = model.processes.find(&survivor.process) else { continue };
            if !self.started(entry) {
                continue;
            }
            let mut record = self.living(entry, Some(survivor), now);
            if record.race {
                record.risks.push(RACE);
            }
            record.risks.extend(&survivor.risks);
            if self.parent_death_unread && entry.who.parent_death.is_none() && is_at_risk(entry.who.ppid) {
                record.risks.push(PARENT_DEATH_UNREAD);
            }
            records.push(record);
        }
        records
    }

    fn leaks(&self, model: &Model, survivors: &[&Survivor], now: Time) -> Vec<FateRecord> {
        let mut left: Vec<&Entry> = model.processes.living().filter(|entry| self.started(entry)).collect();
        left.sort_by_key(|entry| (entry.born, entry.who.pid));
        let mut records = Vec::new();
        for entry in left {
            let survivor = survivors.iter().find(|survivor| survivor.process.identity() == entry.who.identity());
            let mut record = self.living(entry, survivor.copied(), now);
            let mut leak = Leak::Outlived;
            if survivor.is_none() {
                leak = Leak::of(model, entry, self.ending.unwrap_or(now));
                record.stopped_at = leak.stopped_at().cloned();
                record.because = leak.last_signal(model, entry).and_then(|signal| signal.reported());
            }
            record.leak = Some(leak);
            records.push(record);
        }
        records
    }

    /// What is amiss with how the command ended.
    pub fn findings(&self, model: &Model, time: Time) -> Vec<Finding> {
        let Some(cleanup) = &self.cleanup else { return Vec::new() };
        let mut findings = Vec::new();
        for (pid, kind) in cleanup.findings(self.shell) {
            // The model forgets the dead once there are many.
            let ended = self.ended.iter().rfind(|fate| fate.process.pid == pid).map(|fate| &fate.process);
            if let Some(process) = model.processes.get(pid).map(|entry| &entry.who).or(ended) {
                findings.push(Finding { time, episode: None, kind, process: process.clone() });
            }
        }
        findings
    }
}

fn remedies_for(model: &Model, fate: &FateRecord) -> Vec<Remedy> {
    let job = Job::of(model, &fate.process);
    let remedy = if fate.race && fate.fate != Fate::Finished {
        remedies::for_race(job.as_ref())
    } else if let Some(death) = fate.cause_of_death() {
        remedies::for_death(job.as_ref(), death)
    } else {
        remedies::for_risks(job.as_ref(), &fate.risks)
    };
    remedy.into_iter().collect()
}
