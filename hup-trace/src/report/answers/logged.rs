//! What `why` found in the system's own log.

use serde::Serialize;

use crate::{
    analysis::DeathCause,
    report::words,
    signal::Signal,
    trace::{Moment, Pid},
};

#[derive(Default)]
pub struct Consulted {
    /// From lines that name the process, or its unit. The newest is first.
    pub answers: Vec<Logged>,
    /// From lines that may be about it. None of them is an answer.
    pub possibilities: Vec<Logged>,
    /// What was read, what was not, and what no log can show.
    pub notes: Vec<String>,
}

/// One line of the log, in words that are safe to print.
pub struct Logged {
    pub at: Moment,
    /// `None` for a unit, a session or a boot.
    pub pid: Option<Pid>,
    pub comm: Option<String>,
    pub cause: DeathCause,
    /// The one that it died of, where the line shows that.
    pub signal: Option<Signal>,
    pub summary: String,
    /// The source, and what it says.
    pub evidence: String,
}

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
    summary: &'a str,
    evidence: &'a str,
}

impl Consulted {
    pub fn sections(&self) -> Vec<Section<'_>> {
        let mut sections = vec![
            Section { title: "from the system's log, for a time that no history covers", found: &self.answers },
            Section { title: "possibly, though no line of the system's log names it", found: &self.possibilities },
        ];
        sections.retain(|section| !section.found.is_empty());
        sections
    }

    pub fn json_lines(&self) -> impl Iterator<Item = LoggedLine<'_>> {
        let answers = self.answers.iter().map(|logged| LoggedLine { certain: true, ..logged.possibility() });
        answers.chain(self.possibilities.iter().map(Logged::possibility))
    }
}

impl Logged {
    /// When it was, and the line that shows it.
    pub fn grounds(&self, now: Moment) -> String {
        format!("{}, {}; {}", self.at, words::ago(self.at, now), self.evidence)
    }

    fn possibility(&self) -> LoggedLine<'_> {
        LoggedLine {
            when: self.at.rfc3339(),
            certain: false,
            pid: self.pid,
            comm: self.comm.as_deref(),
            cause: self.cause,
            signal: self.signal,
            summary: &self.summary,
            evidence: &self.evidence,
        }
    }
}
