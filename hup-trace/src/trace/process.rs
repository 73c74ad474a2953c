//! Facts about processes and terminals.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Launch, Pid, Time, is_default};
use crate::signal::Signal;

/// A process's disposition for a signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Action {
    #[default]
    Default,
    #[serde(rename = "ignore")]
    #[strum(serialize = "ignored")]
    Ignore,
    Handler,
}

/// A process at one instant. An id is 0 if it lies outside hup-trace's pid namespace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Process {
    pub pid: Pid,
    /// The id in its innermost pid namespace, where that differs from `pid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ns_pid: Option<Pid>,
    pub ppid: Pid,
    pub pgid: Pid,
    pub sid: Pid,
    #[serde(skip_serializing_if = "is_default")]
    pub uid: u32,
    /// Who logged in, whatever sudo or su came after: audit's loginuid. `None` if it is not set or not kept.
    #[serde(skip_serializing_if = "is_default")]
    pub login_uid: Option<u32>,
    /// Hundredths of a second since boot. With `pid`, it tells a process from its successors.
    pub start: u64,
    pub comm: SmolStr,
    /// The file name of the executable.
    #[serde(skip_serializing_if = "is_default")]
    pub exe: SmolStr,
    /// The controlling terminal, such as `pts/3`.
    #[serde(skip_serializing_if = "is_default")]
    pub tty: SmolStr,
    /// The devpts instance of that terminal, as in [`Terminal`]; 0 if that is not known.
    #[serde(skip_serializing_if = "is_default")]
    pub devpts: u64,
    /// The foreground group of that terminal.
    #[serde(skip_serializing_if = "is_default")]
    pub foreground: Pid,
    #[serde(skip_serializing_if = "is_default")]
    pub leader: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub hup: Action,
    #[serde(skip_serializing_if = "is_default")]
    pub hup_blocked: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub kernel_thread: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub cgroup: u64,
    /// Its PR_SET_PDEATHSIG, which /proc does not show.
    #[serde(skip_serializing_if = "is_default")]
    pub parent_death: Option<Signal>,
}

/// A pid and a start, which tell a process from the others that have had its pid in the same boot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Identity(pub Pid, pub u64);

impl Process {
    pub fn identity(&self) -> Identity {
        Identity(self.pid, self.start)
    }

    pub fn has_terminal(&self) -> bool {
        !self.tty.is_empty()
    }
}

/// How a process ended, as wait(2) reports it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status(pub u32);

impl Status {
    pub fn signal(self) -> Option<Signal> {
        Signal::new(self.0 & 0x7f)
    }

    pub fn dumped_core(self) -> bool {
        self.signal().is_some() && self.0 & 0x80 != 0
    }

    pub fn code(self) -> Option<u8> {
        if self.signal().is_some() { None } else { Some((self.0 >> 8) as u8) }
    }
}

/// A terminal at the moment when its session loses it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Terminal {
    pub name: SmolStr,
    /// The device number of its devpts instance, of which each container has its own.
    pub devpts: u64,
    pub foreground: Pid,
    /// A bit for each low descriptor on which the session leader has it open.
    pub descriptors: u32,
    pub master_closed: bool,
    /// How many open files the machine has for it; 0 if that is not known.
    #[serde(skip_serializing_if = "is_default")]
    pub opens: u32,
    /// The running task is a kernel worker, in the work that the terminal's driver queues to hang up.
    #[serde(skip_serializing_if = "is_default")]
    pub hangup_work: bool,
    /// If the running task is a kernel worker: the queue that it is serving.
    #[serde(skip_serializing_if = "is_default")]
    pub workqueue: SmolStr,
}

/// Where stdin, stdout and stderr lead.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Streams {
    /// The terminal that the last of them to be on one is on.
    #[serde(skip_serializing_if = "is_default")]
    pub terminal: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub devpts: u64,
    /// A bit for each of the three that is on that terminal.
    #[serde(skip_serializing_if = "is_default")]
    pub on_terminal: u8,
    /// That terminal has hung up, or its master is closed.
    #[serde(skip_serializing_if = "is_default")]
    pub hung_up: bool,
    /// The inode of each that is a pipe or FIFO, or else 0.
    #[serde(skip_serializing_if = "is_default")]
    pub pipes: [u64; 3],
}

