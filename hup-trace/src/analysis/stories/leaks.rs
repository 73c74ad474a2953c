//! Where a signal stopped on its way down through wrappers, and who was left running.

use crate::{
    analysis::{
        Cause, DeathCause,
        model::{Entry, Event, Link, Model, Who},
        windows::AT_ONCE,
    },
    programs::Role,
    signal::Signal,
    trace::Time,
};

/// The place where a signal stopped, above a process that runs on.
#[derive(Clone, Debug, PartialEq)]
pub struct Stoppage {
    /// The process that the signal ended, and that passed nothing on.
    pub process: Who,
    /// Its exit. The chain leads back from here to whoever sent the first signal.
    pub end: Link,
    /// The signal as it came to that process, and not as the process raised it again.
    pub arrival: Link,
    pub signal: Signal,
}

/// For a living process: where the signal stopped that ended a process above it.
///
/// `None` if its parent exited by itself, as a daemon's does; if a close was behind it, which makes it a
/// survivor; if it was itself sent the signal; or if a loss may hide that it was.
pub fn follow(model: &Model, entry: &Entry) -> Option<Stoppage> {
    let stoppage = follow_any(model, entry)?;
    let above = &stoppage.process;
    let is_close = stoppage.end.leads_to_close() || (above.leader && above.has_terminal());
    // An ssh server means its connections to outlive it.
    if is_close || above.role() == Some(Role::SshServer) {
        return None;
    }
    Some(stoppage)
}

/// As [`follow`], whether or not a terminal closed with it.
pub(super) fn follow_any(model: &Model, entry: &Entry) -> Option<Stoppage> {
    let mut left = vec![entry];
    for above in model.processes.ancestors(entry) {
        if !above.alive {
            let stoppage = ended_by_signal(above)?;
            let since = began(&stoppage);
            let may_have_got_it =
                |below: &&Entry| was_sent(below, stoppage.signal, since) || model.losses.touch(below, since);
            if left.iter().any(may_have_got_it) {
                return None;
            }
            return Some(stoppage);
        }
        if begins_another_job(above, left.last()?) {
            return None;
        }
        left.push(above);
    }
    None
}

/// What is typed into a shell, or runs in a terminal of its own, is no part of the job that opened that.
fn begins_another_job(parent: &Entry, child: &Entry) -> bool {
    let has_own_terminal = child.who.sid != parent.who.sid && child.who.has_terminal();
    has_own_terminal || parent.who.habits().is_some()
}

fn ended_by_signal(dead: &Entry) -> Option<Stoppage> {
    let end = dead.end.as_ref()?;
    let Event::Exit { cause, status, .. } = &end.event else { return None };
    // It may have come to the end of its work, some time after a handler ran.
    if status.signal().is_none() && matches!(cause, DeathCause::Own | DeathCause::Unknown) {
        return None;
    }
    let mut arrival = end.because.as_ref()?;
    while arrival.sent()?.cause().value == Cause::ReRaise {
        arrival = arrival.because.as_ref()?;
    }
    let signal = arrival.sent()?.signal;
    Some(Stoppage { process: dead.who.clone(), end: end.clone(), arrival: arrival.clone(), signal })
}

/// A signal to a group reaches its members one after another, so another may have had it a moment sooner.
fn began(stoppage: &Stoppage) -> Time {
    let first = stoppage.arrival.chain().last().unwrap_or(&stoppage.arrival);
    first.time.saturating_sub(AT_ONCE)
}

/// Whether it was sent that signal, or another that asks it to end in its place.
fn was_sent(entry: &Entry, signal: Signal, since: Time) -> bool {
    last_request(entry, signal).is_some_and(|request| request.time >= since)
}

/// The last time that it was sent `signal`, or any signal that asks a process to end.
pub(super) fn last_request(entry: &Entry, signal: Signal) -> Option<&Link> {
    let history = entry.history();
    let taken = history.taken.iter().map(|taken| &taken.link);
    let queued = history.queue.iter().map(|queued| &queued.link);
    let hup = history.last_hup.iter().map(|(link, _)| link);
    let asks_to_end = |link: &&Link| {
        link.sent().is_some_and(|sent| {
            sent.signal == signal
                || matches!(sent.signal.number(), libc::SIGHUP | libc::SIGINT | libc::SIGQUIT | libc::SIGTERM)
        })
    };
    taken.chain(queued).chain(hup).chain(&history.killer).filter(asks_to_end).max_by_key(|link| link.time)
}
