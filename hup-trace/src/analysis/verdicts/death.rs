//! Why a process ended.

use super::{dead_terminal, evidence::ExitEvidence, fatal_signal};
use crate::{
    analysis::{
        Cause, Clue, DeathCause, LOST, inferred,
        model::{Death, Detail, Entry, Event, Fault, Link, PipeEnd, Sent, Step, Taken, UnitStop},
        observed,
        windows::{KNOCK_ON, REACTION, SLOW_TIDY_UP, TIDY_UP},
    },
    programs::Role,
    signal::{DefaultAction, Signal},
    trace::{Seccomp, SeccompMode, Status},
};

pub fn judge(evidence: &ExitEvidence) -> Death {
    let mut death = match evidence.exit.status.signal() {
        Some(signal) => died_of(evidence, signal),
        None => exited(evidence),
    };
    if let Some(own) = end_of_sudos_own_terminal(evidence, &death) {
        return own;
    }
    if let Some(shutdown) = in_shutdown(evidence, &death) {
        return shutdown;
    }
    death.detail = death.detail.or_else(|| fault(evidence));
    death
}

fn fault(evidence: &ExitEvidence) -> Option<Detail> {
    let status = evidence.exit.status;
    let killer = evidence.entry.activity().killer.as_ref()?.sent()?;
    let Some(Detail::Fault(fault)) = &killer.detail else { return None };
    if status.signal() != Some(killer.signal) {
        return None;
    }
    Some(Detail::Fault(Box::new(Fault { core_dumped: status.dumped_core(), ..(**fault).clone() })))
}

/// The exit as a step, to which whatever it sets off will link.
pub fn as_step(evidence: &ExitEvidence, death: &Death) -> Link {
    let exit = Event::Exit {
        process: evidence.entry.who.clone(),
        status: evidence.exit.status,
        cause: death.cause.value,
        actor: death.actor.clone(),
    };
    // Even an exit that is blamed on nothing carries a close on, if it comes with a child's death in that.
    let because = death.chain.as_ref().or_else(|| child_lost_in_close(evidence));
    let instigator = because.and_then(|step| step.instigator.clone());
    Step::new(evidence.exit.time, exit, because.cloned(), instigator)
}

fn unknown(why: Clue) -> Death {
    Death::without_chain(observed(DeathCause::Unknown, why))
}

/// This step may or may not have led to the exit.
fn unknown_after(step: &Link, why: Clue) -> Death {
    Death { chain: Some(step.clone()), ..unknown(why) }
}

/// Whether an event that would explain the exit may have been lost.
fn is_in_doubt(evidence: &ExitEvidence) -> bool {
    evidence.model.losses.touch(evidence.entry, evidence.exit.time.saturating_sub(SLOW_TIDY_UP))
}

fn died_of(evidence: &ExitEvidence, signal: Signal) -> Death {
    let Some(killer) = &evidence.entry.activity().killer else { return without_signal(evidence) };
    let Some(sent) = killer.sent().filter(|sent| sent.signal == signal) else { return without_signal(evidence) };
    let death = fatal_signal::judge(killer);
    match death.cause.value {
        DeathCause::Kill if sent.is_to_itself() && is_in_doubt(evidence) => unknown(LOST),
        // Programs pass on how their work ended by dying of the same signal.
        DeathCause::Kill if sent.is_to_itself() => {
            broken_pipe(evidence).or_else(|| with_child(evidence)).unwrap_or(death)
        }
        DeathCause::Crash => {
            let led_to_it = crash_in_close(evidence).or_else(|| dead_terminal::judge_crash(evidence));
            let may_pass_it_on = sent.is_to_itself() && sent.detail.is_none();
            led_to_it.or_else(|| if may_pass_it_on { with_child(evidence) } else { None }).unwrap_or(death)
        }
        _ => death,
    }
}

/// Its status names a signal, and none was seen.
fn without_signal(evidence: &ExitEvidence) -> Death {
    let exit = evidence.exit;
    if let Some(seccomp) = exit.seccomp
        && is_seccomp_kill(&seccomp, exit.status)
    {
        let cause = observed(DeathCause::Seccomp, Clue::SeccompWithoutSignal);
        return Death { detail: Some(Detail::ForbiddenCall(seccomp.syscall)), ..Death::without_chain(cause) };
    }
    if is_in_doubt(evidence) {
        return unknown(LOST);
    }
    if let Some(tracer) = exit.tracer {
        let cause = inferred(DeathCause::Tracer, Clue::TracedWithoutSignal);
        let tracer = evidence.model.processes.get(tracer.pid).map(|tracer| tracer.who.clone());
        return Death::new(cause, tracer, None);
    }
    unknown(Clue::SignalUnseen)
}

