//! Which of the kernel's own paths sent a signal.

use super::{Provenance, Situation, hangup, sender};
use crate::{
    analysis::{
        Cause, Judged, Origin,
        model::{End, Link},
        observed,
        windows::REACTION,
    },
    arch::Call,
    programs::Role,
    trace::Info,
};

pub(super) fn judge(situation: &Situation) -> Provenance {
    let event = situation.event;
    let unknown = observed(Cause::Unknown, "no system call that sends it was seen, nor a known path of the kernel");
    let cause = match event.info {
        Info::Privileged => privileged(situation),
        Info::None => without_siginfo(situation),
        Info::Stack | Info::Elsewhere => with_siginfo(situation),
        Info::Unknown => None,
    };
    let cause = cause.unwrap_or(unknown);
    let is_bystander = matches!(cause.value, Cause::Keyboard | Cause::Armed | Cause::Unknown);
    let has_actor = !is_bystander && !event.running.kernel_thread;
    // No system call can pass SEND_SIG_PRIV.
    let is_kernels = cause.value != Cause::Unknown || event.info == Info::Privileged;
    Provenance {
        origin: if is_kernels { Origin::Kernel } else { Origin::Unknown },
        cause: Some(cause),
        how: (cause.value == Cause::TerminalHangup).then(|| hangup::how(situation)),
        via: None,
        has_actor,
        because: if has_actor { because(situation, cause.value) } else { None },
    }
}

fn privileged(situation: &Situation) -> Option<Judged<Cause>> {
    let (event, call) = (situation.event, situation.call());
    let (running, target) = (&event.running, &event.target);
    let own_group = running.pgid == target.pgid;
    Some(match event.signal.number() {
        libc::SIGHUP | libc::SIGCONT => return hangup::cause(situation),
        libc::SIGINT | libc::SIGQUIT | libc::SIGTSTP if target.has_terminal() && target.pgid == target.foreground => {
            observed(Cause::Keyboard, "SEND_SIG_PRIV, to a terminal's foreground group")
        }
        libc::SIGTTIN if own_group && matches!(call, Some(Call::Read | Call::Transfer)) => {
            observed(Cause::BackgroundRead, "SEND_SIG_PRIV, to the group of a task that was reading")
        }
        libc::SIGTTOU if own_group && matches!(call, Some(Call::Write | Call::Transfer | Call::Ioctl)) => {
            observed(Cause::BackgroundWrite, "SEND_SIG_PRIV, to the group of a task that was in a write or an ioctl")
        }
        libc::SIGKILL if event.running_state.exiting && running.ns_pid == Some(1) && target.ns_pid.is_some() => {
            observed(Cause::NamespaceExit, "SEND_SIG_PRIV, from the init of a pid namespace as it exits")
        }
        libc::SIGWINCH => observed(Cause::WindowResize, "SIGWINCH with SEND_SIG_PRIV"),
        libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF | libc::SIGIO | libc::SIGURG => {
            observed(Cause::Armed, "the signal of an interval timer or of asynchronous I/O")
        }
        _ => return None,
    })
}

fn without_siginfo(situation: &Situation) -> Option<Judged<Cause>> {
    let (event, call) = (situation.event, situation.call());
    let (running, state, target) = (&event.running, &event.running_state, &event.target);
    let detaches = call == Some(Call::Ioctl) && state.argument == libc::TIOCNOTTY as u32;
    let writes = matches!(call, Some(Call::Write | Call::Transfer));
    Some(match event.signal.number() {
        _ if state.exiting && event.target_state.parent_death == Some(event.signal) => {
            observed(Cause::ParentDeath, "a thread was exiting, and this is the target's PR_SET_PDEATHSIG")
        }
        libc::SIGHUP | libc::SIGCONT if detaches && running.leader && running.sid == target.sid => {
            observed(Cause::TerminalDetach, "SEND_SIG_NOINFO, from a session leader in ioctl(TIOCNOTTY)")
        }
        libc::SIGPIPE if writes && running.pid == target.pid => {
            observed(Cause::BrokenPipe, "SEND_SIG_NOINFO, to the task that was writing")
        }
        libc::SIGKILL if writes && state.file.as_ref().is_some_and(|file| file.cgroup_file == "cgroup.kill") => {
            observed(Cause::CgroupKill, "the running task was writing to cgroup.kill")
        }
        _ => return None,
    })
}

fn with_siginfo(Situation { event, .. }: &Situation) -> Option<Judged<Cause>> {
    let (running, target) = (&event.running, &event.target);
    Some(match (event.signal.number(), event.code) {
        (_, libc::SI_TIMER | libc::SI_MESGQ | libc::SI_ASYNCIO | libc::SI_SIGIO) => {
            observed(Cause::Armed, "the kernel's own siginfo names a timer, a queue or a file")
        }
        (libc::SIGCHLD, 1..=6) => observed(Cause::ChildStatus, "the kernel's own siginfo has a CLD_ code"),
        (libc::SIGSEGV | libc::SIGBUS | libc::SIGILL | libc::SIGFPE | libc::SIGTRAP | libc::SIGSYS, 1..)
            if running.pid == target.pid =>
        {
            observed(Cause::Fault, "the kernel's own siginfo has a fault code")
        }
        // clone(2) lets a child announce its exit with any signal.
        (_, 1..=3) if event.running_state.exiting && running.ppid == target.pid => return None,
        (_, 1..=6) => observed(Cause::Armed, "the kernel's own siginfo has a POLL_ code: F_SETSIG"),
        _ => return None,
    })
}

/// What led the running task to its act.
fn because(situation: &Situation, cause: Cause) -> Option<Link> {
    let Situation { event, model, running, .. } = *situation;
    let (running, state) = (running?, &event.running_state);
    let own_reason = || match state.exiting {
        true => running.reason_to_exit(event.time),
        false => running.history().prompted(event.time).cloned(),
    };
    match cause {
        Cause::TerminalHangup => {
            let explained = own_reason().filter(|reason| reason.reported().is_some());
            explained.or_else(|| outer_hangup(situation)).or_else(own_reason)
        }
        Cause::LeaderExit | Cause::OrphanedGroup | Cause::ParentDeath | Cause::NamespaceExit => own_reason(),
        Cause::ChildStatus => running.history().killer.clone(),
        Cause::BrokenPipe => model.pipes.last_to_leave(state.file.as_ref()?.pipe, End::Reading).cloned(),
        Cause::CgroupKill if running.who.role() == Some(Role::ServiceManager) => sender::trouble_in_unit(situation),
        _ => None,
    }
}

/// A relay such as sudo closes the inner terminal as soon as it finds the outer one dead.
fn outer_hangup(Situation { event, model, .. }: &Situation) -> Option<Link> {
    let hangup = &model.processes.leader_of(&event.running)?.history().hangup.as_ref()?.link;
    let relays = event.running.sid != event.target.sid && event.time.saturating_sub(hangup.time) <= REACTION;
    relays.then(|| hangup.clone())
}
