//! Why a process runs on that was meant to end.

use crate::{
    analysis::{Outcome, leaks::Stoppage, model::Who},
    signal::Signal,
};

#[derive(Clone, Debug, PartialEq)]
pub enum Leak {
    /// It was itself sent the signal.
    Withstood {
        signal: Signal,
        outcome: Outcome,
    },
    /// The signal ended a process above it, which passed nothing on.
    StoppedAt(Stoppage),
    /// A process above it was sent the signal, was not ended by it, and passed nothing on.
    HeldBy {
        process: Who,
        signal: Signal,
        outcome: Outcome,
    },
    /// A process above it exited by itself before the ending, as the parent of a daemon does.
    Detached {
        parent: Who,
    },
    /// One exited after the ending, with no signal to tell it to, as on reading Ctrl-C in raw mode.
    Abandoned {
        parent: Who,
    },
    /// It was started after the ending.
    StartedLater,
    /// The signal went to another part of the command.
    Bypassed,
    /// No process was sent a signal, as when a terminal in raw mode takes Ctrl-C for input.
    NoSignal,
    /// It outlived its terminal, for a survivor's reason.
    Outlived,
    EventsLost,
    /// No trace shows which signals it was sent.
    Untraced(Trail),
}

/// What /proc shows of why a process runs on that was meant to end.
#[derive(Clone, Debug, PartialEq)]
pub enum Trail {
    /// It ignores the signal that the ending stands for.
    Ignores(Signal),
    /// A process above it ended after the ending.
    LeftBy(Who),
    /// A process above it had exited before the ending.
    Detached,
    /// It was started after the ending.
    StartedLater,
    /// No process above it has ended.
    RunsOn,
}
