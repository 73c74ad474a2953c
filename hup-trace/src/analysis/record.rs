//! What the analysis concludes. The serde form is the `--json` contract: add to it, change nothing.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::Who;
use crate::{
    signal::Signal,
    trace::{Pid, Scene, Status, Time},
};

pub type SignalId = u64;
pub type EpisodeId = u64;

/// Enums that are written, read and shown as kebab-case words.
macro_rules! words {
    ($($item:item)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::Display)]
        #[serde(rename_all = "kebab-case")]
        #[strum(serialize_all = "kebab-case")]
        $item
    )*};
}

words! {
    pub enum Origin { Kernel, Shell, Process, Unknown }

    pub enum Cause {
        TerminalHangup, LeaderExit, TerminalDetach, OrphanedGroup, ParentDeath,
        Keyboard, BackgroundRead, BackgroundWrite, Armed,
        ChildStatus, Fault, BrokenPipe, WindowResize,
        Forward, ReRaise, Logout, Kill,
        Unknown,
    }

    /// How a terminal went away.
    pub enum How { MasterClosed, Vhangup, CarrierLoss, Unknown }

    pub enum Outcome {
        Killed, Handled, Ignored, Pending, Merged, Resumed, Stopped, Discarded, NoEffect,
        AlreadyExiting, Unknown,
    }

    pub enum Reason { Ignored, Handled, Blocked, LeaderAlive, Background, OtherSession, Unknown }

    pub enum FindingKind { NohupUndone, AccidentalTerminal, MasterLeaked, DeadTerminalOpen }

    pub enum Basis { Observed, Inferred }

    /// What took a session's terminal from it.
    pub enum CloseKind { Hangup, LeaderExit, Detach }

    pub enum Fate {
        /// It ended before the terminal did.
        Finished,
        Died,
        Survived,
    }
}

/// A conclusion and what it rests on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Judged<T> {
    pub value: T,
    pub basis: Basis,
    pub evidence: &'static str,
}

pub const fn observed<T>(value: T, evidence: &'static str) -> Judged<T> {
    Judged { value, basis: Basis::Observed, evidence }
}

pub const fn inferred<T>(value: T, evidence: &'static str) -> Judged<T> {
    Judged { value, basis: Basis::Inferred, evidence }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Signal(SignalRecord),
    Exit(ExitRecord),
    Survivor(Survivor),
    Finding(Finding),
    Lost(Lost),
    /// Comes after all the records of its episode.
    Episode(EpisodeRecord),
    Fate(FateRecord),
    Scene(Scene),
}

impl Record {
    /// The story that it is a part of.
    pub fn episode(&self) -> Option<EpisodeId> {
        match self {
            Self::Signal(signal) => Some(signal.episode),
            Self::Exit(exit) => Some(exit.episode),
            Self::Survivor(survivor) => Some(survivor.episode),
            Self::Finding(finding) => finding.episode,
            Self::Lost(_) | Self::Episode(_) | Self::Fate(_) | Self::Scene(_) => None,
        }
    }

    pub fn as_signal(&self) -> Option<&SignalRecord> {
        if let Self::Signal(signal) = self { Some(signal) } else { None }
    }

    pub fn as_exit(&self) -> Option<&ExitRecord> {
        if let Self::Exit(exit) = self { Some(exit) } else { None }
    }

    pub fn as_survivor(&self) -> Option<&Survivor> {
        if let Self::Survivor(survivor) = self { Some(survivor) } else { None }
    }

    pub fn as_finding(&self) -> Option<&Finding> {
        if let Self::Finding(finding) = self { Some(finding) } else { None }
    }

    pub fn as_fate(&self) -> Option<&FateRecord> {
        if let Self::Fate(fate) = self { Some(fate) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignalRecord {
    pub id: SignalId,
    pub time: Time,
    pub episode: EpisodeId,
    pub signal: Signal,
    pub origin: Origin,
    pub cause: Judged<Cause>,
    pub how: Option<How>,
    /// The system call that sent it.
    pub via: Option<&'static str>,
    pub actor: Option<Who>,
    /// How the actor ended, if it was exiting.
    pub actor_status: Option<Status>,
    pub target: Who,
    pub outcome: Judged<Outcome>,
    pub because: Option<SignalId>,
}

impl SignalRecord {
    pub fn basis(&self) -> Basis {
        if self.cause.basis == Basis::Inferred { Basis::Inferred } else { self.outcome.basis }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct ExitRecord {
    pub time: Time,
    pub episode: EpisodeId,
    pub process: Who,
    pub status: Status,
    /// The signal that killed it, or else the hangup that it had received.
    pub because: Option<SignalId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Survivor {
    pub time: Time,
    pub episode: EpisodeId,
    pub process: Who,
    pub reason: Reason,
    pub why: Why,
    /// The process above it that got the hangup and did not pass it on.
    pub stopped_at: Option<Who>,
    /// The SIGHUP that it survived, or else the one with which its session's hangup began.
    pub because: Option<SignalId>,
}

/// A survivor's reason in more detail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Why {
    Ignores,
    NamespaceInit,
    HandlerRan,
    ReadFromQueue,
    Blocks,
    StillStopped,
    LeaderAlive,
    NotForwarded,
    /// The shell hung up other jobs, or is of a kind that does.
    LeftOut,
    OtherUser,
    AfterLogout,
    LeftSession,
    HoldsTerminal,
    EventsLost,
    Undecided,
}

impl Why {
    pub fn reason(self) -> Reason {
        match self {
            Self::Ignores | Self::NamespaceInit => Reason::Ignored,
            Self::HandlerRan | Self::ReadFromQueue => Reason::Handled,
            Self::Blocks | Self::StillStopped => Reason::Blocked,
            Self::LeaderAlive => Reason::LeaderAlive,
            Self::NotForwarded | Self::LeftOut | Self::OtherUser | Self::AfterLogout => Reason::Background,
            Self::LeftSession | Self::HoldsTerminal => Reason::OtherSession,
            Self::EventsLost | Self::Undecided => Reason::Unknown,
        }
    }

    pub fn basis(self) -> Basis {
        match self {
            Self::ReadFromQueue | Self::LeftOut | Self::OtherUser => Basis::Inferred,
            _ => Basis::Observed,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub time: Time,
    pub episode: Option<EpisodeId>,
    pub kind: Judged<FindingKind>,
    pub process: Who,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Lost {
    pub time: Time,
    pub count: u64,
    /// Only events of a process that floods the trace were dropped.
    pub flood: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct EpisodeRecord {
    pub id: EpisodeId,
    pub time: Time,
    pub end: Time,
    pub sessions: Vec<ClosedSession>,
    /// False if the trace ended before the survivors could be looked for.
    pub complete: bool,
}

/// A session that lost its terminal.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ClosedSession {
    pub sid: Pid,
    pub tty: SmolStr,
    pub ended_by: CloseKind,
    pub foreground: Option<Pid>,
    pub leader: Who,
}

/// What became of a process that `try`'s command started.
#[derive(Clone, Debug, PartialEq)]
pub struct FateRecord {
    pub process: Who,
    pub fate: Fate,
    pub status: Option<Status>,
    pub why: Option<Why>,
    pub because: Option<SignalId>,
}
