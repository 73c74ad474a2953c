//! An account as format 2 stores it: add to these types, and change nothing.
//!
//! Each process, instigator and step is written once, in a table, and named elsewhere by its place there. A user's
//! copy is packed field by field from what they may see, so a new field is hidden until it is added to `pack`.

mod pack;
mod unpack;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    analysis::{
        Aim, Basis, Cause, Clue, DeathCause, Detail, Escape, FindingKind, How, Job, Login, Origin, Outcome, Outline,
        account::Touch,
    },
    signal::Signal,
    trace::{Action, Pid, Status, Time, is_default},
};

/// A place in one of the tables.
type Index = usize;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Packed {
    condition: Condition,
    /// The first is the process that the account is of.
    processes: Vec<Process>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    instigators: Vec<Instigator>,
    /// Each comes after the step that led to it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    steps: Vec<Step>,
    #[serde(skip_serializing_if = "is_default")]
    chain: Option<Index>,
    #[serde(skip_serializing_if = "is_default")]
    actor: Option<Index>,
    #[serde(skip_serializing_if = "is_default")]
    age: Option<Time>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<Note>,
    #[serde(skip_serializing_if = "is_default")]
    job: Option<Job>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Condition {
    Dead {
        status: Status,
        cause: Judged<DeathCause>,
        #[serde(default, skip_serializing_if = "is_default")]
        instigator: Option<Index>,
        #[serde(default, skip_serializing_if = "is_default")]
        aim: Option<Aim>,
        #[serde(default, skip_serializing_if = "is_default")]
        detail: Option<Detail>,
    },
    Stopped {
        cause: Judged<Cause>,
        signal: Option<Signal>,
        touch: Option<(Index, Touch)>,
    },
    Survived(Escape),
    Orphaned {
        arrival: Index,
    },
    Signalled(Outcome, Basis),
    ParentEnded,
    ChildEnded,
    Found(Judged<FindingKind>),
    #[default]
    AtWork,
}

type Judged<T> = (T, Basis, Clue);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Note {
    Unstarted,
    Undisturbed,
    UnderDaemon,
    ForegroundTakenBy(Index),
    IgnoreInherited(Index),
    IgnoreFromNohup,
    HangupStoppedAt(Index),
    Risk(DeathCause, Clue),
    StoppedAtInit(Index, Outcome),
    KeptLog(String),
    Blocks,
    FromSiblings,
    SenderHadJust(Index),
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Process {
    /// Its pid, its parent's, its group, its session, and its start.
    ids: (Pid, Pid, Pid, Pid, u64),
    comm: SmolStr,
    /// `None` where it is the same as `comm`.
    #[serde(skip_serializing_if = "is_default")]
    exe: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    args: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    started_as: Option<SmolStr>,
    /// Who gave the arguments, where that is not its user.
    #[serde(skip_serializing_if = "is_default")]
    owner: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    outline: Outline,
    /// The next three are `None` where they are those of the process before it in the table.
    #[serde(skip_serializing_if = "is_default")]
    user: Option<(u32, Option<SmolStr>)>,
    #[serde(skip_serializing_if = "is_default")]
    cgroup: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    tty: Option<SmolStr>,
    /// The name of the container in `cgroup`.
    #[serde(skip_serializing_if = "is_default")]
    container: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    ns_pid: Option<Pid>,
    /// The process that forked it, where that is no longer its parent.
    #[serde(skip_serializing_if = "is_default")]
    forked_by: Option<Pid>,
    #[serde(skip_serializing_if = "is_default")]
    hup: Action,
    #[serde(skip_serializing_if = "is_default")]
    fork: bool,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Instigator {
    /// The process, and then its ancestors.
    line: Vec<Index>,
    #[serde(default, skip_serializing_if = "is_default")]
    through: Vec<Index>,
    #[serde(default, skip_serializing_if = "is_default")]
    login: Option<Login>,
}

#[derive(Serialize, Deserialize)]
struct Step {
    /// How long before the label's time it was.
    ago: Time,
    /// The process that was signalled, or exited.
    to: Index,
    #[serde(default, skip_serializing_if = "is_default")]
    by: Option<Index>,
    #[serde(default, skip_serializing_if = "is_default")]
    after: Option<Index>,
    #[serde(default, rename = "for", skip_serializing_if = "is_default")]
    instigator: Option<Index>,
    #[serde(flatten)]
    event: Event,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Event {
    Signal {
        signal: (Signal, Origin, Cause, Basis),
        /// Only for a cause that is unknown.
        #[serde(default, skip_serializing_if = "is_default")]
        clue: Option<Clue>,
        #[serde(default, skip_serializing_if = "is_default")]
        how: Option<How>,
        #[serde(default, skip_serializing_if = "is_default")]
        via: Option<SmolStr>,
        /// How the sender ended, if it was exiting.
        #[serde(default, skip_serializing_if = "is_default")]
        exiting: Option<Status>,
        #[serde(default, skip_serializing_if = "is_default")]
        aim: Option<Aim>,
        #[serde(default, skip_serializing_if = "is_default")]
        detail: Option<Detail>,
        #[serde(default, skip_serializing_if = "is_default")]
        asked_by: Option<Index>,
    },
    Exit {
        exit: (Status, DeathCause),
    },
}
