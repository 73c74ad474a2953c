//! What `try` found over several rounds, and the line that `--fix` found.

use std::io::{self, Write};

use serde::Serialize;

use super::{
    Page, Style,
    Tone::{Bad, Faint, Good, Plain, Strong, Warning},
    text,
    words::{count, on_linux},
};
use crate::{
    analysis::{DeathCause, Fate, FateRecord},
    scenario::Check,
    stage::Ending,
    trace::{SECOND, Status},
};

/// More processes than this for one ending are folded into a count.
const ROWS: usize = 20;

/// One run of the command, and one end of its terminal.
pub struct Round {
    pub end: Ending,
    pub fates: Vec<FateRecord>,
    pub lost: bool,
    /// The command came to rest before the terminal ended, and its survivors before the trace did.
    pub settled: bool,
    pub at_rest: bool,
    /// Nothing kept `exit` from being typed.
    pub could_exit: bool,
    /// What the terminal showed before it ended.
    pub screen: Vec<String>,
}

/// It outlived the terminal, and then came to a good end of its own.
fn ran_to_its_end(fate: &FateRecord) -> bool {
    fate.fate == Fate::Finished && fate.saw_the_end && fate.status == Some(Status(0))
}

impl Round {
    fn has(&self, wanted: Fate) -> bool {
        self.fates.iter().any(|fate| fate.fate == wanted)
    }

    pub fn was_running(&self) -> bool {
        self.has(Fate::Died) || self.has_survivor()
    }

    pub fn has_survivor(&self) -> bool {
        self.has(Fate::Survived) || (!self.has(Fate::Died) && self.fates.iter().any(ran_to_its_end))
    }

    pub fn is_safe(&self) -> bool {
        self.has_survivor() && !self.lost && !self.has(Fate::Died) && self.causes().next().is_none()
    }

    /// Of each death, and of each that may still come.
    fn causes(&self) -> impl Iterator<Item = DeathCause> {
        self.fates.iter().flat_map(|fate| {
            let race = fate.race.then_some(DeathCause::Hangup);
            fate.risks.iter().map(|risk| risk.kind).chain(cause_of_death(fate)).chain(race)
        })
    }
}

fn cause_of_death(fate: &FateRecord) -> Option<DeathCause> {
    (fate.fate == Fate::Died).then(|| fate.death.as_ref().map_or(DeathCause::Unknown, |death| death.cause.value))
}

/// The fates of the processes with one command line, over all rounds of one ending.
struct Row<'a> {
    command: &'a str,
    fates: Vec<&'a FateRecord>,
}

fn rows(rounds: &[Round]) -> Vec<Row<'_>> {
    let mut rows: Vec<Row> = Vec::new();
    let fates = rounds.iter().flat_map(|round| &round.fates);
    for fate in fates.filter(|fate| fate.fate != Fate::Finished || ran_to_its_end(fate)) {
        let command = fate.process.command().filter(|command| !command.is_empty()).unwrap_or(&fate.process.comm);
        match rows.iter_mut().find(|row| row.command == command) {
            Some(row) => row.fates.push(fate),
            None => rows.push(Row { command, fates: vec![fate] }),
        }
    }
    rows
}

