//! The kinds of fact. Their serde form is the recording format: add to it, change nothing.

mod fault;
mod limits;

pub use fault::*;
pub use limits::*;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{
    Action, ClockStep, Filter, Io, Known, Logind, Mark, Pid, Process, Repeats, Scene, Seen, Status, Streams, Terminal,
    Time, is_default,
};
use crate::{arch::Arch, signal::Signal};

/// The first line of a recording.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    pub format: u32,
    pub version: String,
    pub kernel: String,
    /// Whose system call numbers the facts hold. Format 1 was made on x86-64 alone.
    pub arch: Arch,
    pub host: String,
    pub boot_id: String,
    /// The wall-clock time of time 0, in nanoseconds since 1970.
    pub start: u64,
    pub signals: Vec<Signal>,
    #[serde(skip_serializing_if = "is_default")]
    pub filter: Filter,
    /// Made by `run` or `try`, so it holds only the processes that they started.
    #[serde(skip_serializing_if = "is_default")]
    pub staged: bool,
    /// It holds only the processes that a story or a death needs.
    #[serde(skip_serializing_if = "is_default")]
    pub lean: bool,
    /// The kernel let the probe see each use of a dead terminal, as a `Refused` fact.
    #[serde(skip_serializing_if = "is_default")]
    pub sees_refusals: bool,
    /// Besides `signals`, it follows every signal that comes to a process from outside it.
    #[serde(skip_serializing_if = "is_default")]
    pub follows_outside: bool,
    /// Its report turns long runs of alike deaths into counts. The recording holds each.
    #[serde(skip_serializing_if = "is_default")]
    pub folds_deaths: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fact {
    Generate(Box<Generate>),
    Deliver(Deliver),
    Fork(Fork),
    Exec(Exec),
    Exit(Box<Exit>),
    Seen(Box<Seen>),
    /// What was known of a process, in place of the earlier facts that this file does not hold.
    Known(Box<Known>),
    /// A process read or wrote a terminal that had hung up. Repeats may be left out.
    Refused {
        time: Time,
        pid: Pid,
        #[serde(default, skip_serializing_if = "is_default")]
        write: bool,
    },
    Logind(Logind),
    Clock(ClockStep),
    Repeats(Repeats),
    /// Closes a run of `Seen` facts: /proc has been read for all that the analysis asked about.
    Census(Census),
    /// Events were dropped at some point before `time`.
    Lost {
        time: Time,
        count: u64,
        /// They were all about processes named in `Flood` facts.
        #[serde(default, skip_serializing_if = "is_default")]
        flood: bool,
    },
    /// Signal events between two processes are being dropped, until `until`.
    Flood {
        time: Time,
        until: Time,
        sender: Pid,
        target: Pid,
    },
    /// The file was rotated in the middle of a story, whose start is in the file before.
    Continued {
        time: Time,
    },
    /// A staged run starts. It lasts until a last census.
    Scene(Scene),
    /// What a staged run did.
    Mark {
        time: Time,
        mark: Mark,
    },
    User {
        uid: u32,
        name: SmolStr,
    },
    Cgroup {
        id: u64,
        path: String,
        /// The name of the container that lives in it.
        #[serde(default, skip_serializing_if = "is_default")]
        container: Option<SmolStr>,
    },
}

impl Fact {
    pub fn time(&self) -> Option<Time> {
        Some(match self {
            Self::Generate(generate) => generate.time,
            Self::Deliver(deliver) => deliver.time,
            Self::Fork(fork) => fork.time,
            Self::Exec(exec) => exec.time,
            Self::Exit(exit) => exit.time,
            Self::Seen(seen) => seen.time,
            Self::Census(census) => census.time,
            Self::Clock(step) => step.time,
            Self::Repeats(repeats) => repeats.time,
            Self::Lost { time, .. }
            | Self::Flood { time, .. }
            | Self::Continued { time }
            | Self::Mark { time, .. }
            | Self::Refused { time, .. } => *time,
            Self::Scene(_) | Self::Known(_) | Self::Logind(_) | Self::User { .. } | Self::Cgroup { .. } => return None,
        })
    }

