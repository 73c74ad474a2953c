//! What set off a signal.

use super::{
    deaths::{
        details,
        people::{behind, on_behalf_of},
    },
    ended, name,
};
use crate::analysis::{Cause, Closing, Detail, How, Origin, SignalRecord};
use crate::report::words::clue;

/// What happened that set off this signal and its companions.
pub fn occasion(signal: &SignalRecord) -> String {
    let actor = signal.actor.as_deref().map_or("the kernel".into(), name);
    let ended = signal.actor_status.map_or("exited".into(), ended);
    let tty = if signal.target.has_terminal() { signal.target.tty.as_str() } else { "a terminal" };
    let a_shell = if signal.origin == Origin::Shell { "the shell " } else { "" };
    let detail = signal.detail.as_ref();
    let for_whom = on_behalf_of(signal.instigator.as_deref(), signal.actor.as_deref(), detail);
    match signal.cause.value {
        _ if let Some(Detail::UnitStop(stop)) = detail => {
            format!("{actor} {}{for_whom}", details::unit_stop(&signal.target, *stop))
        }
        Cause::TerminalHangup => format!("{tty} hung up{}", how_it_hung_up(signal, &actor)),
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
                libc::SIGINT => "interrupt key, Ctrl-C",
                libc::SIGQUIT => "quit key, Ctrl-\\",
                _ => "suspend key, Ctrl-Z",
            };
            format!("{tty} received the {key}")
        }
        Cause::BackgroundRead => format!("{actor} read {tty} from the background"),
        Cause::BackgroundWrite => format!("{actor} wrote to {tty}, or changed its settings, from the background"),
        Cause::Armed => format!("the kernel sent the signal of {}", details::armed(detail)),
        Cause::ChildStatus if signal.actor_status.is_some() => format!("{actor} {ended}, and its parent was told"),
        Cause::ChildStatus => format!("{actor} stopped or continued, and its parent was told"),
        Cause::Fault => format!("{actor} faulted"),
        Cause::BrokenPipe if detail == Some(&Detail::ConnectionEnded) => {
            format!("{actor} wrote to the output of an ssh connection that had ended")
        }
        Cause::BrokenPipe => format!("{actor} wrote to a pipe or socket that nothing reads"),
        Cause::WindowResize => format!("{actor} resized {tty}"),
        Cause::NamespaceExit => format!("{actor}, the init of a pid namespace, {ended}"),
        Cause::CgroupKill => format!("{actor} wrote to cgroup.kill{for_whom}"),
        Cause::OutOfMemory => {
            format!("{}, and the OOM killer chose {}", details::shortage(detail), name(&signal.target))
        }
        Cause::Limit => format!("{} reached {}", name(&signal.target), details::limit(detail)),
        Cause::Seccomp => format!("{actor} made a system call that its seccomp filter forbids"),
        Cause::Tracer if signal.actor_status.is_some() => {
            format!("the tracer {actor} {ended}, and had set PTRACE_O_EXITKILL")
        }
        Cause::Tracer => format!("the tracer {actor} called ptrace(PTRACE_KILL)"),
        Cause::Forward => format!("{a_shell}{actor} passed the hangup on"),
        Cause::ReRaise => format!("{a_shell}{actor} re-raised {} on itself", signal.signal),
        Cause::Logout => format!("{a_shell}{actor} signalled its jobs as it logged out"),
        Cause::Kill => format!("{a_shell}{actor} called {}{for_whom}", signal.via.unwrap_or("kill")),
        Cause::Unknown => match signal.via {
            Some(via) => format!("{a_shell}{actor} called {via}; why is unknown: {}", clue(signal.cause.evidence)),
            None => format!("the cause is unknown: {}", clue(signal.cause.evidence)),
        },
    }
}

/// What follows "pts/3 hung up".
fn how_it_hung_up(signal: &SignalRecord, actor: &str) -> String {
    let mechanism = match (signal.how, signal.actor_status) {
        (Some(How::MasterClosed), _) if signal.actor.is_none() => "its last master was closed".into(),
        (Some(How::MasterClosed), None) => format!("{actor} closed its last master"),
        (Some(How::MasterClosed), Some(status)) => format!("{actor} {}, which closed its last master", ended(status)),
        (Some(How::Vhangup), _) => format!("{actor} called vhangup on it"),
        (Some(How::CarrierLoss), _) => "the line lost its carrier".into(),
        (Some(How::DeviceRemoved), _) => "the device went away".into(),
        _ => return ", in a way that is unknown".into(),
    };
    let by = match (&signal.instigator, &signal.actor) {
        (Some(instigator), Some(actor)) if instigator.process.pid != actor.pid => format!(" by {}", behind(instigator)),
        _ => String::new(),
    };
    match signal.detail {
        Some(Detail::Closing(Closing::ConnectionEnded)) => {
            format!(": the ssh connection ended (inferred), and {mechanism}")
        }
        Some(Detail::Closing(Closing::PaneKilled)) => format!(": its pane was killed{by}, and {mechanism}"),
        Some(Detail::Closing(Closing::ServerKilled)) => format!(": its server was killed{by}, and {mechanism}"),
        _ => format!(": {mechanism}"),
    }
}
