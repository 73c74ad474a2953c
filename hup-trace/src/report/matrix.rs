//! The text report of many runs: what did not hold, then scenario against shell.

use std::io;

use super::{
    Page, Report, Style,
    Tone::{self, Bad, Faint, Good, Plain, Strong, Warning},
    text,
};
use crate::{
    analysis::{Origin, Record},
    checks::{Check, ScenarioStatus, Summary},
};

/// Nine of these must fit 80 columns, so a cell has no space in it: one is all that parts it from the next.
const CELL: usize = 7;
const LEGEND: &str = "Each cell says whether the job ended up dead or live. A letter says who first sent it SIGHUP: K the \
                      kernel, S a shell, P another process.";

pub struct Matrix {
    page: Page,
    exceptions: Vec<Check>,
    summaries: Vec<Summary>,
}

impl Matrix {
    pub fn new(style: Style) -> Self {
        Self { page: Page::new(style), exceptions: Vec::new(), summaries: Vec::new() }
    }

    fn table(&mut self) -> io::Result<()> {
        let rows: Vec<&[Summary]> = self.summaries.chunk_by(|a, b| a.scenario == b.scenario).collect();
        let Some(first) = rows.first() else { return Ok(()) };
        let width = rows.iter().map(|row| self.page.width_of(&row[0].scenario)).max().unwrap_or(0) + 1;
        let shells: String = first.iter().map(|summary| self.page.padded(&summary.shell, CELL)).collect();
        self.page.line(&[(Plain, &" ".repeat(width)), (Strong, &shells)])?;
        for row in &rows {
            let mut parts = vec![(Plain, self.page.padded(&row[0].scenario, width))];
            parts.extend(row.iter().map(cell).map(|(tone, text)| (tone, format!("{text:CELL$}"))));
            self.page.line(&parts.iter().map(|(tone, text)| (*tone, text.as_str())).collect::<Vec<_>>())?;
        }
        self.page.gap()?;
        self.page.indented(0, Faint, LEGEND)?;
        for (status, meaning) in [
            (ScenarioStatus::NotApplicable, "n/a: the shell cannot express the scenario."),
            (ScenarioStatus::NotInstalled, "absent: the shell is not installed."),
        ] {
            if self.summaries.iter().any(|summary| summary.status == status) {
                self.page.indented(0, Faint, meaning)?;
            }
        }
        Ok(())
    }

    /// The same exception under several shells is told once.
    fn exceptions(&mut self) -> io::Result<()> {
        while let Some(first) = self.exceptions.first().cloned() {
            let same = |other: &mut Check| {
                (&other.scenario, &other.claim, other.held) == (&first.scenario, &first.claim, first.held)
            };
            let shells: Vec<String> = self.exceptions.extract_if(.., same).map(|check| check.shell).collect();
            self.page.gap()?;
            self.page.indented(0, Strong, &format!("{} under {}", first.scenario, shells.join(", ")))?;
            text::check(&mut self.page, &first, 2)?;
        }
        Ok(())
    }
}

fn cell(summary: &Summary) -> (Tone, String) {
    let sender = match summary.hung_up_by {
        Some(Origin::Kernel) => "K:",
        Some(Origin::Shell) => "S:",
        Some(Origin::Process) => "P:",
        Some(Origin::Unknown) => "?:",
        None => "",
    };
    match (summary.status, summary.lived) {
        (ScenarioStatus::NotApplicable, _) => (Faint, "n/a".into()),
        (ScenarioStatus::NotInstalled, _) => (Warning, "absent".into()),
        (ScenarioStatus::Failed, _) => (Bad, "FAILED".into()),
        (ScenarioStatus::Passed, None) => (Plain, "passed".into()),
        (ScenarioStatus::Passed, Some(true)) => (Good, format!("{sender}live")),
        (ScenarioStatus::Passed, Some(false)) => (Plain, format!("{sender}dead")),
    }
}

impl Report for Matrix {
    fn record(&mut self, _: Record) -> io::Result<()> {
        Ok(())
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        self.exceptions.extend(checks.iter().filter(|check| check.held != Some(true)).cloned());
        Ok(())
    }

    fn summary(&mut self, summary: &Summary) -> io::Result<()> {
        self.summaries.push(summary.clone());
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.page.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.exceptions()?;
        self.page.gap()?;
        self.table()?;
        use ScenarioStatus::{Failed, NotApplicable, NotInstalled, Passed};
        let mut counts = Vec::new();
        for status in [Passed, Failed, NotApplicable, NotInstalled] {
            let number = self.summaries.iter().filter(|summary| summary.status == status).count();
            if number > 0 {
                counts.push(format!("{number} {}", status.to_string().replace('-', " ")));
            }
        }
        self.page.gap()?;
        self.page.indented(0, Strong, &counts.join(", "))?;
        self.flush()
    }
}
