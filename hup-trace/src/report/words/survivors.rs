//! Why a process lived, and what is wrong with how it was set up.

use super::{caveat, name};
use crate::analysis::{FindingKind, Risk, Survivor, Why};
use crate::report::words::clue;

pub fn why(why: Why) -> &'static str {
    match why {
        Why::Ignores => "it was sent SIGHUP, and ignores it",
        Why::NamespaceInit => "it was sent SIGHUP, but the init of a pid namespace does not die of that",
        Why::HandlerRan => "its handler ran, and it had not exited when last seen",
        Why::ReadFromQueue => "it took SIGHUP through signalfd or sigwait, and carried on",
        Why::Blocks => "it blocks SIGHUP, which waits and will act if it is unblocked",
        Why::StillStopped => "it is stopped, so SIGHUP waits and will act when it is continued",
        Why::LeaderAlive => "never signalled: the foreground group is hung up only when the session leader exits",
        Why::NotForwarded => "never signalled: in a background group, and no shell forwarded the hangup to it",
        Why::LeftOut => {
            "never signalled: its shell acted on the hangup but left this job out, as it does after disown or, in zsh, \
             setopt nohup"
        }
        Why::ShellLeftFirst => {
            "never signalled: its shell left by a normal exit and passed nothing on, as a shell does that reads the end \
             of its input before the hangup comes"
        }
        Why::HeldAbove => "never signalled: a process above it blocks or ignores the hangup, and so passed nothing on",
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

pub fn marked(reason: Why) -> String {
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
            "The terminal signals the whole foreground group, so a wrapper need not pass its signals on."
        }
        FindingKind::DeadTerminalOpen => "Redirect all three streams at the start: </dev/null >out.log 2>&1",
    }
}
