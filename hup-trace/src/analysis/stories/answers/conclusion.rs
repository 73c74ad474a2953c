//! What has been concluded about one process, before it is put into words.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    analysis::{
        Death, Judged, Link, Outcome, Remedy, Risk, Who, Why, leaks::Stoppage, prospects::standing::Standing,
        verdicts::stop::Stop,
    },
    trace::{Pid, Status, Time},
};

pub struct Conclusion {
    pub process: Who,
    pub condition: Condition,
    /// When it came about, or else when it was found to be so.
    pub time: Time,
    pub actor: Option<Who>,
    /// The last step that led to it.
    pub chain: Option<Link>,
    pub notes: Vec<Note>,
    pub remedies: Vec<Remedy>,
}

pub enum Condition {
    Dead(Status, Death),
    Stopped(Stop),
    /// It outlived a close.
    Survived(Why),
    /// A signal ended a process above it, and went no further.
    Orphaned(Stoppage),
    /// It was asked to end, and handled or ignored that.
    Asked(Link, Outcome),
    /// The trace has it alive, and no more. That is what is left to tell if its end is not seen.
    AtWork,
    /// What /proc alone shows.
    Running(Judged<Standing>),
}

/// The kinds of condition. A later answer about a process outdates an earlier one on the same topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    End,
    Stop,
    Survival,
    Orphaning,
    Request,
    AtWork,
}

pub enum Note {
    /// It was hung up between its fork and its exec.
    Unstarted,
    /// From the remedies: why there is none, or how the job is being kept.
    Sentence(String),
    ForegroundHeldBy(Who),
    /// The id of the dead group that has the foreground.
    ForegroundDead(Pid),
    /// A child of its job that made itself the foreground.
    ForegroundTakenBy(Who),
    MovedOutBy(Who),
    StoppedBelow(Who),
    IgnoreInherited(Who),
    IgnoreFromNohup,
    HangupStoppedAt(Who),
    MasterUnseen,
    MasterLeaked,
    ParentGone,
    /// With the process that holds the master.
    KeepsOpen(SmolStr, Option<Who>),
    DeadTerminalOpen(SmolStr),
    /// Only its stdin is on that dead terminal.
    DeadInput(SmolStr),
    SpinsOnTerminal,
    /// On something else, such as a pipe or socket whose other end has gone.
    Spins,
    Risk(Risk),
    FilesUnread,
}

impl Conclusion {
    pub(super) fn new(process: &Who, condition: Condition, time: Time) -> Self {
        let process = process.clone();
        Self { process, condition, time, actor: None, chain: None, notes: Vec::new(), remedies: Vec::new() }
    }

    pub fn topic(&self) -> Topic {
        match self.condition {
            Condition::Dead(..) => Topic::End,
            Condition::Stopped(_) => Topic::Stop,
            Condition::Survived(_) => Topic::Survival,
            Condition::Orphaned(_) => Topic::Orphaning,
            Condition::Asked(..) => Topic::Request,
            Condition::AtWork | Condition::Running(_) => Topic::AtWork,
        }
    }
}
