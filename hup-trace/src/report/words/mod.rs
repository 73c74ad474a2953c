//! The sentences of a report, shared by all its formats.

mod answers;
mod clues;
mod coverage;
mod deaths;
mod events;
mod headlines;
mod logged;
mod remedies;
mod replies;
mod signals;
mod stops;
mod survivors;

pub use answers::*;
pub use clues::*;
pub use coverage::*;
pub use deaths::*;
pub use events::*;
use headlines::*;
pub use logged::*;
pub use remedies::*;
pub use replies::*;
pub use signals::*;
use stops::*;
pub use survivors::*;

use crate::{
    analysis::{Basis, Judged, Origin, Outcome, Party, SignalRecord, Who},
    history::{Grounds, Profile},
    programs,
    trace::{Moment, Pid, Repeats, Status, Time},
};

/// A process as the analysis has it, or as an answer in words does.
pub trait Named {
    fn name_and_pid(&self) -> (&str, Pid);
}

impl Named for Party {
    fn name_and_pid(&self) -> (&str, Pid) {
        (self.name(), self.pid)
    }
}

impl Named for Who {
    fn name_and_pid(&self) -> (&str, Pid) {
        (**self).name_and_pid()
    }
}

impl Named for Profile {
    fn name_and_pid(&self) -> (&str, Pid) {
        let own = programs::uncut(&self.comm, self.command.as_deref(), self.exe.as_deref().unwrap_or_default());
        (self.script.as_deref().unwrap_or(own), self.pid)
    }
}

pub fn name(process: &impl Named) -> String {
    match process.name_and_pid() {
        (name, 0) => format!("{name}[outside]"),
        (name, pid) => format!("{name}[{pid}]"),
    }
}

pub fn grounds<T>(judged: &Judged<T>) -> Grounds {
    Grounds { basis: judged.basis, cause: clue(judged.evidence).into() }
}

/// Its user, and its container or unit.
pub fn surroundings(who: &Party) -> String {
    surroundings_of(&Profile::from(who))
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
        many if noun.ends_with("ch") => format!("{many} {noun}es"),
        many => format!("{many} {noun}s"),
    }
}

/// A shell or host, and the kernel's release without its build suffix.
pub fn on_linux(what: &str, kernel: &str) -> String {
    format!("{what}, Linux {}", kernel.split(['-', '+']).next().unwrap_or_default())
}

/// RFC 3339, in UTC.
pub fn wall_clock(start: u64, time: Time) -> String {
    Moment(start).plus(time).rfc3339()
}

pub fn elapsed(time: Time) -> String {
    match time as f64 / 1e6 {
        ms if ms < 1000.0 => format!("{ms:.3} ms"),
        ms => format!("{:.3} s", ms / 1000.0),
    }
}

/// A length of time, to the precision that a person cares about.
pub fn roughly(time: Time) -> String {
    match time as f64 / 1e9 {
        seconds if seconds < 10.0 => format!("{seconds:.1} s"),
        seconds if seconds < 120.0 => format!("{seconds:.0} s"),
        seconds if seconds < 7200.0 => format!("{:.0} minutes", seconds / 60.0),
        seconds if seconds < 172_800.0 => format!("{:.0} hours", seconds / 3600.0),
        seconds => format!("{:.0} days", seconds / 86_400.0),
    }
}

/// What follows a conclusion that was not observed.
pub fn caveat(basis: Basis) -> &'static str {
    if basis == Basis::Inferred { " (inferred)" } else { "" }
}

pub fn repeats(folded: &Repeats) -> String {
    let Repeats { signal, sender_comm, target_comm, target_pid, .. } = folded;
    let times = count(folded.count, "more time");
    let span = roughly(folded.time.saturating_sub(folded.since));
    format!("{sender_comm} sent {signal} to {target_comm}[{target_pid}] {times}, in {span}.")
}
