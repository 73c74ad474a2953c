//! What `why` found in the system's own log.

use serde::Serialize;

use crate::{
    analysis::DeathCause,
    query::system_log::{Consulted, Logged},
    report::words,
    signal::Signal,
    trace::{Moment, Pid},
};

/// Some of them, under a title.
pub struct Section<'a> {
    pub title: &'static str,
    pub found: &'a [Logged],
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
}

pub fn sections(log: &Consulted) -> Vec<Section<'_>> {
    let mut sections = vec![
        Section { title: "from the system's log, for a time that no history covers", found: &log.answers },
        Section { title: "possibly, though no line of the system's log names it", found: &log.possibilities },
    ];
    sections.retain(|section| !section.found.is_empty());
    sections
}

/// When it was, and the line that shows it.
pub fn grounds(logged: &Logged, now: Moment) -> String {
    format!("{}, {}; {}", logged.at, words::ago(logged.at, now), words::logged_evidence(logged))
}

pub fn json_line(logged: &Logged) -> LoggedLine<'_> {
    LoggedLine {
        when: logged.at.rfc3339(),
        certain: logged.doubt.is_none(),
        pid: logged.victim().map(|victim| victim.pid),
        comm: logged.victim().map(|victim| victim.comm.as_str()),
        cause: logged.cause,
        signal: logged.signal,
        summary: words::logged_summary(logged),
        evidence: words::logged_evidence(logged),
    }
}