    /// The processes that it describes.
    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        let (first, second) = match self {
            Self::Generate(generate) => (Some(&generate.running), Some(&generate.target)),
            Self::Fork(fork) => (Some(&fork.child), None),
            Self::Exec(exec) => (Some(&exec.process), None),
            Self::Exit(exit) => (Some(&exit.process), None),
            Self::Seen(seen) => (Some(&seen.process), None),
            Self::Known(known) => (Some(&known.process), None),
            _ => (None, None),
        };
        first.into_iter().chain(second)
    }
}

/// The signal_generate tracepoint, which fires after the signal has taken effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Generate {
    pub time: Time,
    pub signal: Signal,
    pub info: Info,
    /// `si_code`, if there is a siginfo.
    #[serde(default, skip_serializing_if = "is_default")]
    pub code: i32,
    pub result: Queueing,
    /// Sent to one thread, not to the whole process.
    #[serde(default, skip_serializing_if = "is_default")]
    pub to_thread: bool,
    /// The task on the CPU, which need not be the sender.
    pub running: Process,
    #[serde(default)]
    pub running_state: RunningState,
    pub target: Process,
    #[serde(default)]
    pub target_state: TargetState,
    /// The target's terminal, looked up when the kernel sends SIGHUP to a session leader.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub terminal: Option<Terminal>,
    /// The target's group, looked up when an exiting task of its session sends it SIGHUP.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<Group>,
    /// For a crash signal that a process gets from one of its own threads: that thread's last fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fault: Option<Box<LastFault>>,
    /// The alike signals before it that have no fact of their own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earlier: Option<AlikeSignals>,
    /// It was read from the probe's tally. So it may come after later facts, and its delivery is not in the trace.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tallied: bool,
}

/// A run of alike signals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AlikeSignals {
    pub count: u64,
    /// The time of the first.
    pub since: Time,
    /// Any of the forks of the target's parent may have sent them, and not only the sender of the last.
    #[serde(default, skip_serializing_if = "is_default")]
    pub from_siblings: bool,
}

/// The two things that the kernel tests before it hangs up an orphaned group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Group {
    /// No member, other than the running task, has a parent in another group of the session.
    pub orphaned: bool,
    pub has_stopped: bool,
}

