//! For `why`: one answer for each process, from /proc and from whatever was recorded.

mod past;
mod running;
mod stopped;

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};
pub use past::Past;
use smol_str::SmolStr;

pub use crate::analysis::verdicts::{
    standing::Standing,
    stop::{Stop, Touch},
};
use crate::{
    analysis::{
        Analysis, Death, Judged, Link, Reason, Remedy, Risk, Subject, Who, Why,
        model::{Entry, Model},
    },
    trace::{Header, Io, Pid, State, Status},
};

pub struct Answer {
    pub process: Who,
    pub condition: Condition,
    pub actor: Option<Who>,
    /// The last step that led to it, and the wall-clock time at which its recording began.
    pub chain: Option<(Link, u64)>,
    /// When it died or stopped, in nanoseconds since 1970.
    pub when: Option<u64>,
    pub notes: Vec<Note>,
    pub remedies: Vec<Remedy>,
}

pub enum Condition {
    Dead(Status, Death),
    /// A recording has it alive, and not its end.
    Vanished,
    Stopped(Stop),
    /// It outlived a close that was recorded.
    Survived(Why),
    Running(Judged<Standing>),
}

pub enum Note {
    /// The answer is as of the end of another machine's recording.
    Elsewhere(String),
    /// The process that holds the foreground, or else the id of the dead group that has it.
    Foreground(Result<Who, Pid>),
    MovedOutBy(Who),
    StoppedBelow(Who),
    IgnoreInherited(Who),
    IgnoreFromNohup,
    HangupStoppedAt(Who),
    MasterUnseen,
    MasterLeaked,
    /// With the process that holds the master.
    KeepsOpen(SmolStr, Option<Who>),
    DeadTerminalOpen(SmolStr),
    Spins,
    Risk(Risk),
    FilesUnread,
}

impl Answer {
    fn new(process: &Who, condition: Condition) -> Self {
        let (actor, chain, when, notes, remedies) = Default::default();
        Self { process: process.clone(), condition, actor, chain, when, notes, remedies }
    }

    /// Whether it is stopped, or is what a terminal left behind other than on purpose.
    fn needs_attention(&self) -> bool {
        let clings = self.notes.iter().any(|note| matches!(note, Note::KeepsOpen(..) | Note::Spins));
        match &self.condition {
            Condition::Stopped(_) => true,
            Condition::Survived(why) => clings || why.reason() != Reason::OtherSession,
            Condition::Running(standing) => match standing.value {
                Standing::Outlived(reason) => clings || reason != Reason::OtherSession,
                Standing::TerminalAlive | Standing::NoTerminal => false,
            },
            Condition::Dead(..) | Condition::Vanished => false,
        }
    }
}

/// All that `why` knows.
pub struct Sources<'a> {
    /// Every process on this machine.
    pub(in crate::analysis) now: &'a Model,
    pub(in crate::analysis) machine: &'a Header,
    /// Their counts of calls a moment before, for those that have a dead terminal open.
    pub(in crate::analysis) earlier: &'a HashMap<Pid, Io>,
    /// Oldest first.
    pub(in crate::analysis) pasts: &'a [Past],
}

impl Analysis {
    /// What `why` answers from, for an analysis that has been fed every process on this `machine`.
    pub fn sources<'a>(&'a self, machine: &'a Header, earlier: &'a HashMap<Pid, Io>, pasts: &'a [Past]) -> Sources<'a> {
        Sources { now: &self.model, machine, earlier, pasts }
    }
}

impl Sources<'_> {
    /// The living, and then the dead; the newest first in each.
    pub fn about(&self, subject: &Subject) -> Vec<Answer> {
        // The same pid on another machine is another process.
        let is_about_here = self.pasts.is_empty() || self.pasts.iter().any(|past| past.is_of(self.machine));
        let living = self.living(|entry| is_about_here && subject.is(&entry.who));
        let mut answers: Vec<Answer> = living.into_iter().map(|entry| self.of_living(entry)).collect();

        let identity = |boot: &str, answer: &Answer| (boot.to_owned(), answer.process.identity());
        let mut told: HashSet<_> = answers.iter().map(|answer| identity(&self.machine.boot_id, answer)).collect();
        let is_alive = |past: &Past, answer: &Answer| {
            past.header.boot_id == self.machine.boot_id && self.now.processes.find(&answer.process).is_some()
        };
        for past in self.pasts.iter().rev() {
            let mut recorded = past.answers(subject, self.machine);
            recorded.retain(|answer| !is_alive(past, answer) && told.insert(identity(&past.header.boot_id, answer)));
            answers.extend(recorded);
        }
        answers
    }

    /// What closes took, then what is stopped or left over now.
    pub fn overview(&self) -> Vec<Answer> {
        let mut answers: Vec<Answer> = self.pasts.iter().rev().flat_map(Past::losses).collect();
        let living = self.living(|entry| entry.state() == State::Stopped || !entry.is_attached());
        answers.extend(living.into_iter().map(|entry| self.of_living(entry)).filter(Answer::needs_attention));
        answers
    }

    fn living(&self, wanted: impl Fn(&Entry) -> bool) -> Vec<&Entry> {
        let mut living: Vec<&Entry> = self.now.processes.living().filter(|entry| wanted(entry)).collect();
        living.sort_by_key(|entry| Reverse((entry.who.start, entry.who.pid)));
        living
    }

    /// What the recordings of this boot have on a living process, the newest first.
    fn recorded<'a>(&'a self, entry: &'a Entry) -> impl Iterator<Item = (&'a Past, &'a Entry)> {
        let of_this_boot = self.pasts.iter().rev().filter(|past| past.header.boot_id == self.machine.boot_id);
        of_this_boot.filter_map(|past| Some((past, past.model.processes.find(&entry.who)?)))
    }

    fn of_living(&self, entry: &Entry) -> Answer {
        let mut answer = if entry.state() == State::Stopped { self.stopped(entry) } else { self.running(entry) };
        if entry.sighting.as_ref().is_some_and(|seen| seen.files_unread) {
            answer.notes.push(Note::FilesUnread);
        }
        answer
    }
}
