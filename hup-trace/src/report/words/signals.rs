//! What set off a signal.

use super::{ended, name};
use crate::analysis::{Cause, How, Origin, SignalRecord};

/// What happened that set off this signal and its companions.
pub fn occasion(signal: &SignalRecord) -> String {
    let actor = signal.actor.as_deref().map_or("the kernel".into(), name);
    let ended = signal.actor_status.map_or("exited".into(), ended);
    let tty = if signal.target.has_terminal() { signal.target.tty.as_str() } else { "a terminal" };
    let a_shell = if signal.origin == Origin::Shell { "the shell " } else { "" };
    match signal.cause.value {
        Cause::TerminalHangup => match (signal.how, signal.actor_status) {
            (Some(How::MasterClosed), _) if signal.actor.is_none() => {
                format!("{tty} hung up: its last master was closed")
            }
            (Some(How::MasterClosed), None) => format!("{tty} hung up: {actor} closed its last master"),
            (Some(How::MasterClosed), _) => format!("{tty} hung up: {actor} {ended}, which closed its last master"),
            (Some(How::Vhangup), _) => format!("{tty} hung up: {actor} called vhangup on it"),
            (Some(How::CarrierLoss), _) => format!("{tty} hung up: the line lost its carrier"),
            (Some(How::DeviceRemoved), _) => format!("{tty} hung up: the device went away"),
            _ => format!("{tty} hung up, in a way that is unknown"),
        },
        Cause::LeaderExit => format!("{actor} {ended}, so the kernel hung up the foreground"),
        Cause::TerminalDetach => {
            format!("{actor} gave up {tty} with TIOCNOTTY, so the kernel hung up the foreground")
        }
        Cause::OrphanedGroup => {
            format!("{actor} {ended}, which orphaned group {} while a member was stopped", signal.target.pgid)
        }
        Cause::ParentDeath if signal.actor_status.is_none() => {
            format!("a thread of {actor} exited, and its child had set PR_SET_PDEATHSIG")
        }
        Cause::ParentDeath => format!("{actor} {ended}, and its child had set PR_SET_PDEATHSIG"),
        Cause::Keyboard => {
            let key = match signal.signal.number() {
                libc::SIGINT => "interrupt key (Ctrl-C)",
                libc::SIGQUIT => "quit key (Ctrl-\\)",
                _ => "suspend key (Ctrl-Z)",
            };
            format!("{tty} received the {key}")
        }
        Cause::BackgroundRead => format!("{actor} read {tty} from the background"),
        Cause::BackgroundWrite => format!("{actor} wrote to {tty}, or changed its settings, from the background"),
        Cause::Armed => "a timer or notification that a program had armed went off".into(),
        Cause::ChildStatus if signal.actor_status.is_some() => format!("{actor} {ended}, and its parent was told"),
        Cause::ChildStatus => format!("{actor} stopped or continued, and its parent was told"),
        Cause::Fault => format!("{actor} faulted"),
        Cause::BrokenPipe => format!("{actor} wrote to a pipe or socket that nothing reads"),
        Cause::WindowResize => format!("{actor} resized {tty}"),
        Cause::NamespaceExit => format!("{actor}, the init of a pid namespace, {ended}"),
        Cause::CgroupKill => format!("{actor} wrote to cgroup.kill"),
        Cause::OutOfMemory => format!("memory ran out, and the OOM killer chose {}", name(&signal.target)),
        Cause::Limit => format!("{} reached a resource limit", name(&signal.target)),
        Cause::Seccomp => format!("{actor} made a system call that its seccomp filter forbids"),
        Cause::Tracer if signal.actor_status.is_some() => {
            format!("the tracer {actor} {ended}, and had set PTRACE_O_EXITKILL")
        }
        Cause::Tracer => format!("the tracer {actor} called ptrace(PTRACE_KILL)"),
        Cause::Forward => format!("{a_shell}{actor} passed the hangup on"),
        Cause::ReRaise => format!("{a_shell}{actor} re-raised {} on itself", signal.signal),
        Cause::Logout => format!("{a_shell}{actor} signalled its jobs as it logged out"),
        Cause::Kill if signal.stops_unit => {
            format!("{actor} stopped {}", signal.target.unit().unwrap_or("a unit"))
        }
        Cause::Kill => format!("{a_shell}{actor} called {}", signal.via.unwrap_or("kill")),
        Cause::Unknown => match signal.via {
            Some(via) => format!("{a_shell}{actor} called {via}; why is unknown: {}", signal.cause.evidence),
            None => format!("the cause is unknown: {}", signal.cause.evidence),
        },
    }
}
