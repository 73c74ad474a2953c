//! Why a process outlives a hangup. This is the only place that decides it.

use crate::{
    analysis::{Outcome, Why, model::Entry},
    trace::{Action, State},
};

/// What is known of SIGHUP and this process.
#[derive(Clone, Copy)]
pub(super) enum Sighup {
    Reached(Outcome),
    NeverSent,
    NotKnown,
}

/// Where it stands, as seen from the terminal.
#[derive(Clone, Copy)]
pub(super) enum Position {
    /// In a session that it, or an ancestor, made after leaving the terminal's.
    Departed,
    /// In another session, and never of the terminal's.
    Outsider,
    /// In the foreground, under a leader that lives on.
    Shielded,
    Background,
    NotKnown,
}

pub(super) fn why(entry: &Entry, sighup: Sighup, position: Position) -> Why {
    match sighup {
        Sighup::Reached(outcome) => why_unharmed(entry, outcome),
        Sighup::NotKnown if entry.who.hup == Action::Ignore => Why::Ignores,
        Sighup::NeverSent | Sighup::NotKnown => why_passed_over(position),
    }
}

fn why_unharmed(entry: &Entry, outcome: Outcome) -> Why {
    let who = &entry.who;
    match outcome {
        Outcome::Ignored => Why::Ignores,
        // A blocked signal is queued even if it is ignored, and then does nothing.
        Outcome::Discarded | Outcome::Pending if who.hup == Action::Ignore => Why::Ignores,
        Outcome::Discarded if who.is_namespace_init() => Why::NamespaceInit,
        Outcome::Handled if who.hup == Action::Default && who.hup_blocked => Why::ReadFromQueue,
        Outcome::Handled => Why::HandlerRan,
        Outcome::Pending if who.hup_blocked => Why::Blocks,
        Outcome::Pending if entry.state() == State::Stopped => Why::StillStopped,
        _ => Why::Undecided,
    }
}

fn why_passed_over(position: Position) -> Why {
    match position {
        Position::Departed => Why::LeftSession,
        Position::Outsider => Why::HoldsTerminal,
        Position::Shielded => Why::LeaderAlive,
        Position::Background => Why::NotForwarded,
        Position::NotKnown => Why::Undecided,
    }
}
