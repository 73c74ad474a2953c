//! What a signal did to its target.

use crate::{
    analysis::{
        Clue, Judged, Outcome, inferred,
        model::{Entry, Model, Queued},
        observed,
    },
    arch::Call,
    signal::{DefaultAction, Signal},
    trace::{Action, Deliver, Exit, Generate, Queueing, State},
};

pub const LOST: Judged<Outcome> = observed(Outcome::Unknown, Clue::EventsLost);
pub const NOT_SEEN: Judged<Outcome> = observed(Outcome::Unknown, Clue::OnlyQueued);
pub const CANCELLED: Judged<Outcome> = inferred(Outcome::Discarded, Clue::Cancelled);
pub const READ_FROM_QUEUE: Judged<Outcome> = inferred(Outcome::Handled, Clue::ReadFromQueue);
pub const BOUND_FOR_HANDLER: Judged<Outcome> = inferred(Outcome::Handled, Clue::QueuedForHandler);
const LIKE_THOSE_BEFORE: Judged<Outcome> = inferred(Outcome::Handled, Clue::AlikeWereRead);
const KILLED_AT_ONCE: Judged<Outcome> = observed(Outcome::Killed, Clue::GroupExitCode);
const NAMESPACE_INIT: Judged<Outcome> = observed(Outcome::Discarded, Clue::InitTakesNoDefault);

const UNKNOWN_RESULT: Judged<Outcome> = observed(Outcome::Unknown, Clue::UnknownResult);
const IGNORED: Judged<Outcome> = observed(Outcome::Ignored, Clue::SigIgn);
const IGNORED_BY_DEFAULT: Judged<Outcome> = observed(Outcome::Ignored, Clue::IgnoredByDefault);
const NOT_STOPPED: Judged<Outcome> = observed(Outcome::NoEffect, Clue::NotStopped);

/// `None` if the signal is in the queue, and what happens next decides.
pub fn at_generation(event: &Generate, target: &Entry, recent_loss: bool) -> Option<Judged<Outcome>> {
    let state = &event.target_state;
    if event.result == Queueing::Unknown {
        return Some(UNKNOWN_RESULT);
    }
    if kills_at_once(event, target) {
        return Some(KILLED_AT_ONCE);
    }
    if state.dying.is_some() || target.status.is_some() {
        return Some(observed(Outcome::AlreadyExiting, Clue::AlreadyExiting));
    }
    // The flag stays up until the target runs, so a second SIGCONT can find it too.
    if state.woken.is_some() && state.woken != target.activity().resumed_after_sleeps {
        let resumed = observed(Outcome::Resumed, Clue::MarkedContinued);
        return Some(if recent_loss { LOST } else { resumed });
    }
    Some(match event.result {
        Queueing::Queued if event.tallied => without_delivery(event),
        Queueing::Queued => return None,
        Queueing::Unknown => UNKNOWN_RESULT,
        Queueing::AlreadyPending => observed(Outcome::Merged, Clue::AlreadyPending),
        Queueing::Overflowed => observed(Outcome::Discarded, Clue::QueueFull),
        Queueing::Ignored => match (state.action, event.signal.default_action()) {
            (Action::Ignore, _) => IGNORED,
            (Action::Default, DefaultAction::Continue) if recent_loss => LOST,
            (Action::Default, DefaultAction::Continue) => NOT_STOPPED,
            (Action::Default, DefaultAction::Ignore) => IGNORED_BY_DEFAULT,
            (Action::Default, _) if state.unkillable => NAMESPACE_INIT,
            _ => observed(Outcome::Unknown, Clue::NotQueued),
        },
    })
}

/// For a queued signal whose delivery the trace will not show.
fn without_delivery(event: &Generate) -> Judged<Outcome> {
    let state = &event.target_state;
    match state.action {
        _ if state.stopped => NOT_SEEN,
        Action::Handler if !state.blocked => BOUND_FOR_HANDLER,
        // A standard signal is queued only if none is pending.
        Action::Handler if !event.signal.queues() => BOUND_FOR_HANDLER,
        _ if state.blocked && !event.signal.queues() => LIKE_THOSE_BEFORE,
        _ => NOT_SEEN,
    }
}

