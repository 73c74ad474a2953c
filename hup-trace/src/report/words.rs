//! The sentences of a report, shared by all its formats.

use std::time::{Duration, UNIX_EPOCH};

use crate::{
    analysis::{
        Basis, Cause, ExitRecord, Fate, FateRecord, FindingKind, How, Origin, Outcome, Party, SignalRecord, Survivor,
        Why,
    },
    signal::Signal,
    trace::{Action, Status, Time},
};

pub fn name(party: &Party) -> String {
    match party.pid {
        0 => format!("{}[outside]", party.comm),
        pid => format!("{}[{pid}]", party.comm),
    }
}

pub fn sender(signal: &SignalRecord) -> String {
    match (signal.origin, &signal.actor) {
        (Origin::Kernel, _) => "kernel".into(),
        (_, Some(actor)) => name(actor),
        (_, None) => "unknown".into(),
    }
}

pub fn outcome(outcome: Outcome) -> String {
    outcome.to_string().replace('-', " ")
}

pub fn ended(status: Status) -> String {
    match (status.signal(), status.code().unwrap_or(0)) {
        (Some(signal), _) => format!("died of {signal}"),
        (None, 0) => "exited".into(),
        (None, code) => format!("exited with status {code}"),
    }
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        many => format!("{many} {noun}s"),
    }
}

/// A shell or host, and the kernel's release without its build suffix.
pub fn on_linux(what: &str, kernel: &str) -> String {
    format!("{what}, Linux {}", kernel.split(['-', '+']).next().unwrap_or_default())
}

/// RFC 3339, in UTC.
pub fn wall_clock(start: u64, time: Time) -> String {
    let since_1970 = Duration::from_nanos(start.saturating_add(time));
    humantime::format_rfc3339_micros(UNIX_EPOCH + since_1970).to_string()
}

pub fn elapsed(time: Time) -> String {
    match time as f64 / 1e6 {
        ms if ms < 1000.0 => format!("{ms:.3} ms"),
        ms => format!("{:.3} s", ms / 1000.0),
    }
}

pub fn exit(exit: &ExitRecord) -> String {
    let role = if exit.process.leader { ", the session leader," } else { "" };
    format!("{}{role} {}", name(&exit.process), ended(exit.status))
}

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
        Cause::Forward => format!("{a_shell}{actor} passed the hangup on"),
        Cause::ReRaise => format!("{a_shell}{actor} re-raised {} on itself", signal.signal),
        Cause::Logout => format!("{a_shell}{actor} signalled its jobs as it logged out"),
        Cause::Kill => format!("{a_shell}{actor} called {}", signal.via.unwrap_or("kill")),
        Cause::Unknown => match signal.via {
            Some(via) => format!("{a_shell}{actor} called {via}; why is unknown: {}", signal.cause.evidence),
            None => format!("the cause is unknown: {}", signal.cause.evidence),
        },
    }
}

pub fn why(why: Why) -> &'static str {
    match why {
        Why::Ignores => "it was sent SIGHUP, and ignores it",
        Why::NamespaceInit => "it was sent SIGHUP, but the init of a pid namespace does not die of that",
        Why::HandlerRan => "its handler ran and it carried on",
        Why::ReadFromQueue => "it took SIGHUP through signalfd or sigwait, and carried on",
        Why::Blocks => "it blocks SIGHUP, which waits and will act if it is unblocked",
        Why::StillStopped => "it is stopped, so SIGHUP waits and will act when it is continued",
        Why::LeaderAlive => "never signalled: the foreground group is hung up only when the session leader exits",
        Why::NotForwarded => "never signalled: in a background group, and no shell forwarded the hangup to it",
        Why::LeftOut => {
            "never signalled: in a background group that its shell left out, so it was disowned or is not one of its jobs"
        }
        Why::OtherUser => {
            "never signalled: in a background group, and it belongs to a user whom its shell may not signal"
        }
        Why::AfterLogout => "never signalled: in a background group, and a leader's exit hangs up only the foreground",
        Why::LeftSession => "never signalled: it had moved to a session of its own",
        Why::HoldsTerminal => "never signalled: it has the terminal open, but belongs to another session",
        Why::EventsLost => "events that would tell why were lost",
        Why::Undecided => "the trace does not show why",
    }
}

