//! One run of `try`'s command, as its facts come in.

use std::collections::BTreeSet;

use super::{
    cleanup::Cleanup,
    untraced::{self, RACE_UNCHECKED, Untraced},
};
use crate::{
    analysis::{
        Clue, DeathCause, ExitRecord, Fate, FateRecord, Finding, Leak, Remedy, Risk, Survivor,
        job::Job,
        model::{Death, Entry, Model},
        prospects::is_at_work,
        remedies,
        stories::race::Race,
    },
    signal::Signal,
    trace::{Fact, Mark, Pid, Scene, Status, Time},
};

/// A build can start any number of processes that finish before the terminal ends.
const MAX_FINISHED: usize = 1000;

const RACE: Risk = Risk { kind: DeathCause::Hangup, detail: Clue::WonRace };

const PARENT_DEATH_UNREAD: Risk = Risk { kind: DeathCause::Unknown, detail: Clue::ParentDeathUnchecked };

pub struct Trial {
    scene: Scene,
    /// The shell that it was typed into, until the command replaces that with `exec`.
    shell: Option<Pid>,
    /// That shell, whatever it has become.
    first_shell: Option<Pid>,
    typed: Time,
    ending: Option<Time>,
    /// When Ctrl-C was pressed, if the ending began with Ctrl-Z.
    interrupted: Option<Time>,
    /// Only if there is no trace.
    untraced: Option<Untraced>,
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
            untraced: scene.untraced.then(Untraced::default),
            scene,
            shell,
            first_shell: shell,
            interrupted: None,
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
            Fact::Mark { mark: Mark::Suspended | Mark::Resumed, time } => self.interrupted = Some(*time),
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

    /// Takes in the marks that stand in for a trace, before the model has.
    pub fn observe_without_trace(&mut self, model: &Model, fact: &Fact) {
        let leader = self.leader().and_then(|pid| model.processes.get(pid));
        let (Some(untraced), &Fact::Mark { mark, time }) = (&mut self.untraced, fact) else { return };
        if let (Some(leader), Some(ending)) = (leader, self.ending) {
            untraced.note_close(leader, ending);
        }
        match mark {
            Mark::MayHaveHandled(pid) => untraced.note_handler(pid, time),
            Mark::Exited { pid, status } => {
                let Some(entry) = model.processes.get(pid) else { return };
                if self.ending.is_some() {
                    untraced.note_exit(model, entry);
                }
                self.exited_without_trace(entry, status, time);
            }
            _ => {}
        }
    }

    fn exited_without_trace(&mut self, entry: &Entry, status: Option<Status>, time: Time) {
        if !self.started(entry) || self.is_left_out(entry, time) {
            return;
        }
        let (fate, death) = if self.ended_before(time) { untraced::fate_of(status) } else { (Fate::Finished, None) };
        self.ended.push(FateRecord { status, death, ..self.record_of_exit(entry, fate, time) });
    }

    fn leader(&self) -> Option<Pid> {
        self.first_shell.or(self.race.as_ref().and_then(Race::leader))
    }

    fn started(&self, entry: &Entry) -> bool {
        self.shell != Some(entry.who.pid) && entry.born >= self.typed && entry.born > 0
    }

    pub fn deaths(&mut self) -> impl Iterator<Item = &mut Death> {
        self.ended.iter_mut().filter_map(|fate| fate.death.as_mut())
    }

    pub fn exited(&mut self, exit: &ExitRecord, entry: &Entry) {
        let Some(fate) = self.fate_at_exit(exit, entry) else { return };
        let mut record = self.record_of_exit(entry, fate, exit.time);
        if let Some(race) = &self.race {
            record.race |= exit.death.cause.value == DeathCause::Hangup && race.caught(entry);
        }
        record.status = Some(exit.status);
        record.because = exit.because;
        record.death = Some(exit.death.clone());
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
        if self.is_left_out(entry, exit.time) {
            return None;
        }
        let has_finished = !self.ended_before(exit.time) || exit.death.cause.value == DeathCause::Own;
        Some(if has_finished { Fate::Finished } else { Fate::Died })
    }

