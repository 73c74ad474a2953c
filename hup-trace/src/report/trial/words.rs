//! The sentences about what became of `try`'s command.

use crate::{
    analysis::{Cause, Escape, Fate, FateRecord, Leak, Outcome, Party, Trail, leaks::Stoppage},
    report::words::{self, name},
    signal::Signal,
    trace::{Action, MILLISECOND, Time},
};

pub const UNCHECKED: &str = "Not traced, so not checked: who sent which signal, a race, a doubled signal, and any \
                             process too brief to be seen in /proc.";

/// Its command line, for telling one process from another across rounds.
pub fn command(process: &Party) -> String {
    if process.is_fork {
        return format!("a fork of {}", process.comm);
    }
    process.quoted_command().unwrap_or_else(|| process.comm.to_string())
}

/// The longest that any of these was watched. `None` if all have ended, so that it is of no matter.
pub fn time_watched<'a>(fates: impl IntoIterator<Item = &'a FateRecord>) -> Option<String> {
    let living = fates.into_iter().filter(|fate| fate.fate == Fate::Survived);
    living.map(|fate| fate.watched).max().map(time)
}

pub fn time(time: Time) -> String {
    if time < 100 * MILLISECOND { format!("{} ms", time.div_ceil(MILLISECOND)) } else { words::roughly(time) }
}

/// What became of it.
pub fn fate(fate: &FateRecord) -> String {
    if let Some(leak) = &fate.leak {
        return format!("was left running: {}", why_left(fate, leak));
    }
    let kept_terminal = matches!(fate.end.as_deref(), Some("ctrl-c" | "ctrl-z" | "term"));
    match fate.status {
        Some(status) if fate.fate == Fate::Finished && kept_terminal => words::ended(status),
        _ if fate.untraced => fate_without_trace(fate),
        _ => words::fate(fate),
    }
}

fn fate_without_trace(fate: &FateRecord) -> String {
    let ended = fate.status.map_or("ended".into(), words::ended);
    match fate.fate {
        Fate::Finished => format!("{ended} before the end"),
        Fate::Died => ended,
        Fate::Ended => format!("{ended} after the end; only a trace shows whether that was why"),
        Fate::Survived if fate.process.hup == Action::Ignore => "survived; it ignores SIGHUP".into(),
        Fate::Survived => "survived".into(),
    }
}

/// What to do about it.
pub fn advice(fate: &FateRecord) -> Option<String> {
    match &fate.leak {
        Some(leak) => mend(fate, leak),
        None => words::fate_advice(fate),
    }
}

pub fn why_left(fate: &FateRecord, leak: &Leak) -> String {
    match leak {
        Leak::Withstood { signal, outcome } => format!("it was sent {signal}, {}", withstanding(*outcome)),
        Leak::StoppedAt(stoppage) => stopped_at(stoppage),
        Leak::HeldBy { process, signal, outcome } => {
            let took = match outcome {
                Outcome::Handled => "handled it",
                Outcome::Ignored | Outcome::Discarded => "ignores it",
                _ => "was sent it",
            };
            format!("{signal} stopped at {}, which {took} and passed nothing on", name(process))
        }
        Leak::Detached { parent } => format!("no signal reached it, and {} above it had exited before", name(parent)),
        Leak::Abandoned { parent } => format!("no signal reached it, and {} above it ended without it", name(parent)),
        Leak::StartedLater => "it was started after the signal".into(),
        Leak::Bypassed => "the signal went to another part of the line, and none to this".into(),
        Leak::NoSignal => "the terminal sent no signal for Ctrl-C, as in raw mode, where the key is mere input".into(),
        Leak::Outlived => {
            let why = words::marked(fate.why.unwrap_or(Escape::Undecided));
            match &fate.stopped_at {
                Some(above) => format!("{why}; the hangup stopped at {}", name(above)),
                None => why,
            }
        }
        Leak::EventsLost => "events that would tell why were lost".into(),
        Leak::Untraced(Trail::Ignores(signal)) => format!("it ignores {signal}"),
        Leak::Untraced(Trail::LeftBy(above)) => format!("{} above it ended without it", name(above)),
        Leak::Untraced(Trail::Detached) => "a process above it had exited before the end".into(),
        Leak::Untraced(Trail::StartedLater) => "it was first seen after the end".into(),
        Leak::Untraced(Trail::RunsOn) => "neither it nor any process above it ended; only a trace shows why".into(),
    }
}

