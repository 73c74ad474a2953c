//! All that `why` prints about one process. Its serde form is the history format: add to it, change nothing.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    analysis::{
        Aim, Basis, Judged, Party, Remedy,
        answers::{Topic, Weight},
    },
    signal::Signal,
    trace::{Action, Moment, Pid, Status, Time, is_default},
};

/// How many of the deaths that an answer stands for can still be found by their pids.
const MAX_OTHERS: usize = 5000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    /// It comes first, so that a search need not parse the rest.
    pub label: Label,
    pub process: Profile,
    /// Its script's name, or else its own, with its pid.
    pub title: String,
    /// Its command with quotes, if it needs any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub quoted: Option<String>,
    /// The process that forked it.
    pub parent: Pid,
    pub cause: SmolStr,
    pub evidence: Grounds,
    pub summary: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub actor: Option<Profile>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub behind: Option<Behind>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub aimed_at: Option<Aim>,
    /// How it ended.
    #[serde(default, skip_serializing_if = "is_default")]
    pub status: Option<Status>,
    /// The signal that it died of, was stopped by or took.
    #[serde(default, skip_serializing_if = "is_default")]
    pub signal: Option<Signal>,
    /// The earliest first.
    pub chain: Vec<Point>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub notes: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub remedies: Vec<Remedy>,
    /// Only for a left-over, as /proc shows it now.
    #[serde(skip)]
    pub usage: Option<Usage>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usage {
    pub age: Time,
    pub cpu: Time,
}

/// Whose decision began the chain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Behind {
    pub instigator: Profile,
    /// The command that it ran to carry that out, such as `sudo kill`.
    pub tool: Option<Profile>,
    /// The command of the tool, or else of the instigator, with quotes, if it needs any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub quoted: Option<String>,
    pub lineage: Vec<Profile>,
    pub login: Option<Person>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Person {
    pub uid: u32,
    pub user: Option<SmolStr>,
}

/// What an answer is found, folded and thinned out by.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Label {
    pub topic: Topic,
    pub weight: Weight,
    pub time: Moment,
    pub uid: u32,
    pub boot: SmolStr,
    pub pid: Pid,
    pub start: u64,
    pub names: Vec<SmolStr>,
    /// The same for a user's deaths that are alike: of one program, by one cause and one sender.
    #[serde(default, skip_serializing_if = "is_default")]
    pub likeness: String,
    /// How many earlier alike deaths it stands for as well, and when the first of them was.
    #[serde(default, skip_serializing_if = "is_default")]
    pub earlier: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub first: Option<Moment>,
    /// The pid and start of each of those, as far as there is room.
    #[serde(default, skip_serializing_if = "is_default")]
    pub others: Vec<(Pid, u64)>,
    /// It was hung up between its fork and its exec, so the name that it was to have is not known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unstarted: bool,
}

/// One line of what led to an answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Option<Moment>,
    pub basis: Basis,
    pub text: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub arrow: Option<Arrow>,
}

/// A signal, for a diagram.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Arrow {
    pub from: String,
    pub to: String,
    pub label: String,
}

/// What a conclusion rests on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grounds {
    pub basis: Basis,
    pub cause: String,
}

/// A process, as JSON reports show it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub pid: Pid,
    pub ns_pid: Pid,
    pub comm: SmolStr,
    pub ppid: Pid,
    pub pgid: Pid,
    pub sid: Pid,
    pub uid: u32,
    pub user: Option<SmolStr>,
    pub tty: Option<SmolStr>,
    pub exe: Option<SmolStr>,
    pub command: Option<String>,
    pub sighup: Action,
    #[serde(skip_serializing_if = "is_default")]
    pub cgroup: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub unit: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub container: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub container_name: Option<SmolStr>,
}

impl Answer {
    pub fn is_dead(&self) -> bool {
        self.label.topic == Topic::End
    }

    pub fn is_decided(&self) -> bool {
        self.cause != "unknown"
    }

    /// As it would be typed.
    pub fn command(&self) -> Option<&str> {
        self.quoted.as_deref().or(self.process.command.as_deref())
    }

    /// As its process's owner may see it: other users' processes have no arguments.
    pub fn for_owner(&self) -> Self {
        let mut answer = self.clone();
        let mut others: Vec<&mut Profile> = answer.actor.iter_mut().collect();
        if let Some(behind) = &mut answer.behind {
            if behind.doer().uid != self.label.uid {
                behind.quoted = None;
            }
            others.push(&mut behind.instigator);
            others.extend(&mut behind.tool);
            others.extend(&mut behind.lineage);
        }
        for other in others {
            if other.uid != self.label.uid {
                other.command = None;
            }
        }
        answer
    }
}

impl Behind {
    fn doer(&self) -> &Profile {
        self.tool.as_ref().unwrap_or(&self.instigator)
    }

    /// The one that carried the decision out, as it would be typed.
    pub fn command(&self) -> Option<&str> {
        self.quoted.as_deref().or(self.doer().command.as_deref())
    }
}

impl Label {
    /// How many deaths it stands for.
    pub fn repeats(&self) -> u64 {
        self.earlier.saturating_add(1)
    }

    /// Makes it stand for the deaths of another as well.
    pub fn absorb(&mut self, other: Self) {
        self.count_in(&other);
        self.others = other.others;
        self.others.push((other.pid, other.start));
    }

    /// Takes over the count and the first time of another, and not its pids.
    pub fn count_in(&mut self, other: &Self) {
        self.earlier = self.earlier.saturating_add(other.repeats());
        self.first = Some(other.first.unwrap_or(other.time).min(self.first.unwrap_or(self.time)));
    }

    pub fn has_room_for_more(&self) -> bool {
        self.others.len() < MAX_OTHERS
    }

    /// The pid and start of each process that it is known to be about.
    pub fn identities(&self) -> impl Iterator<Item = (Pid, u64)> {
        [(self.pid, self.start)].into_iter().chain(self.others.iter().copied())
    }
}

impl<T> From<&Judged<T>> for Grounds {
    fn from(judged: &Judged<T>) -> Self {
        Self { basis: judged.basis, cause: judged.evidence.into() }
    }
}

impl From<&Party> for Profile {
    fn from(party: &Party) -> Self {
        let known = |name: &SmolStr| Some(name.clone()).filter(|name| !name.is_empty());
        Self {
            pid: party.pid,
            ns_pid: party.ns_pid.unwrap_or(party.pid),
            comm: party.comm.clone(),
            ppid: party.ppid,
            pgid: party.pgid,
            sid: party.sid,
            uid: party.uid,
            user: party.user.clone(),
            tty: known(&party.tty),
            exe: known(&party.exe),
            command: party.command().map(String::from),
            sighup: party.hup,
            cgroup: party.cgroup_path().map(String::from),
            unit: party.unit().map(SmolStr::from),
            container: party.container().map(SmolStr::from),
            container_name: party.cgroup.as_ref().and_then(|cgroup| cgroup.container.clone()),
        }
    }
}
