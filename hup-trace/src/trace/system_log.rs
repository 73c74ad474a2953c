//! The system's log, as plain data.

use std::io::{self, ErrorKind};

use super::{Moment, Pid, SECOND};
use crate::{programs::COMM_LENGTH, signal::Signal};

/// From the first unit that is stopped to the last line of the boot.
pub const LONGEST_SHUTDOWN: u64 = 600 * SECOND;

#[derive(Default)]
pub struct Log {
    /// `None` if nothing could be read.
    pub reach: Option<Reach>,
    pub unread: Vec<(LogSource, LogObstacle)>,
    /// The newest is first.
    pub entries: Vec<LogEntry>,
    /// The boots that ended in the time that was read. A soft reboot ends one too.
    pub boots: Vec<Boot>,
    /// The kernel's lines then give pids that are not this namespace's.
    pub is_in_container: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LogSource {
    Journal,
    Kernel,
}

/// What was read, and back to when.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    pub source: LogSource,
    pub from: Moment,
    pub flaw: Option<LogFlaw>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LogFlaw {
    /// There is more, but the reading took too long or broke off.
    Unfinished,
    /// The kernel's log does not count the time that the machine was suspended.
    Suspended,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LogObstacle {
    Absent,
    Forbidden,
    Failed(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct LogEntry {
    pub at: Moment,
    pub event: LogEvent,
    /// The line itself.
    pub text: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum LogEvent {
    OomKill {
        victim: Victim,
        shortage: LoggedShortage,
        resident_bytes: u64,
    },
    /// earlyoom signalled it, as memory ran short.
    EarlyoomKill {
        victim: Victim,
        signal: Signal,
    },
    /// A fault on arm64 that it had no handler for. The line does not decide the signal.
    Exception {
        victim: Victim,
    },
    /// One that it had no handler for. The kernel's line has the pid and name of the thread.
    Fault {
        victim: Victim,
        signal: Signal,
    },
    /// With no fault in the log, so that the signal may have come from another process.
    CoreDump {
        victim: Victim,
        signal: Signal,
    },
    /// systemd signalled what was left in a unit that it was stopping.
    Signalled {
        victim: Victim,
        unit: String,
        signal: Signal,
    },
    UnitEnd {
        unit: String,
        end: UnitEnd,
    },
    OomdKill {
        cgroup: String,
    },
    /// systemd was asked to stop a login session's unit, which ends whatever is left in it.
    SessionStop {
        session: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Victim {
    pub pid: Pid,
    /// At most 15 bytes of its name.
    pub comm: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LoggedShortage {
    Machine,
    Cgroup,
}

/// All that systemd said of the end of one run of a unit.
#[derive(Clone, Debug, PartialEq)]
pub struct UnitEnd {
    /// systemd tells this only if it counts as a failure.
    pub main_process: Option<UnitExit>,
    /// systemd's word, such as `success`, `timeout` or `oom-kill`.
    pub result: String,
    /// Something asked systemd to stop or restart it.
    pub was_stopped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnitExit {
    Code(u8),
    Signal(Signal),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Boot {
    /// The time of its last line.
    pub end: Moment,
    pub shutdown: Shutdown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shutdown {
    /// logind said so as it began.
    Announced(Moment),
    /// Only its end is in the log.
    Unannounced,
    NotLogged,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Running,
    ShuttingDown,
    /// A shutdown ended soon after, and its start was not logged.
    Unclear,
}

impl Log {
    /// `None` for the running boot, and for one that ended after the time that was read.
    pub fn boot_at(&self, at: Moment) -> Option<&Boot> {
        self.boots.iter().filter(|boot| at <= boot.end).min_by_key(|boot| boot.end)
    }

    pub fn phase_at(&self, at: Moment) -> Phase {
        let Some(boot) = self.boot_at(at) else { return Phase::Running };
        match boot.shutdown {
            Shutdown::Announced(start) if start <= at => Phase::ShuttingDown,
            Shutdown::Unannounced if boot.end.since(at) < LONGEST_SHUTDOWN => Phase::Unclear,
            _ => Phase::Running,
        }
    }
}

impl From<io::Error> for LogObstacle {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Self::Absent,
            ErrorKind::PermissionDenied => Self::Forbidden,
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl LogEvent {
    pub fn victim(&self) -> Option<&Victim> {
        match self {
            Self::OomKill { victim, .. }
            | Self::EarlyoomKill { victim, .. }
            | Self::Exception { victim }
            | Self::Fault { victim, .. }
            | Self::CoreDump { victim, .. }
            | Self::Signalled { victim, .. } => Some(victim),
            Self::UnitEnd { .. } | Self::OomdKill { .. } | Self::SessionStop { .. } => None,
        }
    }

    /// Whether it is a signal that a process can handle or ignore.
    pub fn may_be_outlived(&self) -> bool {
        matches!(self, Self::Signalled { signal, .. } | Self::EarlyoomKill { signal, .. } if *signal != Signal::KILL)
    }
}

impl Victim {
    /// `None` if the name is too long to be one, since the line was then split in the wrong place.
    pub fn parse(pid: &str, comm: &str) -> Option<Self> {
        // A byte that was no UTF-8 has become a character.
        if comm.chars().count() > COMM_LENGTH {
            return None;
        }
        Some(Self { pid: pid.parse().ok()?, comm: comm.into() })
    }
}
