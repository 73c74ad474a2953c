//! Why a process ended.

use super::dead_terminal;
use crate::{
    analysis::{
        Basis, Cause, DeathCause, Judged, LOST, inferred,
        model::{Close, Death, End, Entry, Event, Link, Model, Sent, Step, Taken},
        observed,
        windows::{KNOCK_ON, REACTION, SHUTDOWN, SLOW_SHUTDOWN},
    },
    programs::Role,
    signal::{DefaultAction, Signal},
    trace::{Exit, Time},
};

/// An exit, and all that is known at that moment.
pub struct Ending<'a> {
    pub exit: &'a Exit,
    pub entry: &'a Entry,
    pub model: &'a Model,
    /// The close that it is going through, or has outlived.
    pub close: Option<&'a Close>,
}

impl Ending<'_> {
    pub(super) fn since(&self, time: Time) -> Time {
        self.exit.time.saturating_sub(time)
    }

    pub(super) fn failed(&self) -> bool {
        self.exit.status.0 != 0
    }

    /// The death of a child, in a close, that came just before.
    pub fn bereavement(&self) -> Option<&Link> {
        let child = self.entry.history().bereaved.as_ref()?;
        (self.close.is_some() && self.since(child.time) <= KNOCK_ON).then_some(child)
    }
}

pub(super) fn unexplained(cause: Judged<DeathCause>) -> Death {
    Death::new(cause, None, None)
}

pub fn judge(ending: &Ending) -> Death {
    let in_doubt = ending.model.losses.touch(ending.entry, ending.exit.time.saturating_sub(SLOW_SHUTDOWN));
    let killer = ending.entry.history().killer.as_ref();
    let killer = killer.filter(|link| link.sent().map(|sent| sent.signal) == ending.exit.status.signal());
    let death = match (ending.exit.status.signal(), killer) {
        (Some(_), Some(killer)) => killed(ending, killer, in_doubt),
        _ if in_doubt => unexplained(observed(DeathCause::Unknown, LOST)),
        (Some(_), None) => unexplained(observed(DeathCause::Unknown, "the signal that killed it is not in the trace")),
        (None, _) => exited(ending),
    };
    Death { logind_kills: ending.model.logind_kills(&ending.entry.who), ..death }
}

fn killed(ending: &Ending, killer: &Link, in_doubt: bool) -> Death {
    let (death, Some(sent)) = (of_signal(killer), killer.sent()) else { return of_signal(killer) };
    let by_itself = sent.via.is_some() && sent.actor.as_ref().is_some_and(|actor| actor.pid == sent.target.pid);
    match death.cause.value {
        DeathCause::Unknown if ending.exit.oom_victim && sent.may_be_oom_kill() => {
            let evidence = "the kernel sent SIGKILL, and marked it as the OOM killer's victim";
            // Only the exit shows it, and systemd may have acted on the kill already.
            sent.cause.set(Some(observed(Cause::OutOfMemory, evidence)));
            Death::new(observed(DeathCause::OutOfMemory, evidence), None, Some(killer.clone()))
        }
        DeathCause::Kill if by_itself && in_doubt => unexplained(observed(DeathCause::Unknown, LOST)),
        // Programs pass on how their work ended by dying of the same signal.
        DeathCause::Kill if by_itself => broken_pipe(ending).or_else(|| with_child(ending)).unwrap_or(death),
        _ => death,
    }
}

/// The death that this signal is the cause of, whether it killed or a handler exited on it.
pub fn of_signal(link: &Link) -> Death {
    // A signal that a process raises again is the one that it took.
    let is_first = |step: &&Step| step.sent().is_none_or(|sent| sent.cause().value != Cause::ReRaise);
    let Some((step, sent)) = link.chain().find(is_first).and_then(|step| Some((step, step.sent()?))) else {
        return unexplained(observed(DeathCause::Unknown, LOST));
    };
    let by_itself = sent.actor.as_ref().is_some_and(|actor| actor.pid == sent.target.pid);
    let after_oom = step.chain().filter_map(Step::sent).any(Sent::may_be_oom_kill);
    let cleanup = step.unit_stop().filter(|stop| {
        !after_oom && stop.target.login_session().is_some() && stop.target.process.cgroup == sent.target.process.cgroup
    });
    let actor = sent.actor.clone();
    let (cause, actor, evidence) = match (sent.cause().value, sent.signal) {
        _ if cleanup.is_some() => {
            let systemd = cleanup.and_then(|stop| stop.actor.clone());
            (DeathCause::SessionCleanup, systemd, "systemd signalled the processes in the scope of its login session")
        }
        (Cause::ParentDeath, _) => {
            (DeathCause::ParentDeath, actor, "it had asked for this signal with PR_SET_PDEATHSIG")
        }
        (Cause::TerminalHangup | Cause::LeaderExit | Cause::TerminalDetach | Cause::OrphanedGroup, Signal::HUP) => {
            (DeathCause::Hangup, actor, "the kernel sent it SIGHUP")
        }
        (Cause::Forward | Cause::Logout, Signal::HUP) => (DeathCause::Hangup, actor, "a hangup was passed on to it"),
        (Cause::BrokenPipe, _) => {
            let reader = step.because.as_ref().map(|exit| exit.subject().clone());
            (DeathCause::BrokenPipe, reader, "the kernel sent it SIGPIPE as it wrote")
        }
        (Cause::NamespaceExit, _) => (DeathCause::NamespaceExit, actor, "its init's exit sent it SIGKILL"),
        (Cause::CgroupKill, _) => (DeathCause::CgroupKill, actor, "a write to cgroup.kill sent it SIGKILL"),
        (Cause::Keyboard, _) => (DeathCause::Keyboard, None, "its terminal sent it the signal of a key"),
        (Cause::Fault, _) => (DeathCause::Crash, None, "the kernel sent it the signal of a fault"),
        (Cause::Armed, _) => (DeathCause::Armed, None, "a timer or a notification sent the signal"),
        (Cause::Kill, signal) if by_itself && signal.is_crash() => (DeathCause::Crash, None, "it aborted itself"),
        (Cause::Kill | Cause::Logout, _) => (DeathCause::Kill, actor, "a system call sent it the signal"),
        // Whether it was typed or part of a logout, it is no hangup.
        (Cause::Unknown, signal) if sent.via.is_some() && signal != Signal::HUP && !by_itself => {
            (DeathCause::Kill, actor, "a system call sent it the signal")
        }
        _ => (DeathCause::Unknown, None, sent.cause().evidence),
    };
    let is_direct = std::ptr::eq(step, &**link) && cause != DeathCause::SessionCleanup;
    let basis = if is_direct { sent.cause().basis } else { Basis::Inferred };
    Death::new(Judged { value: cause, basis, evidence }, actor, Some(link.clone()))
}

