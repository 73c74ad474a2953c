//! Why a process lived, and what is wrong with how it was set up.

use super::{caveat, name};
use crate::analysis::{FindingKind, Risk, Survivor, Why};

pub fn why(why: Why) -> &'static str {
    why.clue()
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
    let details: Vec<String> = risks.iter().map(|risk| format!("{} ({})", risk.detail, risk.kind)).collect();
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