    /// For a process that exited at this time, and not of the close as far as is known.
    fn is_left_out(&self, entry: &Entry, time: Time) -> bool {
        if !self.ended_before(time) {
            return self.ended.len() >= MAX_FINISHED;
        }
        // It came and went after the ending: a helper of the exiting shell, or of a survivor.
        self.ended_before(entry.born)
    }

    fn record_of_exit(&self, entry: &Entry, fate: Fate, time: Time) -> FateRecord {
        let asked = [self.interrupted, self.ending].into_iter().flatten().find(|&asked| asked < time);
        FateRecord {
            saw_the_end: fate == Fate::Died || self.ended_before(time),
            took: asked.map(|asked| time - asked),
            ..self.record(entry, fate, time)
        }
    }

    fn record(&self, entry: &Entry, fate: Fate, now: Time) -> FateRecord {
        let process = &entry.who;
        let untraced = self.untraced.is_some();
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
            race: !untraced && self.race.as_ref().is_some_and(|race| race.exposed(process.pid)),
            end: self.scene.end.clone(),
            round: self.scene.round,
            watched: 0,
            born: entry.born,
            ran: self.ending.unwrap_or(now).min(now).saturating_sub(entry.born),
            took: None,
            untraced,
            may_have_handled: false,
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
                fates.extend(match &self.untraced {
                    Some(untraced) => self.survived_without_trace(model, untraced, now),
                    None => self.survived(model, &survivors, now),
                });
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
        let mut record = self.record(entry, Fate::Survived, now);
        record.at_work = is_at_work(entry, now);
        if let Some(untraced) = &self.untraced {
            record.at_work = untraced.may_be_at_work(entry, now);
            record.may_have_handled = untraced.may_have_handled(entry);
        }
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

    fn survived_without_trace(&self, model: &Model, untraced: &Untraced, now: Time) -> Vec<FateRecord> {
        let left = self.left(model);
        let risks = untraced.risks(model, &left, now);
        let at_risk: BTreeSet<Pid> =
            left.iter().zip(&risks).filter(|(_, risks)| !risks.is_empty()).map(|(entry, _)| entry.who.pid).collect();
        let mut records = Vec::new();
        for (entry, mut risks) in left.into_iter().zip(risks) {
            if at_risk.contains(&entry.who.ppid) {
                risks.push(PARENT_DEATH_UNREAD);
            }
            if self.race.is_some() {
                risks.push(RACE_UNCHECKED);
            }
            records.push(FateRecord { risks, ..self.living(entry, None, now) });
        }
        records
    }

    /// The command's living processes, the oldest first.
    fn left<'a>(&self, model: &'a Model) -> Vec<&'a Entry> {
        let mut left: Vec<&Entry> = model.processes.living().filter(|entry| self.started(entry)).collect();
        left.sort_by_key(|entry| (entry.born, entry.who.pid));
        left
    }

    /// The signal that the ending stands for.
    fn request(&self) -> Signal {
        match self.scene.end.as_deref() {
            Some("term") => Signal::TERM,
            Some("ctrl-c" | "ctrl-z") => Signal::new(libc::SIGINT).expect("it is a signal"),
            _ => Signal::HUP,
        }
    }

    fn leaks(&self, model: &Model, survivors: &[&Survivor], now: Time) -> Vec<FateRecord> {
        let ending = self.ending.unwrap_or(now);
        let mut records = Vec::new();
        for entry in self.left(model) {
            let survivor = survivors.iter().find(|survivor| survivor.process.identity() == entry.who.identity());
            let mut record = self.living(entry, survivor.copied(), now);
            let mut leak = Leak::Outlived;
            if let Some(untraced) = &self.untraced {
                leak = Leak::Untraced(untraced.trail(model, entry, self.request(), self.leader(), ending));
            } else if survivor.is_none() {
                leak = Leak::of(model, entry, ending);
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
