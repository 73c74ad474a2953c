//! The cause of death that a signal stands for, whether it killed or a handler exited on it.

use crate::{
    analysis::{
        Basis, Cause, Clue, DeathCause, Judged, LOST, inferred,
        model::{Death, Detail, Link, Sent, Step, UnitStop, Who},
        observed,
    },
    programs::Role,
    signal::Signal,
};

pub fn judge(link: &Link) -> Death {
    let Some(step) = link.before_re_raise() else { return Death::without_chain(observed(DeathCause::Unknown, LOST)) };
    let Some(sent) = step.sent() else { return Death::without_chain(observed(DeathCause::Unknown, LOST)) };
    let mut death = if let Some(stop) = end_of_login(step, sent) {
        let cause = inferred(DeathCause::SessionCleanup, Clue::LoginSignalled);
        Death::new(cause, stop.actor.clone(), Some(link.clone()))
    } else {
        let mut cause = cause(step, sent);
        let is_re_raised = !std::ptr::eq(step, &**link);
        if is_re_raised || sent.cause().basis == Basis::Inferred {
            cause.basis = Basis::Inferred;
        }
        Death::new(cause, actor(step, sent, cause.value), Some(link.clone()))
    };
    death.aimed_at = sent.aimed_at;
    death
}

/// The signal with which systemd was ending the login, or the user's manager, that the target belongs to.
fn end_of_login<'a>(step: &'a Step, sent: &Sent) -> Option<&'a Sent> {
    let stop = step.unit_stop()?;
    let is_same_unit = stop.target.process.cgroup == sent.target.process.cgroup;
    let applies = match stop.unit_stop()? {
        UnitStop::Session | UnitStop::SessionAtLogout => is_same_unit || is_pane_of(stop, sent),
        UnitStop::UserManager | UnitStop::UserManagerAtLogout => true,
        UnitStop::Shutdown | UnitStop::Unit => false,
    };
    if applies { Some(stop) } else { None }
}

/// A pane may have a scope of its own, and still goes with a server that is in the session's.
fn is_pane_of(stop: &Sent, sent: &Sent) -> bool {
    stop.target.role() == Some(Role::Multiplexer) && sent.target.has_terminal()
}

fn cause(step: &Step, sent: &Sent) -> Judged<DeathCause> {
    let is_hup = sent.signal == Signal::HUP;
    let by_itself = sent.is_to_itself();
    let by_memory_killer = sent.actor.as_ref().is_some_and(|actor| actor.role() == Some(Role::MemoryKiller));
    match sent.cause().value {
        Cause::ParentDeath => observed(DeathCause::ParentDeath, Clue::ParentDeathSignal),
        Cause::TerminalHangup | Cause::LeaderExit | Cause::TerminalDetach | Cause::OrphanedGroup if is_hup => {
            observed(DeathCause::Hangup, Clue::KernelHangup)
        }
        // With no terminal anywhere behind it, it is a reload that a daemon passed on.
        Cause::Forward if !step.leads_to_close() && !sent.target.has_terminal() => {
            observed(DeathCause::Kill, Clue::KillCall)
        }
        Cause::Forward | Cause::Logout if is_hup => observed(DeathCause::Hangup, Clue::ForwardedHangup),
        Cause::BrokenPipe => observed(DeathCause::BrokenPipe, Clue::KernelSigpipe),
        Cause::NamespaceExit => observed(DeathCause::NamespaceExit, Clue::InitExited),
        Cause::OutOfMemory => observed(DeathCause::OutOfMemory, sent.cause().evidence),
        Cause::Kill | Cause::CgroupKill if by_memory_killer && !by_itself => {
            inferred(DeathCause::OutOfMemory, Clue::MemoryKiller)
        }
        Cause::CgroupKill => observed(DeathCause::CgroupKill, Clue::CgroupKillWritten),
        Cause::Keyboard => observed(DeathCause::Keyboard, Clue::KeySignal),
        Cause::Fault => observed(DeathCause::Crash, Clue::FaultSignal),
        Cause::Armed => observed(DeathCause::Armed, Clue::ArmedSignal),
        Cause::Limit => observed(DeathCause::Limit, sent.cause().evidence),
        Cause::Seccomp => observed(DeathCause::Seccomp, sent.cause().evidence),
        Cause::Tracer => observed(DeathCause::Tracer, sent.cause().evidence),
        Cause::Kill if matches!(sent.detail, Some(Detail::Fault(_))) => {
            inferred(DeathCause::Crash, Clue::FaultRaisedAgain)
        }
        Cause::Kill if by_itself && sent.signal.is_crash() => observed(DeathCause::Crash, Clue::Aborted),
        Cause::Kill | Cause::Logout => observed(DeathCause::Kill, Clue::KillCall),
        // Whether it was typed or part of a logout, it is no hangup.
        Cause::Unknown if sent.via.is_some() && !is_hup && !by_itself => observed(DeathCause::Kill, Clue::KillCall),
        _ => observed(DeathCause::Unknown, sent.cause().evidence),
    }
}

fn actor(step: &Step, sent: &Sent, cause: DeathCause) -> Option<Who> {
    match cause {
        DeathCause::BrokenPipe => step.because.as_ref().map(|reader| reader.subject().clone()),
        DeathCause::Crash | DeathCause::Seccomp | DeathCause::Unknown => None,
        _ => sent.actor.clone(),
    }
}
