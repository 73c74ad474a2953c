//! Why a process lived, and what is wrong with how it was set up.

use super::{caveat, name};
use crate::analysis::{Escape, FindingKind, Risk, Survivor};
use crate::report::words::clue;

pub fn why(why: Escape) -> &'static str {
    match why {
        Escape::Ignores => "it was sent SIGHUP, and ignores it",
        Escape::NamespaceInit => "it was sent SIGHUP, but the init of a pid namespace does not die of that",
        Escape::HandlerRan => "its handler ran, and it had not exited when last seen",
        Escape::ReadFromQueue => "it took SIGHUP through signalfd or sigwait, and carried on",
        Escape::Blocks => "it blocks SIGHUP, which waits and will act if it is unblocked",
        Escape::StillStopped => "it is stopped, so SIGHUP waits and will act when it is continued",
        Escape::LeaderAlive => "never signalled: the foreground group is hung up only when the session leader exits",
        Escape::NotForwarded => "never signalled: in a background group, and no shell forwarded the hangup to it",
        Escape::LeftOut => {
            "never signalled: its shell acted on the hangup but left this job out, as it does after disown or, in zsh, \
             setopt nohup"
        }
        Escape::ShellLeftFirst => {
            "never signalled: its shell left by a normal exit and passed nothing on, as a shell does that reads the end \
             of its input before the hangup comes"
        }
        Escape::HeldAbove => {
            "never signalled: a process above it blocks or ignores the hangup, and so passed nothing on"
        }
        Escape::OtherUser => {
            "never signalled: in a background group, and it belongs to a user whom its shell may not signal"
        }
        Escape::AfterLogout => {
            "never signalled: in a background group, and a leader's exit hangs up only the foreground"
        }
        Escape::LeftSession => "never signalled: it had moved to a session of its own",
        Escape::HoldsTerminal => "never signalled: it has the terminal open, but belongs to another session",
        Escape::EventsLost => "events that would tell why were lost",
        Escape::Undecided => "the trace does not show why",
    }
}

pub fn marked(reason: Escape) -> String {
    format!("{}{}", why(reason), caveat(reason.basis()))
}

pub fn survival(survivor: &Survivor) -> String {
    let mut text = marked(survivor.why);
    if let Some(above) = &survivor.stopped_at {
        text.push_str(&format!("; the hangup stopped at {}", name(above)));
    }
    text
}

pub const SAFE: &str = "It is safe from this close.";

/// Only an empty list of risks may be called safe.
pub fn safety(risks: &[Risk]) -> String {
    let details: Vec<String> = risks.iter().map(|risk| format!("{} ({})", clue(risk.detail), risk.kind)).collect();
    if risks.is_empty() { SAFE.into() } else { format!("At risk: {}.", details.join("; ")) }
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
        FindingKind::ModesNotRestored => "Restore the terminal's modes on every way out, in the signal handlers too.",
        FindingKind::ForegroundNotReturned => "Give the foreground back with tcsetpgrp before exiting or stopping.",
        FindingKind::SignalDoubled => {
            "A wrapper need not pass on what its whole group gets, and a handler must bear a second signal."
        }
        FindingKind::DeadTerminalOpen => "Redirect all three streams at the start: </dev/null >out.log 2>&1",
    }
}
