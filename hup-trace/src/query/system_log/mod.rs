//! What the system's own log says of a process, for the times that no history covers.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use crate::{
    analysis::{
        Subject,
        account::{Logged, LoggedEnding},
    },
    history::Period,
    programs::{self, file_name},
    trace::{
        Moment, SECOND,
        system_log::{Log, LogEvent, LogObstacle, LogSource, Phase, Reach, Victim},
    },
};

/// Of the answers, and of the possibilities.
const MOST_SHOWN: usize = 3;

#[derive(Default)]
pub struct Consulted {
    /// From lines that name the process, or its unit. The newest is first.
    pub answers: Vec<LoggedMatch>,
    /// From lines that may be about it. None of them is an answer.
    pub possibilities: Vec<LoggedMatch>,
    pub omitted: usize,
    /// What was read, and what could not be.
    pub reach: Option<Reach>,
    pub unread: Vec<(LogSource, LogObstacle)>,
    /// The kernel's lines give pids that are not this container's.
    pub passed_over_kernel: bool,
}

pub struct LoggedMatch {
    pub account: Logged,
    pub source: LogSource,
    /// `None` for an answer.
    pub doubt: Option<Doubt>,
}

/// Why a line may or may not be about the subject.
pub enum Doubt {
    NameCut,
    Interpreter { comm: String, script: String },
    NoProcessNamed,
    WholeBoot,
}

pub fn sift(log: &Log, subject: &Subject, periods: &[Period]) -> Consulted {
    let is_in_periods = |at: Moment| periods.iter().any(|period| period.holds(at));
    let is_asked =
        |account: &Logged| is_in_periods(account.at) || account.events.iter().any(|event| is_in_periods(event.at));
    let source = log.reach.map_or(LogSource::Journal, |reach| reach.source);
    let mut answers = Vec::new();
    let mut possibilities = Vec::new();
    for account in Logged::all_in(log).into_iter().filter(is_asked) {
        match bearing(log, &account.ending, subject) {
            Bearing::Names => answers.push(LoggedMatch { account, source, doubt: None }),
            Bearing::Might(doubt) => possibilities.push(LoggedMatch { account, source, doubt: Some(doubt) }),
            Bearing::None => {}
        }
    }
    // A line about a process says more than one that fits any process.
    possibilities.sort_by_key(|found| (found.account.victim().is_none(), Reverse(found.account.at)));
    // Beside an answer, the only guess worth telling is that a script died again later, under its interpreter's name.
    if let Some(newest) = answers.first().map(|found| found.account.at) {
        let has_suffix = matches!(subject, Subject::Name(name) if file_name(name).contains('.'));
        possibilities.retain(|found| has_suffix && found.account.victim().is_some() && found.account.at > newest);
    }

    let omitted = answers.len().saturating_sub(MOST_SHOWN) + possibilities.len().saturating_sub(MOST_SHOWN);
    answers.truncate(MOST_SHOWN);
    possibilities.truncate(MOST_SHOWN);
    let passed_over_kernel = log.is_in_container && matches!(subject, Subject::Pid(_));
    Consulted { answers, possibilities, omitted, reach: log.reach, unread: log.unread.clone(), passed_over_kernel }
}

/// What a line has to do with the subject.
enum Bearing {
    Names,
    Might(Doubt),
    None,
}

fn bearing(log: &Log, ending: &LoggedEnding, subject: &Subject) -> Bearing {
    let LoggedEnding::Line(entry, phase) = ending else { return Bearing::Might(Doubt::WholeBoot) };
    let is_its_unit = |unit: &str| units_of(subject).iter().any(|own| own == unit);
    match &entry.event {
        LogEvent::OomKill { .. } | LogEvent::Fault { .. } | LogEvent::Exception { .. }
            if log.is_in_container && matches!(subject, Subject::Pid(_)) =>
        {
            Bearing::None
        }
        LogEvent::OomKill { victim, .. }
        | LogEvent::EarlyoomKill { victim, .. }
        | LogEvent::Exception { victim }
        | LogEvent::Fault { victim, .. }
        | LogEvent::CoreDump { victim, .. }
        | LogEvent::Signalled { victim, .. } => likeness(victim, subject),
        LogEvent::UnitEnd { unit, .. } if is_its_unit(unit) && !was_ended_by_oomd(log, unit, entry.at) => {
            Bearing::Names
        }
        LogEvent::UnitEnd { .. } => Bearing::None,
        LogEvent::OomdKill { cgroup } if is_its_unit(file_name(cgroup)) => Bearing::Names,
        // The shutdown is told once, for all sessions.
        LogEvent::SessionStop { .. } if *phase == Phase::ShuttingDown => Bearing::None,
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
    if programs::is_cut_from(&victim.comm, name) {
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
