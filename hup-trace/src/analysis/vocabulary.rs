//! The words of a verdict. Their serde form is the `--json` contract: add to it, change nothing.

use serde::{Deserialize, Serialize};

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

    /// Why a signal was sent.
    pub enum Cause {
        TerminalHangup, LeaderExit, TerminalDetach, OrphanedGroup, ParentDeath,
        Keyboard, BackgroundRead, BackgroundWrite, Armed,
        ChildStatus, Fault, BrokenPipe, WindowResize, NamespaceExit, CgroupKill, OutOfMemory,
        Limit, Seccomp, Tracer,
        Forward, ReRaise, Logout, Kill,
        Unknown,
    }

    /// How a terminal went away.
    pub enum How { MasterClosed, Vhangup, CarrierLoss, DeviceRemoved, Unknown }

    pub enum Outcome {
        Killed, Handled, Ignored, Pending, Merged, Resumed, Stopped, Discarded, NoEffect,
        AlreadyExiting, Unknown,
    }

    /// Why a process ended.
    pub enum DeathCause {
        Hangup, BrokenPipe, DeadTerminal, ParentDeath, Kill, SessionCleanup, NamespaceExit, CgroupKill,
        OutOfMemory, Keyboard, Crash, IdleTimeout, Armed, Shutdown, Limit, Seccomp, Tracer,
        Own, Unknown,
    }

    /// What the sender of a signal named as its target.
    pub enum Aim { Process, Group, Cgroup, All }

    /// Why a process outlived its terminal.
    pub enum Reason { Ignored, Handled, Blocked, LeaderAlive, Background, OtherSession, Unknown }

    pub enum Prospect { Dies, Survives, Unknown }

    pub enum FindingKind { NohupUndone, AccidentalTerminal, MasterLeaked, DeadTerminalOpen, ModesNotRestored, ForegroundNotReturned, SignalDoubled }

    pub enum Basis { Observed, Inferred }

    /// What took a session's terminal from it.
    pub enum CloseKind { Hangup, LeaderExit, Detach }

    pub enum Fate {
        /// It ended, and the end of the terminal had no part in that.
        Finished,
        Died,
        Survived,
        /// It ended after the ending, and no trace shows whether that was why.
        Ended,
    }

    pub enum Goal { Keep, End, Resume }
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

/// The evidence for an `unknown` that a loss brought about.
pub const LOST: &str = "events that would decide it were lost";

/// A death that the close may still bring about.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Risk {
    pub kind: DeathCause,
    pub detail: &'static str,
}

/// A survivor's reason in more detail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Why {
    Ignores,
    NamespaceInit,
    HandlerRan,
    ReadFromQueue,
    Blocks,
    StillStopped,
    LeaderAlive,
    NotForwarded,
    /// Its shell acted on the hangup, and is of a kind that passes it to every job.
    LeftOut,
    /// Its shell exited normally as the terminal closed.
    ShellLeftFirst,
    /// A process above it blocks or ignores the hangup.
    HeldAbove,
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
            Self::NotForwarded
            | Self::LeftOut
            | Self::ShellLeftFirst
            | Self::HeldAbove
            | Self::OtherUser
            | Self::AfterLogout => Reason::Background,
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
