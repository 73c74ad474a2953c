//! Facts about processes and terminals.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Pid, Time, is_default};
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
    /// Hundredths of a second since boot. With `pid`, it tells a process from its successors.
    pub start: u64,
    pub comm: SmolStr,
    /// The file name of the executable.
    #[serde(skip_serializing_if = "is_default")]
    pub exe: SmolStr,
    /// The controlling terminal, such as `pts/3`.
    #[serde(skip_serializing_if = "is_default")]
    pub tty: SmolStr,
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
}

impl Process {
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

    pub fn code(self) -> Option<u8> {
        self.signal().is_none().then_some((self.0 >> 8) as u8)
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
    /// The pty's master has been closed, which removes its device file.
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
    #[serde(skip_serializing_if = "is_default")]
    pub terminals: Vec<OpenTerminal>,
    /// Its stdout or stderr is a file called nohup.out.
    #[serde(skip_serializing_if = "is_default")]
    pub nohup_out: bool,
}
