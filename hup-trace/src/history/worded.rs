//! An answer in words. Format 1 stored these, so their serde form must stay; the report makes them from accounts.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    analysis::{Aim, Basis, Goal, Login, Party},
    signal::Signal,
    trace::{Action, Moment, Pid, Status, is_default},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Worded {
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
    pub remedies: Vec<WordedRemedy>,
}

/// A remedy, as JSON reports show it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WordedRemedy {
    pub goal: Goal,
    pub command: String,
    pub detail: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub lacks: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub now: bool,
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
    pub login: Option<Login>,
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
    #[serde(default, skip_serializing_if = "is_default")]
    pub script: Option<SmolStr>,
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

impl Worded {
    /// As it would be typed.
    pub fn command(&self) -> Option<&str> {
        self.quoted.as_deref().or(self.process.command.as_deref())
    }

    /// As its process's owner may see it: other users' processes have no arguments.
    pub fn for_owner(&self) -> Self {
        let mut answer = self.clone();
        let mut others: Vec<&mut Profile> = answer.actor.iter_mut().collect();
        if let Some(behind) = &mut answer.behind {
            if behind.doer().uid != self.process.uid {
                behind.quoted = None;
            }
            others.push(&mut behind.instigator);
            others.extend(&mut behind.tool);
            others.extend(&mut behind.lineage);
        }
        for other in others {
            if other.uid != self.process.uid {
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

impl From<&Party> for Profile {
    fn from(party: &Party) -> Self {
        let known = |name: &SmolStr| Some(name.clone()).filter(|name| !name.is_empty());
        Self {
            pid: party.pid,
            ns_pid: party.ns_pid.unwrap_or(party.pid),
            comm: party.comm.clone(),
            script: party.script().map(SmolStr::from),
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
