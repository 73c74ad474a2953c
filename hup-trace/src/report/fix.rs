//! The lines that `try --fix` tried, and the one that it found.

use std::io::{self, Write};

use serde::Serialize;

use super::{
    Page, Style,
    Tone::{Bad, Plain, Strong, Warning},
};
use crate::{
    analysis::{DeathCause, trial::Attempt},
    printable,
};

fn fault(attempt: &Attempt) -> String {
    if attempt.is_race {
        return "it races the leader's exit".into();
    }
    if attempt.causes.is_empty() {
        return "nothing of it was seen to survive".into();
    }
    if attempt.causes == [DeathCause::Unknown] {
        return "a process died or may die, of an unknown cause".into();
    }
    attempt.causes.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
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
            if attempt.undecided {
                page.indented(0, Warning, "Tried, and only a trace could tell whether it is safe:")?;
            } else {
                page.indented(0, Bad, &format!("Tried, and not safe ({}):", fault(attempt)))?;
            }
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
            (None, None) if self.tried.iter().any(|attempt| attempt.undecided) => {
                "No line could be shown to be safe without a trace."
            }
            (None, None) => "No rewrite was safe.",
        };
        page.indented(0, Strong, verdict)?;
        let mut lines = self.command.iter().chain(&self.untried).flat_map(|command| command.lines());
        lines.try_for_each(|line| page.command(2, line))?;
        page.flush()
    }
}
