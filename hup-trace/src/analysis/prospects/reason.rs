//! Why a process outlives a hangup. This is the only place that decides it.

use crate::{
    analysis::{Escape, Outcome, model::Entry},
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

pub(super) fn why(entry: &Entry, sighup: Sighup, position: Position) -> Escape {
    match sighup {
        Sighup::Reached(outcome) => why_unharmed(entry, outcome),
        Sighup::NotKnown if entry.who.hup == Action::Ignore => Escape::Ignores,
        Sighup::NeverSent | Sighup::NotKnown => why_passed_over(position),
    }
}

fn why_unharmed(entry: &Entry, outcome: Outcome) -> Escape {
    let who = &entry.who;
    match outcome {
        Outcome::Ignored => Escape::Ignores,
        // A blocked signal is queued even if it is ignored, and then does nothing.
        Outcome::Discarded | Outcome::Pending if who.hup == Action::Ignore => Escape::Ignores,
        Outcome::Discarded if who.is_namespace_init() => Escape::NamespaceInit,
        Outcome::Handled if who.hup == Action::Default && who.hup_blocked => Escape::ReadFromQueue,
        Outcome::Handled => Escape::HandlerRan,
        Outcome::Pending if who.hup_blocked => Escape::Blocks,
        Outcome::Pending if entry.state() == State::Stopped => Escape::StillStopped,
        _ => Escape::Undecided,
    }
}

fn why_passed_over(position: Position) -> Escape {
    match position {
        Position::Departed => Escape::LeftSession,
        Position::Outsider => Escape::HoldsTerminal,
        Position::Shielded => Escape::LeaderAlive,
        Position::Background => Escape::NotForwarded,
        Position::NotKnown => Escape::Undecided,
    }
}
