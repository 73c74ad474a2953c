//! What the system's own log says of a process, for the times that no history covers.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use foldhash::HashSet;

use crate::{
    analysis::{DeathCause, Subject},
    history::Period,
    programs::{self, COMM_LENGTH, file_name, session_of},
    signal::Signal,
    trace::{
        Moment, SECOND,
        system_log::{
            Log, LogEntry, LogEvent, LogObstacle, LogSource, Phase, Reach, Shutdown, UnitEnd, UnitExit, Victim,
        },
    },
};

/// Of the answers, and of the possibilities.
const MOST_SHOWN: usize = 3;

#[derive(Default)]
pub struct Consulted {
    /// From lines that name the process, or its unit. The newest is first.
    pub answers: Vec<Logged>,
    /// From lines that may be about it. None of them is an answer.
    pub possibilities: Vec<Logged>,
    pub omitted: usize,
    /// What was read, and what could not be.
    pub reach: Option<Reach>,
    pub unread: Vec<(LogSource, LogObstacle)>,
    /// The kernel's lines give pids that are not this container's.
    pub passed_over_kernel: bool,
}

pub struct Logged {
    pub at: Moment,
    pub record: Record,
    pub cause: DeathCause,
    /// The one that it died of, where the line shows that.
    pub signal: Option<Signal>,
    /// `None` for an answer.
    pub doubt: Option<Doubt>,
}

pub enum Record {
    Line(LogEntry, LogSource, Phase),
    /// The end of a boot.
    Boot(Shutdown),
}

/// Why a line may or may not be about the subject.
pub enum Doubt {
    NameCut,
    Interpreter { comm: String, script: String },
    NoProcessNamed,
    WholeBoot,
}

impl Logged {
    fn of(log: &Log, entry: &LogEntry, doubt: Option<Doubt>) -> Self {
        let source = log.reach.map_or(LogSource::Journal, |reach| reach.source);
        let record = Record::Line(entry.clone(), source, log.phase_at(entry.at));
        Self { at: entry.at, record, cause: cause(log, entry), signal: fatal_signal(&entry.event), doubt }
    }

    /// `None` for a unit, a session or a boot.
    pub fn victim(&self) -> Option<&Victim> {
        if let Record::Line(entry, ..) = &self.record { entry.event.victim() } else { None }
    }
}

pub fn sift(log: &Log, subject: &Subject, periods: &[Period]) -> Consulted {
    let is_asked = |at: Moment| periods.iter().any(|period| period.holds(at));
    let mut answers = Vec::new();
    let mut possibilities = Vec::new();
    for entry in last_words(log).filter(|entry| is_asked(entry.at)) {
        match bearing(log, entry, subject) {
            Bearing::Names => answers.push(Logged::of(log, entry, None)),
            Bearing::Might(doubt) => possibilities.push(Logged::of(log, entry, Some(doubt))),
            Bearing::None => {}
        }
    }
    for boot in log.boots.iter().filter(|boot| is_asked(boot.end)) {
        let cause = if boot.shutdown == Shutdown::NotLogged { DeathCause::Unknown } else { DeathCause::Shutdown };
        let record = Record::Boot(boot.shutdown);
        possibilities.push(Logged { at: boot.end, record, cause, signal: None, doubt: Some(Doubt::WholeBoot) });
    }
    // A line about a process says more than one that fits any process.
    possibilities.sort_by_key(|logged| (logged.victim().is_none(), Reverse(logged.at)));
    // Beside an answer, the only guess worth telling is that a script died again later, under its interpreter's name.
    if let Some(newest) = answers.first() {
        let has_suffix = matches!(subject, Subject::Name(name) if file_name(name).contains('.'));
        possibilities.retain(|logged| has_suffix && logged.victim().is_some() && logged.at > newest.at);
    }

    let omitted = answers.len().saturating_sub(MOST_SHOWN) + possibilities.len().saturating_sub(MOST_SHOWN);
    answers.truncate(MOST_SHOWN);
    possibilities.truncate(MOST_SHOWN);
    let passed_over_kernel = log.is_in_container && matches!(subject, Subject::Pid(_));
    Consulted { answers, possibilities, omitted, reach: log.reach, unread: log.unread.clone(), passed_over_kernel }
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
    Might(Doubt),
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
        LogEvent::OomdKill { .. } | LogEvent::SessionStop { .. } => Bearing::Might(Doubt::NoProcessNamed),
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
        return Bearing::Might(Doubt::NameCut);
    }
    if programs::may_run(&victim.comm, name) {
        return Bearing::Might(Doubt::Interpreter { comm: victim.comm.clone(), script: name.into() });
    }
    Bearing::None
}

/// The units that the subject may be the name of.
pub fn units_of(subject: &Subject) -> Vec<String> {
    let Subject::Name(name) = subject else { return Vec::new() };
    let name = file_name(name);
    if programs::is_service_or_scope(name) {
        return vec![name.into()];
    }
    vec![format!("{name}.service")]
}

fn cause(log: &Log, entry: &LogEntry) -> DeathCause {
    let phase = log.phase_at(entry.at);
    let by_systemd = |cause| match phase {
        Phase::Running => cause,
        Phase::ShuttingDown => DeathCause::Shutdown,
        Phase::Unclear => DeathCause::Unknown,
    };
    match &entry.event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } => DeathCause::OutOfMemory,
        LogEvent::EarlyoomKill { .. } => DeathCause::OutOfMemory,
        LogEvent::Fault { .. } | LogEvent::Exception { .. } => DeathCause::Crash,
        LogEvent::Signalled { unit, .. } if session_of(unit).is_some() => by_systemd(DeathCause::SessionCleanup),
        LogEvent::SessionStop { .. } => by_systemd(DeathCause::SessionCleanup),
        LogEvent::Signalled { .. } => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { end, .. } if end.result == "oom-kill" => DeathCause::OutOfMemory,
        LogEvent::UnitEnd { end, .. } if end.was_stopped => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { .. } => DeathCause::Unknown,
    }
}

fn fatal_signal(event: &LogEvent) -> Option<Signal> {
    match *event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } => Some(Signal::KILL),
        LogEvent::Signalled { signal: Signal::KILL, .. } => Some(Signal::KILL),
        LogEvent::EarlyoomKill { signal: Signal::KILL, .. } => Some(Signal::KILL),
        LogEvent::EarlyoomKill { .. } | LogEvent::Exception { .. } => None,
        LogEvent::Fault { signal, .. } => Some(signal),
        LogEvent::UnitEnd { end: UnitEnd { main_process: Some(UnitExit::Signal(signal)), .. }, .. } => Some(signal),
        LogEvent::Signalled { .. } | LogEvent::UnitEnd { .. } | LogEvent::SessionStop { .. } => None,
    }
}
