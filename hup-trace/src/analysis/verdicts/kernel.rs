//! Which of the kernel's own paths sent a signal.

use super::{
    closing, connection,
    evidence::{Provenance, Situation},
    hangup, limits,
};
use crate::{
    analysis::{
        Aim, Cause, Clue, Judged, Origin, inferred,
        model::{Detail, Entry, Exhausted, Link, PipeEnd},
        observed,
        windows::REACTION,
    },
    arch::Call,
    programs::Role,
    trace::{Generate, Info},
};

pub(super) const UNKNOWN_PATH: Judged<Cause> = observed(Cause::Unknown, Clue::NoKnownPath);
const PTRACE_KILL: u32 = 8;
/// The `si_code` of seccomp's SIGSYS.
const SYS_SECCOMP: i32 = 1;

pub(super) fn judge(situation: &Situation) -> Provenance {
    let event = situation.event;
    let Some(cause) = cause(situation) else { return without_known_path(situation) };
    let mut provenance = Provenance::new(Origin::Kernel, Some(cause));
    let is_bystander = matches!(cause.value, Cause::Keyboard | Cause::Armed | Cause::Limit | Cause::Unknown);
    if !is_bystander && !event.running.kernel_thread {
        provenance.has_actor = true;
        provenance.because = because(situation, cause.value);
    }
    match cause.value {
        Cause::TerminalHangup => {
            provenance.how = Some(hangup::how(situation));
            closing::explain_hangup(situation, &mut provenance);
        }
        Cause::CgroupKill => provenance.aimed_at = Some(Aim::Cgroup),
        Cause::Limit => provenance.detail = limits::exceeded(situation),
        Cause::Seccomp => provenance.detail = Some(Detail::ForbiddenCall(event.running_state.syscall)),
        Cause::Armed => provenance.detail = Some(armed_by(event)),
        Cause::BrokenPipe => connection::explain_broken_pipe(situation, &mut provenance),
        _ => {}
    }
    provenance
}

fn without_known_path(situation: &Situation) -> Provenance {
    let shortage = limits::shortage(situation);
    // systemd can stop the victim's unit before the victim's exit has shown the OOM killer's mark.
    let cause = if shortage.as_ref().is_some_and(|shortage| matches!(shortage.exhausted, Exhausted::Cgroup { .. })) {
        inferred(Cause::OutOfMemory, Clue::FullCgroup)
    } else {
        UNKNOWN_PATH
    };
    // No system call can pass SEND_SIG_PRIV.
    let origin = if situation.event.info == Info::Privileged { Origin::Kernel } else { Origin::Unknown };
    Provenance { detail: shortage.map(Detail::Shortage), ..Provenance::new(origin, Some(cause)) }
}

fn cause(situation: &Situation) -> Option<Judged<Cause>> {
    let known_path = match situation.event.info {
        Info::Privileged => privileged(situation),
        Info::None => without_siginfo(situation),
        Info::Stack | Info::Elsewhere => with_siginfo(situation),
        Info::Unknown => None,
    };
    if known_path.is_none() && limits::exceeded(situation).is_some() {
        return Some(observed(Cause::Limit, Clue::LimitReached));
    }
    known_path
}

fn armed_by(event: &Generate) -> Detail {
    if event.target_state.lease_breaking {
        return Detail::LeaseBroken;
    }
    let is_timer = match event.info {
        Info::Privileged => matches!(event.signal.number(), libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF),
        _ => event.code == libc::SI_TIMER,
    };
    if is_timer { Detail::Timer } else { Detail::Notification }
}

fn privileged(situation: &Situation) -> Option<Judged<Cause>> {
    let event = situation.event;
    let call = situation.call();
    let Generate { running, target, .. } = event;
    let tracer = event.target_state.tracer.filter(|tracer| tracer.pid == running.pid);
    let own_group = running.pgid == target.pgid;
    Some(match event.signal.number() {
        libc::SIGHUP | libc::SIGCONT => return hangup::cause(situation),
        libc::SIGINT | libc::SIGQUIT | libc::SIGTSTP if target.has_terminal() && target.pgid == target.foreground => {
            observed(Cause::Keyboard, Clue::PrivFromKey)
        }
        libc::SIGTTIN if own_group && matches!(call, Some(Call::Read | Call::Transfer)) => {
            observed(Cause::BackgroundRead, Clue::PrivToReader)
        }
        libc::SIGTTOU if own_group && matches!(call, Some(Call::Write | Call::Transfer | Call::Ioctl)) => {
            observed(Cause::BackgroundWrite, Clue::PrivToWriter)
        }
        libc::SIGKILL if event.running_state.exiting && running.ns_pid == Some(1) && target.ns_pid.is_some() => {
            observed(Cause::NamespaceExit, Clue::PrivFromInit)
        }
        libc::SIGKILL if event.running_state.exiting && tracer.is_some_and(|tracer| tracer.exit_kill) => {
            observed(Cause::Tracer, Clue::PrivFromTracer)
        }
        libc::SIGWINCH => observed(Cause::WindowResize, Clue::PrivResize),
        libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF | libc::SIGIO | libc::SIGURG => {
            observed(Cause::Armed, Clue::TimerOrIo)
        }
        _ => return None,
    })
}

