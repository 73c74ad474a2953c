//! Why a process outlived its terminal.

use crate::{
    analysis::{
        CloseKind, Outcome, Why,
        model::{Close, Entry, Link, Model},
        windows::REACTION,
    },
    signal::Signal,
    trace::{Action, State, Time},
};

pub struct Survival<'a> {
    pub why: Why,
    pub stopped_at: Option<&'a Entry>,
    /// The SIGHUP that it was sent, if any.
    pub hup: Option<&'a Link>,
}

/// `since` is when the story of the close began.
pub fn judge<'a>(model: &'a Model, entry: &'a Entry, close: &Close, since: Time) -> Survival<'a> {
    let hup = hup_since(entry, since);
    let (why, stopped_at) = match hup {
        Some((link, _)) if model.losses.touch(entry, link.time) => (Why::EventsLost, None),
        Some((_, outcome)) => (why_unharmed(entry, *outcome), None),
        None if model.losses.touch(entry, since.saturating_sub(REACTION)) => (Why::EventsLost, None),
        None if model.losses.touch_lifecycles(since) => (Why::EventsLost, None),
        None => why_not_signalled(model, entry, close, since),
    };
    Survival { why, stopped_at, hup: hup.map(|(link, _)| link) }
}

fn hup_since(entry: &Entry, since: Time) -> Option<&(Link, Outcome)> {
    entry.history().last_hup.as_ref().filter(|(link, _)| link.time >= since)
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

fn why_not_signalled<'a>(model: &'a Model, entry: &'a Entry, close: &Close, since: Time) -> (Why, Option<&'a Entry>) {
    let (process, session) = (&entry.who, &close.session);
    if process.sid != session.sid {
        let descends = entry.descends_from_session_of(&session.leader);
        return (if descends { Why::LeftSession } else { Why::HoldsTerminal }, None);
    }
    // The leader stands in for ancestors that have been forgotten.
    let leader = model.processes.find(&session.leader);
    let above = || model.processes.ancestors(entry).take_while(|above| above.who.sid == session.sid).chain(leader);
    let was_hung_up = |above: &Entry| hup_since(above, since).is_some_and(|(_, it)| *it != Outcome::AlreadyExiting);
    let left_with_it = |above: &Entry| {
        let ended = above.end.as_ref().is_some_and(|end| end.time >= since.saturating_sub(REACTION));
        close.hung_up && above.who.habits().is_some() && ended && above.status.is_some_and(|it| it.code().is_some())
    };
    let stopped_at = above().find(|above| was_hung_up(above) || left_with_it(above));
    let why = match (session.foreground, stopped_at) {
        (None, _) => Why::Undecided,
        (Some(group), _) if group == process.pgid => {
            let waits = leader.is_some_and(|leader| leader.alive) && session.ended_by == CloseKind::Hangup;
            if waits { Why::LeaderAlive } else { Why::Undecided }
        }
        (_, None) if session.ended_by == CloseKind::LeaderExit => Why::AfterLogout,
        (_, None) => Why::NotForwarded,
        (_, Some(above)) => why_it_stopped(model, entry, above, left_with_it(above)),
    };
    (why, stopped_at)
}

/// What was seen of the process at which the hangup stopped.
fn why_it_stopped(model: &Model, entry: &Entry, above: &Entry, left_normally: bool) -> Why {
    let history = above.history();
    let took_it = history.took(Signal::HUP).is_some();
    let held = matches!(history.last_hup, Some((_, Outcome::Pending | Outcome::Ignored)));
    let Some(habits) = above.who.habits().filter(|habits| habits.forwards) else {
        return if held && above.alive { Why::HeldAbove } else { Why::NotForwarded };
    };
    let acted_on_it = history.forwarded || (took_it && !above.alive && !(habits.re_raises && left_normally));
    let started_it = |job: &Entry| job.who.first_parent == above.who.pid && job.who.pgid == entry.who.pgid;
    let is_its_job = model.processes.ancestors(entry).chain([entry]).any(|job| started_it(job) && job.alive);
    match () {
        _ if acted_on_it && above.who.uid != 0 && above.who.uid != entry.who.uid => Why::OtherUser,
        _ if acted_on_it && is_its_job => Why::LeftOut,
        _ if !acted_on_it && left_normally && !habits.hangs_up_at_logout => Why::ShellLeftFirst,
        _ if held && above.alive => Why::HeldAbove,
        _ => Why::NotForwarded,
    }
}