impl Row<'_> {
    fn print(&self, page: &mut Page, end: &str) -> io::Result<()> {
        let died = self.fates.iter().filter(|fate| fate.fate == Fate::Died).count();
        let at_risk = |fate: &&&FateRecord| fate.fate != Fate::Died && (fate.race || !fate.risks.is_empty());
        let at_risk = self.fates.iter().filter(at_risk).count();
        let tone = match (died, at_risk) {
            (0, 0) => Good,
            (0, _) => Warning,
            _ => Bad,
        };
        let lead = format!("{end:<5}  {:>4}  {at_risk:>7}  {died:>4}  ", self.fates.len() - died - at_risk);
        page.hanging((tone, &lead), Plain, self.command)?;

        let mut notes = Vec::new();
        for fate in &self.fates {
            let death = fate.death.as_ref().filter(|_| fate.fate == Fate::Died);
            let death = death.map(|death| format!("{}: {}", death.cause.value, death.cause.evidence));
            let risks = fate.risks.iter().map(|risk| format!("risk of {}: {}", risk.kind, risk.detail));
            for note in death.into_iter().chain(risks) {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        notes.iter().try_for_each(|note| page.indented(lead.len() + 2, Faint, note))
    }
}

/// `place` is the shell and the kernel.
pub fn table(style: Style, line: &str, place: (&str, &str), rounds: &[Round], check: Option<&Check>) -> io::Result<()> {
    let mut page = Page::new(style);
    page.hanging((Strong, "try: "), Strong, line)?;
    page.indented(0, Faint, &on_linux(place.0, place.1))?;
    page.gap()?;
    page.line(&[(Strong, "end    safe  at risk  died  process")])?;
    for ending in rounds.chunk_by(|a, b| a.end == b.end) {
        let (rows, end) = (rows(ending), ending[0].end.to_string());
        let shown = if style.verbose { rows.len() } else { rows.len().min(ROWS) };
        rows[..shown].iter().try_for_each(|row| row.print(&mut page, &end))?;
        if rows.is_empty() {
            page.line(&[(Plain, &format!("{end:<28}")), (Faint, "nothing was running")])?;
        } else if shown < rows.len() {
            page.indented(28, Faint, &format!("… and {} more", rows.len() - shown))?;
        }
    }
    page.gap()?;
    summary(&mut page, rounds)?;
    if let Some(check) = check {
        page.gap()?;
        text::check(&mut page, check, 0)?;
    }
    page.flush()
}

fn summary(page: &mut Page, rounds: &[Round]) -> io::Result<()> {
    let with = |test: fn(&Round) -> bool| rounds.iter().filter(|round| test(round)).count();
    let (runs, safe) = (count(rounds.len() as u64, "run"), with(Round::is_safe));
    let watched = rounds.iter().flat_map(|round| &round.fates).map(|fate| fate.watched).max().unwrap_or(0);
    let verdict = format!(
        "Something survived in {} of {runs}, and all was safe in {safe}. Each was watched for up to {:.1} s.",
        with(Round::has_survivor),
        watched as f64 / SECOND as f64
    );
    page.indented(0, if safe == rounds.len() { Good } else { Strong }, &verdict)?;
    if with(|round| round.fates.iter().any(|fate| fate.race)) > 0 {
        let race = "This is a race: a process was still in the leader's group, with the default action for SIGHUP, \
                    when the leader was free to exit. Rounds that were won prove nothing.";
        page.indented(0, Warning, race)?;
    }
    match with(|round| round.lost) {
        0 => Ok(()),
        lost => page.indented(0, Warning, &format!("Events were lost in {lost}, which do not count as safe.")),
    }
}

/// A command line that `--fix` tried.
#[derive(Serialize)]
pub struct Attempt {
    pub command: String,
    pub safe: bool,
    #[serde(skip)]
    pub causes: Vec<DeathCause>,
}

impl Attempt {
    pub fn new(command: &str, rounds: &[Round]) -> Self {
        let mut causes = Vec::new();
        for cause in rounds.iter().flat_map(Round::causes) {
            if !causes.contains(&cause) {
                causes.push(cause);
            }
        }
        Self { command: command.into(), safe: rounds.iter().all(Round::is_safe), causes }
    }
}

#[derive(Default, Serialize)]
#[serde(tag = "type", rename = "fix")]
pub struct Fix {
    /// The line that was safe in every round and ending.
    pub command: Option<String>,
    /// The user's own line, and then each rewrite.
    pub tried: Vec<Attempt>,
}

impl Fix {
    pub fn print_json(&self) -> io::Result<()> {
        writeln!(io::stdout(), "{}", serde_json::to_string(self)?)
    }

    pub fn print(&self, style: Style) -> io::Result<()> {
        let mut page = Page::new(style);
        page.line(&[])?;
        for attempt in self.tried.iter().skip(1).filter(|attempt| !attempt.safe) {
            let causes: Vec<String> = attempt.causes.iter().map(ToString::to_string).collect();
            let why = if causes.is_empty() { "it was not seen to survive".into() } else { causes.join(", ") };
            page.hanging((Bad, "not safe: "), Plain, &format!("{}  ({why})", attempt.command))?;
        }
        let verdict = match (&self.command, self.tried.len()) {
            (Some(_), 1) => "The line needs no fix. It was safe in every round and ending:",
            (Some(_), _) => "This line was safe in every round and ending:",
            (None, 1) => "No rewrite of the line can help against this.",
            (None, _) => "No rewrite was safe.",
        };
        page.indented(0, Strong, verdict)?;
        // Never wrapped, so that it can be copied.
        self.command
            .iter()
            .flat_map(|command| command.lines())
            .try_for_each(|line| page.line(&[(Plain, "  "), (Good, line)]))?;
        page.flush()
    }
}