/// What the kernel passed as the signal's siginfo.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Info {
    /// SEND_SIG_NOINFO
    None,
    /// SEND_SIG_PRIV
    Privileged,
    /// One on the running task's own kernel stack.
    Stack,
    /// One in a timer, or on an interrupt's stack.
    Elsewhere,
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Queueing {
    Queued,
    Ignored,
    AlreadyPending,
    Overflowed,
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RunningState {
    /// The system call that it last entered; -1 after an interrupt or a fault.
    pub syscall: i32,
    /// That call's second argument.
    #[serde(skip_serializing_if = "is_default")]
    pub argument: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub first_argument: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub third_argument: u32,
    /// The fourth argument, if the call is pidfd_send_signal. Formats 1 and 2 lack it.
    #[serde(skip_serializing_if = "is_default")]
    pub pidfd_flags: Option<u32>,
    /// For SIGKILL with SEND_SIG_NOINFO: the open file that the first argument would name. For SIGPIPE: the pipe that
    /// it has locked, or in formats 1 and 2 the first argument's file.
    #[serde(skip_serializing_if = "is_default")]
    pub file: Option<File>,
    #[serde(skip_serializing_if = "is_default")]
    pub is_32_bit: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub exiting: bool,
    /// It is so far through its exit that `nsproxy` is null. Only format 1 has this.
    #[serde(skip_serializing_if = "is_default")]
    pub left_namespaces: bool,
    /// The master of its controlling terminal has been closed.
    #[serde(skip_serializing_if = "is_default")]
    pub master_closed: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub pending: u64,
    /// Bytes read so far from its controlling terminal.
    #[serde(skip_serializing_if = "is_default")]
    pub input: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct File {
    /// The inode, if it is a pipe or FIFO.
    #[serde(skip_serializing_if = "is_default")]
    pub pipe: u64,
    /// That pipe has no reader, and the running task holds its lock, as only a task that is using it does.
    #[serde(skip_serializing_if = "is_default")]
    pub locked: bool,
    /// The start of its name, kept only if it is in a cgroup file system.
    #[serde(skip_serializing_if = "is_default")]
    pub cgroup_file: SmolStr,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TargetState {
    #[serde(skip_serializing_if = "is_default")]
    pub action: Action,
    #[serde(skip_serializing_if = "is_default")]
    pub blocked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub stopped: bool,
    /// If it has been resumed and has not yet run: how often it has slept, which dates the stop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub woken: Option<u64>,
    /// The status with which all its threads are exiting, if they are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dying: Option<Status>,
    /// It is the init of a pid namespace.
    #[serde(skip_serializing_if = "is_default")]
    pub unkillable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_death: Option<Signal>,
    #[serde(skip_serializing_if = "is_default")]
    pub tracer: Option<Ptracer>,
    /// For SIGXCPU, SIGXFSZ and SIGKILL that come without a siginfo, if it has any of these limits.
    #[serde(skip_serializing_if = "is_default")]
    pub limits: Option<Limits>,
    /// For a SIGKILL with SEND_SIG_PRIV, as the OOM killer's is.
    #[serde(skip_serializing_if = "is_default")]
    pub memory: Option<Memory>,
    /// For SIGIO with SEND_SIG_PRIV, or any signal with POLL_MSG: it holds a lease that is being broken.
    #[serde(skip_serializing_if = "is_default")]
    pub lease_breaking: bool,
}

/// The signal_deliver tracepoint: a thread takes a signal from its queue.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deliver {
    pub time: Time,
    pub pid: Pid,
    pub signal: Signal,
    pub action: Action,
    /// Whether its process group is orphaned, if the probe checked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub orphaned: Option<bool>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub unkillable: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fork {
    pub time: Time,
    pub parent: Pid,
    pub child: Process,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Exec {
    pub time: Time,
    pub process: Process,
    #[serde(default)]
    pub arguments: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub streams: Streams,
}

/// The last thread of a process exits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Exit {
    pub time: Time,
    pub process: Process,
    pub status: Status,
    /// The terminal that it controlled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub terminal: Option<Terminal>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub pending: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub input: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub streams: Streams,
    /// If its status is not 0: some of the other pipes that it has open for reading.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pipes_read: Vec<u64>,
    /// For a leader whose terminal has hung up: the group that was then in the foreground.
    #[serde(default, skip_serializing_if = "is_default")]
    pub old_foreground: Pid,
    /// The OOM killer has marked it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub oom_victim: bool,
    /// If its status is not 0, and the kernel keeps these counts.
    #[serde(default, skip_serializing_if = "is_default")]
    pub io: Option<Io>,
    /// If its status is a signal, and its last thread is under seccomp.
    #[serde(default, skip_serializing_if = "is_default")]
    pub seccomp: Option<Seccomp>,
    /// If its status is a signal: who was tracing its last thread.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tracer: Option<Ptracer>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Census {
    /// When the reading began, as in its `Seen` facts.
    pub time: Time,
    /// The sessions whose members, and whose terminals' holders, were looked for.
    #[serde(skip_serializing_if = "is_default")]
    pub sessions: Vec<Pid>,
    /// Processes that were asked about and no longer live.
    #[serde(skip_serializing_if = "is_default")]
    pub gone: Vec<Pid>,
    /// The trace ends here, so nothing more is waited for.
    #[serde(skip_serializing_if = "is_default")]
    pub last: bool,
}