fn exited(ending: &Ending) -> Death {
    let handlers = || ending.entry.history().taken.iter().filter(|taken| asks_to_exit(taken, ending.entry));
    let slow = || {
        let evidence = "it had handled a signal within the last minute, and may or may not have been shutting down";
        let taken = handlers().find(|taken| is_shutdown(taken) && ending.since(taken.time) <= SLOW_SHUTDOWN)?;
        Some(Death { chain: Some(taken.link.clone()), ..unexplained(observed(DeathCause::Unknown, evidence)) })
    };
    let latest = handlers().filter_map(|taken| Some((taken.time, on_handler(ending, taken)?)));
    (latest.max_by_key(|(time, _)| *time).map(|(_, death)| death))
        .or_else(|| broken_pipe(ending))
        .or_else(|| with_child(ending))
        .or_else(|| dead_terminal::judge(ending))
        .or_else(|| end_of_input(ending))
        .or_else(slow)
        .unwrap_or(unexplained(observed(DeathCause::Own, "it called exit, and nothing that was seen led to that")))
}

/// An interactive shell shrugs off all but a hangup and its own alarm.
pub fn asks_to_exit(taken: &Taken, entry: &Entry) -> bool {
    match taken.signal.number() {
        libc::SIGHUP => true,
        libc::SIGALRM => entry.who.habits().is_some(),
        _ if entry.who.habits().is_some() => false,
        libc::SIGTERM | libc::SIGINT | libc::SIGQUIT => true,
        _ => {
            let cause = taken.link.sent().map(|sent| sent.cause().value);
            cause == Some(Cause::ParentDeath) && taken.signal.default_action() == DefaultAction::Terminate
        }
    }
}

/// Ctrl-C often only cancels a line, and an alarm only ticks.
fn is_shutdown(taken: &Taken) -> bool {
    !matches!(taken.signal.number(), libc::SIGINT | libc::SIGQUIT | libc::SIGALRM)
}

fn on_handler(ending: &Ending, taken: &Taken) -> Option<Death> {
    let (elapsed, process) = (ending.since(taken.time), &ending.exit.process);
    let evidence = if taken.signal == Signal::HUP && process.hup_blocked && !taken.was_blocked && elapsed > SHUTDOWN {
        "it exited with SIGHUP still masked, as it is inside the handler"
    } else if ending.exit.status.code().map(i32::from) == Some(128 + taken.signal.number()) {
        "its handler took the signal, and its exit status names that signal"
    } else if elapsed <= if is_shutdown(taken) { SHUTDOWN } else { KNOCK_ON } {
        "it exited soon after its handler took the signal"
    } else {
        return None;
    };
    let death = of_signal(&taken.link);
    let cause = match death.cause.value {
        DeathCause::Armed if taken.signal.number() == libc::SIGALRM => {
            inferred(DeathCause::IdleTimeout, "the shell's own alarm went off at its prompt, and it exited at once")
        }
        DeathCause::Unknown => death.cause,
        value => inferred(value, evidence),
    };
    Some(Death { cause, ..death })
}

fn broken_pipe(ending: &Ending) -> Option<Death> {
    let write = ending.entry.history().broken_pipe.as_ref()?;
    let soon = ending.since(write.time) <= if ending.failed() { REACTION } else { KNOCK_ON };
    let cause = inferred(DeathCause::BrokenPipe, "it exited just after a write to a pipe that nothing read");
    soon.then(|| Death { cause, ..of_signal(write) })
}

/// A wrapper, or a script, that fails because its command has died.
fn with_child(ending: &Ending) -> Option<Death> {
    let (child, who) = (ending.bereavement()?, &ending.entry.who);
    let Event::Exit { cause, actor, .. } = &child.event else { return None };
    let follows = ending.failed() || matches!(who.role(), Some(Role::Relay | Role::Wrapper));
    (follows && who.habits().is_none() && *cause != DeathCause::Own).then(|| {
        Death::new(
            inferred(*cause, "it ended as soon as its child had died of this"),
            actor.clone(),
            Some(child.clone()),
        )
    })
}

fn end_of_input(ending: &Ending) -> Option<Death> {
    let writer = ending.model.pipes.last_to_leave(ending.entry.streams.pipes[0], End::Writing)?;
    (writer.leads_to_close() && ending.since(writer.time) <= KNOCK_ON).then(|| {
        let cause = inferred(DeathCause::BrokenPipe, "it exited as soon as the process that wrote its input had died");
        Death::new(cause, Some(writer.subject().clone()), Some(writer.clone()))
    })
}
