//! The words of a verdict. Their serde form is the `--json` contract: add to it, change nothing.

mod clues;

pub use clues::{Clue, Effect};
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

    pub enum Goal { Keep, End, Resume, Release, Stop }
}

impl Basis {
    /// For what rests on both.
    pub fn and(self, other: Self) -> Self {
        if self == Self::Inferred { self } else { other }
    }
}

/// The causes of death that are weighed and remedied alike.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Terminal,
    Login,
    Idle,
    Pipe,
    Parent,
    Namespace,
    Kill,
    Keyboard,
    Crash,
    Shutdown,
    Unexplained,
}

impl DeathCause {
    pub fn class(self) -> Class {
        match self {
            Self::Hangup | Self::DeadTerminal => Class::Terminal,
            Self::SessionCleanup => Class::Login,
            Self::IdleTimeout => Class::Idle,
            Self::BrokenPipe => Class::Pipe,
            Self::ParentDeath => Class::Parent,
            Self::NamespaceExit => Class::Namespace,
            Self::Kill | Self::CgroupKill | Self::Armed | Self::Tracer => Class::Kill,
            Self::Keyboard => Class::Keyboard,
            Self::OutOfMemory | Self::Crash | Self::Limit | Self::Seccomp => Class::Crash,
            Self::Shutdown => Class::Shutdown,
            Self::Own | Self::Unknown => Class::Unexplained,
        }
    }
}

/// A conclusion and what it rests on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Judged<T> {
    pub value: T,
    pub basis: Basis,
    pub evidence: Clue,
}

impl<T> Judged<T> {
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Judged<U> {
        Judged { value: change(self.value), basis: self.basis, evidence: self.evidence }
    }
}

pub const fn observed<T>(value: T, evidence: Clue) -> Judged<T> {
    Judged { value, basis: Basis::Observed, evidence }
}

pub const fn inferred<T>(value: T, evidence: Clue) -> Judged<T> {
    Judged { value, basis: Basis::Inferred, evidence }
}

/// The evidence for an `unknown` that a loss brought about.
pub const LOST: Clue = Clue::EventsLost;

/// A death that the close may still bring about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Risk {
    pub kind: DeathCause,
    pub detail: Clue,
}

/// A survivor's reason in more detail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Escape {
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

impl Escape {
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