/// Older kernels have no mode for a thread that they have killed, but make up a status of their own.
fn is_seccomp_kill(seccomp: &Seccomp, status: Status) -> bool {
    let made_up = match seccomp.mode {
        SeccompMode::Dead => return true,
        SeccompMode::Strict => libc::SIGKILL,
        SeccompMode::Filter => libc::SIGSYS,
        SeccompMode::Unknown => return false,
    };
    !seccomp.took_signal && status.signal() == Signal::new(made_up)
}

fn exited(evidence: &ExitEvidence) -> Death {
    if is_in_doubt(evidence) {
        return unknown(LOST);
    }
    let own = observed(DeathCause::Own, Clue::CalledExit);
    exit_on_signal(evidence)
        .or_else(|| broken_pipe(evidence))
        .or_else(|| with_child(evidence))
        .or_else(|| dead_terminal::judge(evidence))
        .or_else(|| end_of_input(evidence))
        .or_else(|| slow_shutdown(evidence))
        .or_else(|| failure_after_child(evidence))
        .unwrap_or(Death::without_chain(own))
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

/// The signals that asked it to exit and that a handler took, the latest first.
fn handled<'a>(evidence: &'a ExitEvidence) -> impl Iterator<Item = &'a Taken> {
    evidence.entry.activity().taken.iter().rev().filter(|taken| asks_to_exit(taken, evidence.entry))
}

/// Ctrl-C often only cancels a line, and an alarm only ticks.
fn allows_time_to_tidy_up(taken: &Taken) -> bool {
    !matches!(taken.signal.number(), libc::SIGINT | libc::SIGQUIT | libc::SIGALRM)
}

fn is_soon_after(evidence: &ExitEvidence, taken: &Taken) -> bool {
    evidence.since(taken.time) <= if allows_time_to_tidy_up(taken) { TIDY_UP } else { KNOCK_ON }
}

/// A handler runs with its own signal masked.
fn is_inside_hup_handler(evidence: &ExitEvidence, taken: &Taken) -> bool {
    taken.signal == Signal::HUP && evidence.exit.process.hup_blocked && !taken.was_blocked
}

fn exit_on_signal(evidence: &ExitEvidence) -> Option<Death> {
    handled(evidence).find_map(|taken| {
        let is_soon = is_soon_after(evidence, taken);
        let why = if is_inside_hup_handler(evidence, taken) && !is_soon {
            Clue::ExitInsideHandler
        } else if code_names(evidence.exit.status, taken.signal) {
            Clue::StatusNamesSignal
        } else if is_soon {
            Clue::ExitAfterHandler
        } else {
            return None;
        };
        Some(blame(taken, why))
    })
}

/// A program that tidies up after a close often trips over the dead terminal.
fn crash_in_close(evidence: &ExitEvidence) -> Option<Death> {
    let taken = handled(evidence).find(|taken| is_soon_after(evidence, taken) && taken.link.leads_to_close())?;
    Some(blame(taken, Clue::CrashAfterHandler))
}

fn blame(taken: &Taken, why: Clue) -> Death {
    let mut death = fatal_signal::judge(&taken.link);
    death.cause = match death.cause.value {
        DeathCause::Armed if taken.signal.number() == libc::SIGALRM => {
            inferred(DeathCause::IdleTimeout, Clue::ShellAlarm)
        }
        DeathCause::Unknown => death.cause,
        cause => inferred(cause, why),
    };
    death
}

/// As a shell reports a death: 128 and the signal's number.
fn code_names(status: Status, signal: Signal) -> bool {
    status.code().map(i32::from) == Some(128 + signal.number())
}

/// SIGHUP also means "reload", so it casts doubt only for a while. SIGTERM means nothing else.
fn slow_shutdown(evidence: &ExitEvidence) -> Option<Death> {
    let is_recent = |taken: &Taken| allows_time_to_tidy_up(taken) && evidence.since(taken.time) <= SLOW_TIDY_UP;
    let taken = handled(evidence).find(|taken| taken.signal == Signal::TERM || is_recent(taken))?;
    Some(unknown_after(&taken.link, Clue::HandledEarlier))
}

fn broken_pipe(evidence: &ExitEvidence) -> Option<Death> {
    let write = evidence.entry.activity().broken_pipe.as_ref()?;
    if evidence.since(write.time) > if evidence.failed() { REACTION } else { KNOCK_ON } {
        return None;
    }
    let cause = inferred(DeathCause::BrokenPipe, Clue::ExitAfterBrokenPipe);
    Some(Death { cause, ..fatal_signal::judge(write) })
}