/// What follows a conclusion that was not observed.
pub fn caveat(basis: Basis) -> &'static str {
    if basis == Basis::Inferred { " (inferred)" } else { "" }
}

fn marked(reason: Why) -> String {
    format!("{}{}", why(reason), caveat(reason.basis()))
}

pub fn survival(survivor: &Survivor) -> String {
    let mut text = marked(survivor.why);
    if let Some(above) = &survivor.stopped_at {
        text.push_str(&format!("; the hangup stopped at {}", name(above)));
    }
    text
}

/// What to do, for someone who wanted the opposite or wants to be sure.
pub fn survival_advice(why: Why, survivor: &Party) -> Option<&'static str> {
    Some(match why {
        Why::LeaderAlive | Why::NotForwarded | Why::AfterLogout if survivor.hup == Action::Ignore => {
            "It ignores SIGHUP as well, so it will keep running. To end it, send SIGTERM."
        }
        Why::Ignores | Why::NamespaceInit => "It will keep running. To end it, send SIGTERM.",
        Why::HandlerRan | Why::ReadFromQueue => "If it should end with its terminal, make its SIGHUP handling exit.",
        Why::Blocks => "It is not safe: it may die at any time. Ignore SIGHUP rather than block it.",
        Why::StillStopped => "It is not safe: SIGCONT will let the SIGHUP through.",
        Why::LeaderAlive => "It is not safe: it gets SIGHUP when the leader exits. Start it with setsid.",
        Why::NotForwarded | Why::AfterLogout => {
            "Another shell, or another way of ending the terminal, may hang it up. Start it with setsid to be sure."
        }
        Why::LeftOut | Why::OtherUser => "It will keep running. To end it, signal it yourself.",
        Why::LeftSession | Why::HoldsTerminal => "No hangup of this terminal can reach it. To end it, send SIGTERM.",
        Why::EventsLost | Why::Undecided => return None,
    })
}

/// `signal` is the one that the fate's `because` names.
pub fn fate(fate: &FateRecord, signal: Option<&SignalRecord>) -> String {
    let ended = fate.status.map_or("ended".into(), ended);
    match (fate.fate, fate.why, signal) {
        (Fate::Survived, reason, _) => format!("survived; {}", marked(reason.unwrap_or(Why::Undecided))),
        (Fate::Finished, ..) => format!("{ended} before the terminal ended"),
        (Fate::Died, _, Some(signal)) if signal.outcome.value == Outcome::Killed => {
            format!("{ended}: {}", occasion(signal))
        }
        (Fate::Died, _, Some(signal)) => format!("{ended} after {}: {}", signal.signal, occasion(signal)),
        (Fate::Died, _, None) if fate.because.is_some() => ended,
        (Fate::Died, _, None) => {
            format!("{ended}, though no hangup reached it; it may have read or written the dead terminal")
        }
    }
}

pub fn fate_advice(fate: &FateRecord) -> Option<&'static str> {
    let terminated = fate.status.and_then(Status::signal) == Some(Signal::TERM);
    match fate.fate {
        Fate::Finished => None,
        Fate::Survived => survival_advice(fate.why?, &fate.process),
        Fate::Died if terminated => Some("A shell ends its stopped jobs as it exits; resume them with bg first."),
        Fate::Died => Some("To keep it running, start it with `setsid -f`, and redirect its input and output."),
    }
}

pub fn finding_advice(kind: FindingKind) -> &'static str {
    match kind {
        FindingKind::NohupUndone => {
            "nohup cannot protect this program. Start it with setsid, so that no SIGHUP is sent, or make it leave an \
             ignored SIGHUP alone."
        }
        FindingKind::AccidentalTerminal => {
            "A daemon should open terminals with O_NOCTTY, or fork once more after setsid so that it leads no session."
        }
        FindingKind::MasterLeaked => {
            "The program that made the pty should open the master with O_CLOEXEC, and close it in the child."
        }
        FindingKind::DeadTerminalOpen => "Redirect all three streams at the start: </dev/null >out.log 2>&1",
    }
}