/// A default action that kills is carried out as the signal is sent; the target then sees only SIGKILL.
fn kills_at_once(event: &Generate, target: &Entry) -> bool {
    let dies_of_it = event.target_state.dying.is_some_and(|status| status.signal() == Some(event.signal));
    let was_alive = target.activity().killer.is_none() && target.status.is_none();
    dies_of_it && was_alive && event.result == Queueing::Queued
}

pub fn at_delivery(event: &Deliver) -> Judged<Outcome> {
    match (event.action, event.signal.default_action()) {
        (Action::Handler, _) => observed(Outcome::Handled, Clue::Delivered),
        (Action::Ignore, _) => IGNORED,
        (_, DefaultAction::Ignore) => IGNORED_BY_DEFAULT,
        (_, DefaultAction::Continue) => NOT_STOPPED,
        _ if event.unkillable && event.signal != Signal::STOP && event.signal != Signal::KILL => NAMESPACE_INIT,
        (_, DefaultAction::Terminate) => observed(Outcome::Killed, Clue::DefaultKills),
        (_, DefaultAction::Stop) => match event.orphaned {
            Some(true) => inferred(Outcome::Discarded, Clue::OrphanedCannotStop),
            orphaned if orphaned == Some(false) || event.signal == Signal::STOP => {
                observed(Outcome::Stopped, Clue::DefaultStops)
            }
            _ => observed(Outcome::Unknown, Clue::GroupTooLarge),
        },
    }
}

/// For a signal that had not been delivered when its target exited.
pub fn at_exit(queued: &Queued, exit: &Exit, has_killer: bool) -> Judged<Outcome> {
    match (queued.signal.is_in(exit.pending), queued.blocked) {
        _ if exit.status.signal() == Some(queued.signal) && !has_killer => inferred(Outcome::Killed, Clue::DiedOfIt),
        (true, true) => observed(Outcome::Pending, Clue::BlockedAtExit),
        (true, false) if queued.stopped => observed(Outcome::Pending, Clue::StoppedAtExit),
        (true, false) => observed(Outcome::AlreadyExiting, Clue::ExitedFirst),
        (false, true) if !queued.to_thread => READ_FROM_QUEUE,
        (false, _) => NOT_SEEN,
    }
}

/// For a signal that had not been delivered when /proc was read.
pub fn at_census(queued: &Queued, state: State, pending: u64, ignored: u64) -> Judged<Outcome> {
    let job_control = matches!(queued.signal.default_action(), DefaultAction::Stop | DefaultAction::Continue);
    if queued.signal.is_in(pending) {
        let evidence = match state {
            State::Stopped => Clue::PendingWhileStopped,
            _ if queued.blocked => Clue::PendingWhileBlocked,
            _ => Clue::PendingInProc,
        };
        observed(Outcome::Pending, evidence)
    } else if queued.signal.is_in(ignored) {
        inferred(Outcome::Discarded, Clue::IgnoredSince)
    } else if queued.blocked && !job_control {
        READ_FROM_QUEUE
    } else {
        // An untraced stop signal or SIGCONT may have cancelled it.
        NOT_SEEN
    }
}

/// What SIGHUP would do to it, by what /proc shows.
pub fn of_a_hangup_now(model: &Model, entry: &Entry) -> Outcome {
    let who = &entry.who;
    // For as long as sigwait waits, the kernel unblocks the signals that it waits for.
    let is_in_sigwait = model.call_of(entry).is_some_and(|(call, _)| call == Call::Sigwait);
    match who.hup {
        Action::Ignore => Outcome::Ignored,
        Action::Handler => Outcome::Handled,
        Action::Default if who.hup_blocked => Outcome::Pending,
        Action::Default if is_in_sigwait => Outcome::Unknown,
        Action::Default if who.is_namespace_init() => Outcome::Discarded,
        Action::Default => Outcome::Killed,
    }
}