fn end_of_input(evidence: &ExitEvidence) -> Option<Death> {
    let writer = evidence.model.pipes.last_to_leave(evidence.entry.streams.pipes[0], PipeEnd::Writing)?;
    if !writer.leads_to_close() || evidence.since(writer.time) > KNOCK_ON {
        return None;
    }
    let cause = inferred(DeathCause::BrokenPipe, Clue::ExitAfterWriterDied);
    Some(Death::new(cause, Some(writer.subject().clone()), Some(writer.clone())))
}

fn child_lost_in_close<'a>(evidence: &'a ExitEvidence) -> Option<&'a Link> {
    let child = evidence.entry.activity().last_child_death.as_ref()?;
    if evidence.close.is_none() || !child.leads_to_close() || evidence.since(child.time) > KNOCK_ON {
        return None;
    }
    Some(child)
}

/// A wrapper, or a script, that ends because its command has died.
fn with_child(evidence: &ExitEvidence) -> Option<Death> {
    let who = &evidence.entry.who;
    let child = evidence.entry.activity().last_child_death.as_ref()?;
    let Event::Exit { cause, actor, status, .. } = &child.event else { return None };
    if who.habits().is_some() || *cause == DeathCause::Own || evidence.since(child.time) > KNOCK_ON {
        return None;
    }
    let own_status = evidence.exit.status;
    let passes_on_status = match status.signal() {
        Some(signal) => own_status.signal() == Some(signal) || code_names(own_status, signal),
        None => evidence.failed() && own_status == *status,
    };
    let is_wrapper = matches!(who.role(), Some(Role::Relay | Role::Wrapper));
    let follows_in_close = child_lost_in_close(evidence).is_some() && (evidence.failed() || is_wrapper);
    if !passes_on_status && !follows_in_close {
        return None;
    }
    let cause = inferred(*cause, Clue::EndAfterChild);
    Some(Death::new(cause, actor.clone(), Some(child.clone())))
}

/// A parent that raises an error because a worker has gone looks like one that fails on its own.
fn failure_after_child(evidence: &ExitEvidence) -> Option<Death> {
    let child = evidence.entry.activity().last_child_death.as_ref()?;
    let was_own_exit = matches!(child.event, Event::Exit { cause: DeathCause::Own, .. });
    if !evidence.failed()
        || was_own_exit
        || evidence.entry.who.habits().is_some()
        || evidence.since(child.time) > TIDY_UP
    {
        return None;
    }
    Some(unknown_after(child, Clue::FailureAfterChild))
}

/// With `use_pty`, sudo's child leads a terminal that sudo closes once the command has ended.
fn end_of_sudos_own_terminal(evidence: &ExitEvidence, death: &Death) -> Option<Death> {
    let monitor = &evidence.entry.who;
    if !matches!(death.cause.value, DeathCause::Hangup | DeathCause::DeadTerminal) || !monitor.is_sudo() {
        return None;
    }
    let hangup = &evidence.entry.activity().hangup.as_ref()?.link;
    let closer = hangup.sent()?.actor.as_ref()?;
    let closed_by_parent = closer.is_sudo() && closer.pid == monitor.first_parent;
    let was_made_to = hangup.because.as_ref().is_some_and(|step| !step.is_own_exit());
    if !closed_by_parent || was_made_to {
        return None;
    }
    let mut children = evidence.model.processes.all().filter(|other| other.who.first_parent == monitor.pid);
    let outlasted_hangup = |child: &Entry| child.alive || child.end.as_ref().is_some_and(|end| end.time > hangup.time);
    if children.any(outlasted_hangup) {
        return None;
    }
    Some(Death::without_chain(inferred(DeathCause::Own, Clue::SudoClosedTerminal)))
}

/// Whichever way a shutdown reached a process, the shutdown is why it died.
fn in_shutdown(evidence: &ExitEvidence, death: &Death) -> Option<Death> {
    if matches!(death.cause.value, DeathCause::Own | DeathCause::Unknown) {
        return None;
    }
    let is_shutdown = |step: &&Step| step.sent().and_then(Sent::unit_stop) == Some(UnitStop::Shutdown);
    let among_causes = death.chain.as_ref().and_then(|last| last.chain().find(is_shutdown));
    let (step, why) = match among_causes {
        Some(step) => (step, Clue::SignalInShutdown),
        None if death.is_from_close() => (evidence.model.shutdown.as_deref()?, Clue::CloseInShutdown),
        None => return None,
    };
    Some(Death {
        cause: inferred(DeathCause::Shutdown, why),
        actor: step.sent()?.asked_by.clone(),
        instigator: step.instigator.clone(),
        ..death.clone()
    })
}
