//! What the system's own log says of a process, for the times that no history covers.

mod lines;
mod notes;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use foldhash::HashSet;

use crate::{
    analysis::Subject,
    history::Period,
    machine::journal::{
        self,
        log::{Log, LogEntry, LogEvent, Phase, Victim},
    },
    programs::{self, COMM_LENGTH, file_name},
    report::answers::Consulted,
    trace::{Moment, SECOND},
};

/// Of the answers, and of the possibilities.
const MOST_SHOWN: usize = 3;

pub fn consult(subject: &Subject, periods: &[Period]) -> Consulted {
    let Some(from) = periods.iter().map(|period| period.from).min() else { return Consulted::default() };
    let until = periods.iter().map(|period| period.until).fold(from, Moment::max);
    sift(&journal::read(&(from..until), &units_of(subject)), subject, periods)
}

fn sift(log: &Log, subject: &Subject, periods: &[Period]) -> Consulted {
    let is_asked = |at: Moment| periods.iter().any(|period| period.holds(at));
    let mut answers = Vec::new();
    let mut possibilities = Vec::new();
    for entry in last_words(log).filter(|entry| is_asked(entry.at)) {
        match bearing(log, entry, subject) {
            Bearing::Names => answers.push(lines::of_entry(log, entry)),
            Bearing::Might(doubt) => possibilities.push(lines::doubted(lines::of_entry(log, entry), &doubt)),
            Bearing::None => {}
        }
    }
    possibilities.extend(log.boots.iter().filter(|boot| is_asked(boot.end)).map(lines::of_boot));
    // A line about a process says more than one that fits any process.
    possibilities.sort_by_key(|logged| (logged.pid.is_none(), Reverse(logged.at)));
    // Beside an answer, the only guess worth telling is that a script died again later, under its interpreter's name.
    if let Some(newest) = answers.first() {
        let has_suffix = matches!(subject, Subject::Name(name) if file_name(name).contains('.'));
        possibilities.retain(|logged| has_suffix && logged.pid.is_some() && logged.at > newest.at);
    }

    let mut notes = notes::about(log, subject);
    let omitted = answers.len().saturating_sub(MOST_SHOWN) + possibilities.len().saturating_sub(MOST_SHOWN);
    if omitted > 0 {
        notes.push(notes::omitted(omitted));
    }
    answers.truncate(MOST_SHOWN);
    possibilities.truncate(MOST_SHOWN);
    Consulted { answers, possibilities, notes }
}

/// The entries, less each signal from systemd that its target is known to have outlived.
fn last_words(log: &Log) -> impl Iterator<Item = &LogEntry> {
    let mut seen_later = HashSet::default();
    log.entries.iter().filter(move |entry| {
        let Some(victim) = entry.event.victim() else { return true };
        let boot = log.boot_at(entry.at).map(|boot| boot.end.0);
        let is_newest = seen_later.insert((boot, victim));
        is_newest || !matches!(entry.event, LogEvent::Signalled { .. })
    })
}

/// What a line has to do with the subject.
enum Bearing {
    Names,
    /// With the reason for doubt.
    Might(String),
    None,
}

fn bearing(log: &Log, entry: &LogEntry, subject: &Subject) -> Bearing {
    let is_its_unit = |unit: &str| units_of(subject).iter().any(|own| own == unit);
    match &entry.event {
        LogEvent::OomKill { .. } | LogEvent::Fault { .. } | LogEvent::Exception { .. }
            if log.is_in_container && matches!(subject, Subject::Pid(_)) =>
        {
            Bearing::None
        }
        LogEvent::OomKill { victim, .. } | LogEvent::Fault { victim, .. } | LogEvent::Signalled { victim, .. } => {
            likeness(victim, subject)
        }
        LogEvent::EarlyoomKill { victim, .. } | LogEvent::Exception { victim } => likeness(victim, subject),
        LogEvent::UnitEnd { unit, .. } if is_its_unit(unit) && !was_ended_by_oomd(log, unit, entry.at) => {
            Bearing::Names
        }
        LogEvent::UnitEnd { .. } => Bearing::None,
        LogEvent::OomdKill { cgroup } if is_its_unit(file_name(cgroup)) => Bearing::Names,
        // The shutdown is told once, for all sessions.
        LogEvent::SessionStop { .. } if log.phase_at(entry.at) == Phase::ShuttingDown => Bearing::None,
        LogEvent::OomdKill { .. } | LogEvent::SessionStop { .. } => Bearing::Might("the line names no process".into()),
    }
}

/// Its own line then tells of that end, and tells more.
fn was_ended_by_oomd(log: &Log, unit: &str, end: Moment) -> bool {
    let around = end.minus(2 * SECOND)..end.plus(2 * SECOND);
    let mut near = log.entries.iter().filter(|entry| around.contains(&entry.at));
    near.any(|entry| matches!(&entry.event, LogEvent::OomdKill { cgroup } if file_name(cgroup) == unit))
}

fn likeness(victim: &Victim, subject: &Subject) -> Bearing {
    let name = match subject {
        Subject::Pid(pid) if *pid == victim.pid => return Bearing::Names,
        Subject::Pid(_) => return Bearing::None,
        Subject::Name(name) => file_name(name),
    };
    if victim.comm == name {
        return Bearing::Names;
    }
    let start = name.as_bytes().get(..COMM_LENGTH);
    if start.is_some_and(|start| String::from_utf8_lossy(start) == victim.comm) {
        return Bearing::Might(format!("the line holds only the first {COMM_LENGTH} bytes of a name"));
    }
    if programs::may_run(&victim.comm, name) {
        return Bearing::Might(format!("the line does not say whether {} was running {name}", victim.comm));
    }
    Bearing::None
}

/// The units that the subject may be the name of.
fn units_of(subject: &Subject) -> Vec<String> {
    let Subject::Name(name) = subject else { return Vec::new() };
    let name = file_name(name);
    if programs::is_service_or_scope(name) {
        return vec![name.into()];
    }
    vec![format!("{name}.service")]
}
