//! The lines that `try --fix` tried, and the one that it found.

use std::io::{self, Write};

use serde::Serialize;

use super::{
    Page, Style,
    Tone::{Bad, Plain, Strong},
    trial::Round,
};
use crate::{analysis::DeathCause, printable};

/// A command line that `--fix` tried.
#[derive(Serialize)]
pub struct Attempt {
    pub command: String,
    pub safe: bool,
    #[serde(skip)]
    pub causes: Vec<DeathCause>,
    #[serde(skip)]
    is_race: bool,
}

impl Attempt {
    pub fn new(command: &str, rounds: &[Round]) -> Self {
        let mut causes = Vec::new();
        for cause in rounds.iter().flat_map(Round::causes) {
            if !causes.contains(&cause) {
                causes.push(cause);
            }
        }
        let (safe, is_race) = (rounds.iter().all(Round::is_safe), rounds.iter().any(Round::is_race));
        Self { command: command.into(), safe, causes, is_race }
    }

    fn fault(&self) -> String {
        match &self.causes[..] {
            _ if self.is_race => "it races the leader's exit".into(),
            [] => "nothing of it was seen to survive".into(),
            causes => causes.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "),
        }
    }
}

#[derive(Default, Serialize)]
#[serde(tag = "type", rename = "fix")]
pub struct Fix {
    /// The line that was safe in every round and ending.
    pub command: Option<String>,
    /// The user's own line, and then each rewrite.
    pub tried: Vec<Attempt>,
    /// What to do if logind would kill whatever the line starts.
    #[serde(skip)]
    pub untried: Option<String>,
}

impl Fix {
    pub fn print_json(&self) -> io::Result<()> {
        writeln!(io::stdout(), "{}", printable::json(serde_json::to_string(self)?))
    }

    pub fn print(&self, style: Style) -> io::Result<()> {
        let mut page = Page::new(style);
        page.line(&[])?;
        for attempt in self.tried.iter().skip(1).filter(|attempt| !attempt.safe) {
            page.indented(0, Bad, &format!("Tried, and not safe ({}):", attempt.fault()))?;
            page.indented(2, Plain, &attempt.command)?;
            page.gap()?;
        }
        let verdict = match (&self.command, &self.untried) {
            (Some(_), _) if self.tried.len() == 1 => "The line needs no fix. It was safe in every round and ending:",
            (Some(_), _) => "This line was safe in every round and ending:",
            (None, Some(_)) => {
                "No rewrite is safe, since logind kills all that is left of this login session. This line runs it as \
                 a service. It was not tried, as it changes a setting of yours:"
            }
            (None, None) => "No rewrite was safe.",
        };
        page.indented(0, Strong, verdict)?;
        let mut lines = self.command.iter().chain(&self.untried).flat_map(|command| command.lines());
        lines.try_for_each(|line| page.command(2, line))?;
        page.flush()
    }
}