fn withstanding(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Handled => "handled it and went on",
        Outcome::Ignored | Outcome::Discarded => "and ignores it",
        Outcome::Pending => "and has not taken it, being stopped or blocking it",
        _ => "and what came of that is unknown",
    }
}

fn stopped_at(stoppage: &Stoppage) -> String {
    let signal = stoppage.signal;
    let place = name(&stoppage.process);
    let sender = match stoppage.arrival.sent() {
        Some(sent) if sent.cause().value == Cause::Keyboard => " from the terminal".into(),
        Some(sent) => sent.actor.as_ref().map_or(String::new(), |actor| format!(" from {}", name(actor))),
        None => String::new(),
    };
    format!("{signal}{sender} stopped at {place}, which ended and passed nothing on")
}

/// What the command's author can do. It is never a way to keep the process alive.
pub fn mend(fate: &FateRecord, leak: &Leak) -> Option<String> {
    let left = &fate.process;
    Some(match leak {
        Leak::StoppedAt(Stoppage { process, signal, .. }) | Leak::HeldBy { process, signal, .. } => {
            pass_on(process, left, *signal)
        }
        Leak::Withstood { signal, outcome: Outcome::Ignored | Outcome::Discarded }
        | Leak::Untraced(Trail::Ignores(signal)) => {
            let mut text = format!("Make it exit on {signal}.");
            if signal.number() == libc::SIGINT {
                text += " A script's `&` starts it with that ignored: there, trap INT and kill it.";
            }
            text
        }
        Leak::Withstood { signal, outcome: Outcome::Handled } => {
            format!("Make its handler of {signal} exit. If that only takes longer, give --grace.")
        }
        Leak::Withstood { signal, .. } => format!("Make it take {signal}, and exit."),
        Leak::Detached { .. } | Leak::Untraced(Trail::Detached) => {
            "Do not let it become a daemon: keep it a child of the command, which can then end it.".into()
        }
        Leak::Abandoned { parent } => format!("Have {} signal it, and wait for it, on every way out.", parent.comm),
        Leak::StartedLater | Leak::Bypassed => {
            "Start it from a wrapper that forwards the signal, or have the supervisor signal the whole group.".into()
        }
        Leak::NoSignal => "Exit on reading Ctrl-C (byte 3), or leave ISIG set in the terminal's modes.".into(),
        Leak::Outlived => match &fate.stopped_at {
            Some(above) if !above.is_interactive_shell() => pass_on(above, left, Signal::HUP),
            _ => "Keep it in the foreground job, and let it exit on SIGHUP; or have its parent end it.".into(),
        },
        Leak::Untraced(Trail::LeftBy(above)) if !above.is_interactive_shell() => {
            let program = above.name();
            format!("Have {program} `exec` its command; or catch the signal, forward it and wait for all to end.")
        }
        Leak::Untraced(Trail::RunsOn) => {
            "Make it exit when it is asked to. If that only takes longer, give --grace.".into()
        }
        Leak::EventsLost | Leak::Untraced(Trail::LeftBy(_) | Trail::StartedLater) => return None,
    })
}

fn pass_on(wrapper: &Party, left: &Party, signal: Signal) -> String {
    let program = wrapper.name();
    if wrapper.pgid != left.pgid {
        return format!("It is in another group than {program}, which must catch {signal} and signal that group.");
    }
    if wrapper.shell().is_some() {
        return format!(
            "If {program} has nothing to do afterwards, have it start the command with `exec`. Otherwise trap {signal} \
             there, forward it and wait."
        );
    }
    format!(
        "Have {program} exec its command; or catch {signal}, forward it and wait; or start the command in a group of \
         its own, and signal the group."
    )
}