fn without_siginfo(situation: &Situation) -> Option<Judged<Cause>> {
    let event = situation.event;
    let call = situation.call();
    let Generate { running, running_state: state, target, .. } = event;
    let detaches = call == Some(Call::Ioctl) && state.argument == libc::TIOCNOTTY as u32;
    let writes = matches!(call, Some(Call::Write | Call::Transfer));
    // io_uring can finish a write in whatever call the task makes next.
    let uses_pipe = call == Some(Call::IoUringEnter) || state.file.as_ref().is_some_and(|file| file.locked);
    Some(match event.signal.number() {
        _ if state.exiting && event.target_state.parent_death == Some(event.signal) => {
            observed(Cause::ParentDeath, Clue::ThreadExit)
        }
        libc::SIGHUP | libc::SIGCONT if detaches && running.leader && running.sid == target.sid => {
            observed(Cause::TerminalDetach, Clue::NoinfoFromDetach)
        }
        libc::SIGPIPE if (writes || uses_pipe) && running.pid == target.pid => {
            observed(Cause::BrokenPipe, Clue::NoinfoToWriter)
        }
        libc::SIGKILL if writes && state.file.as_ref().is_some_and(|file| file.cgroup_file == "cgroup.kill") => {
            observed(Cause::CgroupKill, Clue::WritingCgroupKill)
        }
        libc::SIGKILL if call == Some(Call::Ptrace) && state.first_argument == PTRACE_KILL => {
            observed(Cause::Tracer, Clue::InPtraceKill)
        }
        _ => return None,
    })
}

fn with_siginfo(Situation { event, .. }: &Situation) -> Option<Judged<Cause>> {
    let Generate { running, target, .. } = event;
    Some(match (event.signal.number(), event.code) {
        (_, libc::SI_TIMER | libc::SI_MESGQ | libc::SI_ASYNCIO | libc::SI_SIGIO) => {
            observed(Cause::Armed, Clue::InfoOfTimer)
        }
        (libc::SIGCHLD, 1..=6) => observed(Cause::ChildStatus, Clue::InfoOfChild),
        (libc::SIGSYS, SYS_SECCOMP) if running.pid == target.pid => observed(Cause::Seccomp, Clue::InfoOfSeccomp),
        (libc::SIGSEGV | libc::SIGBUS | libc::SIGILL | libc::SIGFPE | libc::SIGTRAP | libc::SIGSYS, 1..)
            if running.pid == target.pid =>
        {
            observed(Cause::Fault, Clue::InfoOfFault)
        }
        // These codes are the signal's own, as when a failure of memory is found in another task.
        (_, 1..) if event.signal.is_crash() && event.signal.number() != libc::SIGABRT => return None,
        // clone(2) lets a child announce its exit with any signal.
        (_, 1..=3) if event.running_state.exiting && running.ppid == target.pid => return None,
        (_, 1..=6) => observed(Cause::Armed, Clue::InfoOfPoll),
        _ => return None,
    })
}

/// What led the running task to its act.
fn because(situation: &Situation, cause: Cause) -> Option<Link> {
    let Situation { event, model, running, .. } = *situation;
    let running = running?;
    let own_reason = || {
        if event.running_state.exiting {
            running.reason_to_exit(event.time)
        } else {
            running.activity().prompted(event.time).cloned()
        }
    };
    match cause {
        Cause::TerminalHangup => {
            let reported = own_reason().filter(|reason| reason.reported().is_some());
            reported
                .or_else(|| outer_hangup(situation))
                .or_else(|| death_of_other_half(running, event))
                .or_else(|| own_reason().filter(|reason| !reason.is_own_exit()))
                .or_else(|| interruption(running, event))
                .or_else(own_reason)
        }
        Cause::LeaderExit | Cause::OrphanedGroup | Cause::ParentDeath | Cause::NamespaceExit | Cause::Tracer => {
            own_reason()
        }
        Cause::ChildStatus => running.activity().killer.clone(),
        Cause::BrokenPipe => {
            let pipe = event.running_state.file.as_ref()?.pipe;
            model.pipes.last_to_leave(pipe, PipeEnd::Reading).cloned()
        }
        _ => None,
    }
}

/// A relay such as sudo closes the inner terminal as soon as it finds the outer one dead.
fn outer_hangup(Situation { event, model, .. }: &Situation) -> Option<Link> {
    let hangup = &model.processes.leader_of(&event.running)?.activity().hangup.as_ref()?.link;
    if event.running.sid == event.target.sid || event.time.saturating_sub(hangup.time) > REACTION {
        return None;
    }
    Some(hangup.clone())
}

/// The SIGINT or SIGQUIT that the closer has just handled, as a tmux server does before it closes its panes.
fn interruption(closer: &Entry, event: &Generate) -> Option<Link> {
    let mut recent = closer.activity().taken.iter().filter(|taken| event.time.saturating_sub(taken.time) <= REACTION);
    recent.rfind(|taken| matches!(taken.signal.number(), libc::SIGINT | libc::SIGQUIT)).map(|taken| taken.link.clone())
}

/// sshd serves a login with two processes. The parent closes the terminal when the child has died.
fn death_of_other_half(closer: &Entry, event: &Generate) -> Option<Link> {
    let death = closer.activity().last_child_death.as_ref()?;
    let are_sshd = closer.who.role() == Some(Role::SshServer) && death.subject().role() == Some(Role::SshServer);
    if !are_sshd || event.time.saturating_sub(death.time) > REACTION {
        return None;
    }
    Some(death.clone())
}
