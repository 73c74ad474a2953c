//! Why a process ended.

mod brief;
#[cfg(test)]
mod cases;
mod cause;
mod chain;
pub(super) mod details;
pub(super) mod people;

pub use brief::{death_in_brief, exit_in_brief, only_tells_facts};
pub use cause::cause_of_death;
pub use chain::{ChainLine, chain_lines, death_lines};
pub use people::sent_by;

use super::{caveat, ended, marked, name};
use crate::{
    analysis::{Death, DeathCause, Escape, ExitRecord, Fate, FateRecord, Party},
    trace::Status,
};

/// Such as "died of SIGPIPE: nothing read its pipe any more".
pub fn end(process: &Party, status: Status, death: &Death) -> String {
    let cause = cause_of_death(process, status, death);
    let caveat = caveat(death.cause.basis);
    match death.cause.value {
        DeathCause::Own => ended(status),
        DeathCause::Unknown => format!("{}: {cause}", ended(status)),
        DeathCause::Hangup if status.signal().is_none() => format!("{} after {cause}{caveat}", ended(status)),
        _ => format!("{}: {cause}{caveat}", ended(status)),
    }
}

pub fn exit(exit: &ExitRecord) -> String {
    let role = if exit.process.leader { ", the session leader," } else { "" };
    format!("{}{role} {}", name(&exit.process), end(&exit.process, exit.status, &exit.death))
}

pub fn fate(fate: &FateRecord) -> String {
    match (fate.fate, fate.status.zip(fate.death.as_ref())) {
        (Fate::Finished, Some((status, _))) if fate.saw_the_end => {
            format!("{} after the terminal ended", ended(status))
        }
        (Fate::Finished, Some((status, _))) => format!("{} before the terminal ended", ended(status)),
        (Fate::Died, Some((status, death))) => end(&fate.process, status, death),
        _ => format!("survived; {}", marked(fate.why.unwrap_or(Escape::Undecided))),
    }
}

/// The `advice` of a fate.
pub fn fate_advice(fate: &FateRecord) -> Option<String> {
    match (fate.fate, fate.remedies.first()) {
        (Fate::Survived, _) => Some(super::safety(&fate.risks)),
        (_, Some(remedy)) => Some(format!("To keep it running: {}", remedy.command)),
        (_, None) => None,
    }
}
