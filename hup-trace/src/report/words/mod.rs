//! The sentences of a report, shared by all its formats.

mod answers;
mod deaths;
mod remedies;
mod signals;
mod survivors;

use std::time::{Duration, UNIX_EPOCH};

pub use answers::*;
pub use deaths::*;
pub use remedies::*;
pub use signals::*;
pub use survivors::*;

use crate::{
    analysis::{Basis, Origin, Outcome, Party, SignalRecord},
    trace::{Repeats, Status, Time},
};

pub fn name(party: &Party) -> String {
    match party.pid {
        0 => format!("{}[outside]", party.comm),
        pid => format!("{}[{pid}]", party.comm),
    }
}

/// Its user, and its container or unit.
pub fn surroundings(who: &Party) -> String {
    let user = who.user.as_ref().map_or(format!("uid {}", who.uid), |user| format!("user {user}"));
    let name = who.cgroup.as_ref().and_then(|cgroup| cgroup.container.as_deref());
    let container = name.or(who.container()).map(|name| format!("container {name}"));
    container.or(who.unit().map(String::from)).map_or(user.clone(), |unit| format!("{user}, {unit}"))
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
