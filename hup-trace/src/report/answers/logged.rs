//! What `why` found in the system's own log.

use serde::Serialize;

use crate::{
    analysis::DeathCause,
    query::system_log::{Consulted, LoggedMatch},
    report::words,
    signal::Signal,
    trace::{Moment, Pid, system_log::LogEntry},
};

/// Some of them, under a title.
pub struct Section<'a> {
    pub title: &'static str,
    pub found: &'a [LoggedMatch],
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "logged")]
pub struct LoggedLine<'a> {
    when: String,
    /// False for a possibility.
    certain: bool,
    pid: Option<Pid>,
    comm: Option<&'a str>,
    cause: DeathCause,
    signal: Option<Signal>,
    summary: String,
    evidence: String,
    events: Vec<LoggedEvent>,
}

#[derive(Serialize)]
struct LoggedEvent {
    when: String,
    evidence: String,
}

pub fn sections(log: &Consulted) -> Vec<Section<'_>> {
    let mut sections = vec![
        Section { title: "from the system's log, for a time that no history covers", found: &log.answers },
        Section { title: "possibly, though no line of the system's log names it", found: &log.possibilities },
    ];
    sections.retain(|section| !section.found.is_empty());
    sections
}

/// The lines that show it, each with its time, the earliest first.
pub fn grounds(logged: &LoggedMatch, now: Moment) -> Vec<String> {
    let dated = |at: Moment, evidence: String| format!("{at}, {}; {evidence}", words::ago(at, now));
    let mut lines = Vec::new();
    for event in &logged.account.events {
        lines.push(dated(event.at, words::quoted_line(event, logged.source)));
    }
    lines.push(dated(logged.account.at, words::logged_evidence(logged)));
    lines
}

pub fn json_line(logged: &LoggedMatch) -> LoggedLine<'_> {
    let account = &logged.account;
    let event =
        |event: &LogEntry| LoggedEvent { when: event.at.rfc3339(), evidence: words::quoted_line(event, logged.source) };
    LoggedLine {
        when: account.at.rfc3339(),
        certain: logged.doubt.is_none(),
        pid: account.victim().map(|victim| victim.pid),
        comm: account.victim().map(|victim| victim.comm.as_str()),
        cause: account.cause,
        signal: account.signal,
        summary: words::logged_summary(logged),
        evidence: words::logged_evidence(logged),
        events: account.events.iter().map(event).collect(),
    }
}
