//! What `try` found over several rounds.

use std::io;

use super::{
    Page, Style,
    Tone::{Bad, Faint, Good, Plain, Strong, Warning},
    text,
    words::{self, count},
};
use crate::{
    analysis::{DeathCause, Fate, FateRecord},
    checks::Check,
    stage::Ending,
    trace::Status,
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

    pub(super) fn is_race(&self) -> bool {
        self.fates.iter().any(|fate| fate.race)
    }

    /// Those that tell what the end did. One that finished afterwards does so only if no other can.
    fn telling_fates(&self) -> impl Iterator<Item = &FateRecord> {
        let all_finished = !self.has(Fate::Died) && !self.has(Fate::Survived);
        self.fates.iter().filter(move |fate| fate.fate != Fate::Finished || (all_finished && ran_to_its_end(fate)))
    }

    /// Of each death, and of each that may still come.
    pub(super) fn causes(&self) -> impl Iterator<Item = DeathCause> {
        self.fates.iter().flat_map(causes)
    }
}

fn causes(fate: &FateRecord) -> impl Iterator<Item = DeathCause> {
    let death = (fate.fate == Fate::Died).then(|| fate.death.as_ref().map_or(DeathCause::Unknown, |it| it.cause.value));
    fate.risks.iter().map(|risk| risk.kind).chain(death).chain(fate.race.then_some(DeathCause::Hangup))
}

/// The fates of the processes with one command line.
struct Row<'a> {
    command: String,
    fates: Vec<&'a FateRecord>,
}

fn rows(rounds: &[Round]) -> Vec<Row<'_>> {
    let mut rows: Vec<Row> = Vec::new();
    for fate in rounds.iter().flat_map(Round::telling_fates) {
        let process = &fate.process;
        let command = match process.is_fork {
            true => format!("a fork of {}", process.comm),
            false => process.command().filter(|command| !command.is_empty()).unwrap_or(&process.comm).into(),
        };
        match rows.iter_mut().find(|row| row.command == command) {
            Some(row) => row.fates.push(fate),
            None => rows.push(Row { command, fates: vec![fate] }),
        }
    }
    rows
}

impl Row<'_> {
    fn print_counts(&self, page: &mut Page, end: Ending) -> io::Result<()> {
        let died = self.fates.iter().filter(|fate| fate.fate == Fate::Died).count();
        let safe = self.fates.iter().filter(|fate| causes(fate).next().is_none()).count();
        let at_risk = self.fates.len() - died - safe;
        let tone = match (died, at_risk) {
            (0, 0) => Good,
            (0, _) => Warning,
            _ => Bad,
        };
        page.hanging((tone, &format!("{end:<5}  {safe:>4}  {at_risk:>7}  {died:>4}  ")), Plain, &self.command)
    }

    /// Each way in which it died or may die, once, with the endings that led to it.
    fn print_reasons(&self, page: &mut Page) -> io::Result<()> {
        let mut reasons: Vec<(_, String, Vec<&str>)> = Vec::new();
        for fate in &self.fates {
            // The text of a death has pids, so that of the first round stands for the others.
            let death = fate.cause_of_death().map(|death| (death.cause.evidence, words::fate(fate)));
            let risks = fate.risks.iter().map(|risk| (risk.detail, format!("at risk: {}", risk.detail)));
            let end = fate.end.as_deref().unwrap_or_default();
            for (kind, text) in death.into_iter().chain(risks) {
                match reasons.iter_mut().find(|(known, ..)| *known == kind) {
                    Some((.., ends)) if ends.contains(&end) => {}
                    Some((.., ends)) => ends.push(end),
                    None => reasons.push((kind, text, vec![end])),
                }
            }
        }
        if !reasons.is_empty() {
            page.gap()?;
            page.indented(0, Strong, &self.command)?;
        }
        let width = reasons.iter().map(|(.., ends)| ends.join(", ").len()).max().unwrap_or(0);
        let mut reasons = reasons.iter().map(|(_, text, ends)| (format!("  {:width$}  ", ends.join(", ")), text));
        reasons.try_for_each(|(lead, text)| page.hanging((Faint, &lead), Plain, text))
    }
}

/// The report on several rounds.
pub struct Table<'a> {
    pub line: &'a str,
    /// The shell and the kernel.
    pub place: (&'a str, &'a str),
    pub rounds: &'a [Round],
    pub check: Option<&'a Check>,
    pub offers_fix: bool,
}

impl Table<'_> {
    pub fn print(&self, style: Style) -> io::Result<()> {
        let (mut page, most) = (Page::new(style), if style.verbose { usize::MAX } else { ROWS });
        page.hanging((Strong, "try: "), Strong, self.line)?;
        page.indented(0, Faint, &words::on_linux(self.place.0, self.place.1))?;
        page.gap()?;
        page.line(&[(Strong, "end    safe  at risk  died  process")])?;
        for ending in self.rounds.chunk_by(|a, b| a.end == b.end) {
            let (rows, end) = (rows(ending), ending[0].end);
            rows.iter().take(most).try_for_each(|row| row.print_counts(&mut page, end))?;
            if rows.is_empty() {
                page.line(&[(Plain, &format!("{end:<28}")), (Faint, "nothing was running")])?;
            } else if rows.len() > most {
                page.indented(28, Faint, &format!("… and {} more", rows.len() - most))?;
            }
        }
        rows(self.rounds).iter().take(most).try_for_each(|row| row.print_reasons(&mut page))?;
        text::race(&mut page, self.rounds.iter().flat_map(|round| &round.fates))?;
        page.gap()?;
        self.summary(&mut page)?;
        if let Some(check) = self.check {
            page.gap()?;
            text::check(&mut page, check, 0)?;
        }
        page.flush()
    }

    fn summary(&self, page: &mut Page) -> io::Result<()> {
        let with = |test: fn(&Round) -> bool| self.rounds.iter().filter(|round| test(round)).count();
        let (runs, safe) = (count(self.rounds.len(), "run"), with(Round::is_safe));
        let (tone, verdict) = match with(Round::has_survivor) {
            _ if safe == self.rounds.len() => (Good, format!("Safe in {safe} of {runs}.")),
            0 => (Bad, format!("Safe in 0 of {runs}. Nothing survived.")),
            some => (Bad, format!("Safe in {safe} of {runs}. Something survived in {some}.")),
        };
        page.indented(0, tone, &verdict)?;
        let fates = self.rounds.iter().flat_map(|round| &round.fates);
        let watched = words::roughly(fates.map(|fate| fate.watched).max().unwrap_or(0));
        page.indented(0, Faint, &format!("Each run was watched for up to {watched} after the end."))?;
        if let lost @ 1.. = with(|round| round.lost) {
            page.indented(0, Warning, &format!("Events were lost in {lost}, which do not count as safe."))?;
        }
        if self.offers_fix && self.rounds.iter().any(|round| round.causes().next().is_some()) {
            page.indented(0, Faint, "Add --fix to look for a line that is safe.")?;
        }
        Ok(())
    }
}