/// Running totals, as in /proc/PID/io. A call that fails counts, and adds no bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Io {
    pub reads: u64,
    pub read_bytes: u64,
    pub writes: u64,
    pub written_bytes: u64,
}

/// One end of a pipe or FIFO that a process has open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct OpenPipe {
    pub inode: u64,
    pub descriptor: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub reads: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub writes: bool,
}

/// The system call that a process is asleep or stopped in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct InCall {
    pub syscall: i32,
    /// The low 32 bits of the first three.
    pub arguments: [u32; 3],
}

/// One end of a terminal that a process has open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct OpenTerminal {
    pub name: SmolStr,
    pub devpts: u64,
    pub descriptor: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub master: bool,
    /// It has hung up. For a pty, the close of its master removes its device file.
    #[serde(skip_serializing_if = "is_default")]
    pub deleted: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    #[default]
    Asleep,
    /// Running, waiting for a CPU or waiting for a disk: it has more to do.
    Busy,
    Stopped,
}

/// A living process, read from /proc.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Seen {
    /// When the reading began; an event after this is the fresher.
    pub time: Time,
    pub process: Process,
    pub arguments: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub state: State,
    /// The signals pending for the process or any of its threads.
    #[serde(skip_serializing_if = "is_default")]
    pub pending: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub ignored: u64,
    /// The signals that it has a handler for, if it has a terminal. For the init of a pid namespace, also those blocked.
    #[serde(skip_serializing_if = "is_default")]
    pub caught: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub terminals: Vec<OpenTerminal>,
    /// Its stdout or stderr is a file called nohup.out.
    #[serde(skip_serializing_if = "is_default")]
    pub nohup_out: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub pipes: Vec<OpenPipe>,
    /// Its open files were not read, so it may have any.
    #[serde(skip_serializing_if = "is_default")]
    pub files_unread: bool,
    /// One of its streams is a socket whose other end cannot be looked up.
    #[serde(skip_serializing_if = "is_default")]
    pub socket_unread: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub io: Option<Io>,
    #[serde(skip_serializing_if = "is_default")]
    pub call: Option<InCall>,
    /// The signal that stopped it, which /proc shows until its parent has been told.
    #[serde(skip_serializing_if = "is_default")]
    pub stopped_by: Option<Signal>,
    /// The thread of its tracer, if it is stopped under ptrace.
    #[serde(skip_serializing_if = "is_default")]
    pub held_by: Option<Pid>,
    /// It has not called exec since its fork, which tells a subshell from a shell.
    #[serde(skip_serializing_if = "is_default")]
    pub is_fork: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub launch: Option<Box<Launch>>,
}

/// A session that a process, or an ancestor of it, has been in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ancestry {
    pub sid: Pid,
    /// When that member started. A later session with the same id is another session.
    pub member_start: u64,
}

/// The sum of a process's fork and execs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Known {
    pub process: Process,
    pub arguments: Vec<String>,
    /// The first script that it ran, if that has since called exec.
    #[serde(skip_serializing_if = "is_default")]
    pub started_as: Option<SmolStr>,
    pub first_parent: Pid,
    /// The time of its fork, or 0 if that was not seen.
    #[serde(skip_serializing_if = "is_default")]
    pub born: Time,
    #[serde(skip_serializing_if = "is_default")]
    pub updated: Time,
    #[serde(skip_serializing_if = "is_default")]
    pub program_read: Time,
    /// It has not called exec since its fork.
    #[serde(skip_serializing_if = "is_default")]
    pub is_fork: bool,
    pub lineage: Vec<Ancestry>,
    #[serde(skip_serializing_if = "is_default")]
    pub hup_at_exec: Option<Action>,
    /// For sudo and its like: who ran it.
    #[serde(skip_serializing_if = "is_default")]
    pub uid_at_exec: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub led_without_terminal: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub streams: Streams,
    #[serde(skip_serializing_if = "is_default")]
    pub status: Option<Status>,
    /// If it has exited: nothing that was seen led to that.
    #[serde(skip_serializing_if = "is_default")]
    pub ended_by_itself: bool,
    /// If it has exited: pipes that it was the last to read.
    #[serde(skip_serializing_if = "is_default")]
    pub pipes_read: Vec<u64>,
}
