//! What is known of a signal beyond its cause. Its serde form is part of the history's format.

use serde::{Deserialize, Serialize};

use super::fault::Fault;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Detail {
    Closing(Closing),
    /// The broken pipe was the output of an ssh connection with no pty, whose server had exited.
    ConnectionEnded,
    /// The same, with the server still there: it is about to exit, serves other commands too, or was told to stop reading.
    ChannelClosed,
    UnitStop(UnitStop),
    Shortage(Shortage),
    /// timeout(1) sent it because its time had run out.
    TimeLimit,
    CpuLimit {
        seconds: u64,
    },
    FileSizeLimit {
        bytes: u64,
    },
    /// seccomp refused the system call of this number.
    ForbiddenCall(i32),
    /// An interval timer or a POSIX timer sent it.
    Timer,
    /// It tells of a file or a message queue, and comes from no timer.
    Notification,
    /// Another process opened a file on which the target holds a lease.
    LeaseBroken,
    Fault(Box<Fault>),
}

/// What happened to a terminal, to make its owner close it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Closing {
    ConnectionEnded,
    /// A tmux command that does so was seen.
    PaneKilled,
    ServerKilled,
    /// A terminal emulator itself sent SIGHUP into the session that it had started.
    WindowClosed,
    /// The holder of its master ended, or was told to.
    OwnerEnded,
}

/// What systemd was stopping and, where that was seen, why.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UnitStop {
    /// Every unit, as the machine goes down.
    Shutdown,
    Session,
    /// KillUserProcesses applies, and the session's terminal had just closed.
    SessionAtLogout,
    /// user@.service, with all the units below it.
    UserManager,
    /// The user does not linger, and had just logged out.
    UserManagerAtLogout,
    Unit,
}

impl UnitStop {
    pub fn ends_login(self) -> bool {
        !matches!(self, Self::Shutdown | Self::Unit)
    }
}

/// The state of memory when the kernel sent a SIGKILL that may be the OOM killer's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Shortage {
    pub exhausted: Exhausted,
    /// The bytes that the target held, if that is known.
    pub resident: Option<u64>,
}

/// Whose memory ran out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Exhausted {
    Cgroup { path: Option<String>, limit: u64 },
    Machine,
    Unknown,
}
