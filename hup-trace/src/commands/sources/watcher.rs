//! Whether the `watch` that keeps a history is at work now.

use std::{
    thread,
    time::{Duration, Instant},
};

use nix::{
    errno::Errno,
    sys::{signal::kill, wait::waitpid},
    unistd::{ForkResult, Pid, fork},
};

use crate::{
    history::{Break, Span, Stored},
    machine::{self, processes},
    trace::{Identity, Moment, SECOND, Time},
};

/// A watcher that has not caught up in this long is taken to be stopped or stuck.
const PATIENCE: Duration = Duration::from_secs(2);
/// A watcher at work writes to its ledger twice in this time.
const SILENCE: Time = 120 * SECOND;
const POLL: Duration = Duration::from_millis(10);

/// Lets the last span reach until now, if its watcher shows that it has dealt with all that has happened.
/// Returns whether that watcher is alive.
pub fn confirm(history: &mut Stored, boot: &str) -> bool {
    let asked = Moment::now();
    let is_open = |span: &Span| span.ended_by == Break::Untold;
    let Some(last) = history.spans.last() else { return false };
    let is_seen = is_running(last, boot);
    // From inside a container, only its work shows that a watcher outside is alive.
    let has_worked_lately = last.worked.is_some_and(|worked| asked.since(worked) < SILENCE);
    let may_be_outside = is_open(last) && last.boot == boot && has_worked_lately && machine::is_in_container();
    if !is_seen && !may_be_outside {
        return false;
    }
    let (number, mut is_current) = (last.number, !is_open(last) || last.worked.is_none());
    let deadline = Instant::now() + PATIENCE;
    while !is_current && Instant::now() < deadline {
        make_event();
        thread::sleep(POLL);
        history.refresh();
        is_current = history.spans.last().is_some_and(|last| {
            last.number >= number && (!is_open(last) || last.worked.is_some_and(|worked| worked >= asked))
        });
    }
    if let Some(last) = history.spans.last_mut().filter(|last| is_open(last)) {
        if is_current {
            last.until = Moment::FOR_EVER;
        } else if is_seen {
            last.ended_by = Break::Stalled;
        }
    }
    is_seen || is_current
}

/// An idle watcher sleeps until something happens.
fn make_event() {
    // SAFETY: the child calls nothing but _exit.
    match unsafe { fork() } {
        // SAFETY: _exit has no preconditions.
        Ok(ForkResult::Child) => unsafe { libc::_exit(0) },
        Ok(ForkResult::Parent { child }) => _ = waitpid(child, None),
        Err(_) => {}
    }
}

fn is_running(span: &Span, boot: &str) -> bool {
    let Identity(pid, start) = span.watcher;
    if span.ended_by == Break::Stopped || span.boot != boot {
        return false;
    }
    match processes::stat(pid) {
        Some(stat) => stat.starttime == start && stat.state != 'Z',
        // /proc may hide other users' processes. Signal 0 only asks.
        None => i32::try_from(pid).is_ok_and(|pid| pid > 0 && kill(Pid::from_raw(pid), None) == Err(Errno::EPERM)),
    }
}
