//! Whether the command outlived its terminal, over several rounds.

use std::{io, mem};

use super::{
    tally::{Tally, most_rows},
    words::command,
};
use crate::{
    analysis::{
        Fate, FateRecord,
        trial::{End, Round},
    },
    report::{
        Page, Style,
        Tone::{Bad, Faint, Good, Plain, Strong, Warning},
        text,
        words::clue,
        words::count,
    },
};

impl Tally<'_> {
    pub fn print_survival(&self, style: Style) -> io::Result<()> {
        let mut page = self.begin(style)?;
        let most = most_rows(style);
        let all = rows(self.rounds);
        let unknown = if self.is_untraced() { "unknown  " } else { "" };
        let heading = format!("end    safe  at risk  died  {unknown}");
        let width = heading.len();
        page.line(&[(Strong, &heading), (Strong, "process")])?;
        for rounds in self.by_ending() {
            let end = rounds[0].end;
            let mut rows = rows(rounds);
            rows.sort_by_cached_key(|row| all.iter().position(|other| other.command == row.command));
            for row in rows.iter().take(most) {
                row.print_counts(&mut page, end)?;
            }
            if rows.is_empty() {
                page.line(&[(Plain, &format!("{end:<width$}")), (Faint, "nothing was running")])?;
            } else if rows.len() > most {
                page.indented(width, Faint, &format!("… and {} more", rows.len() - most))?;
            }
        }
        for row in all.iter().take(most) {
            row.print_dangers(&mut page)?;
        }
        text::race(&mut page, self.rounds.iter().flat_map(|round| &round.fates))?;
        page.gap()?;
        self.print_safety(&mut page)?;
        self.finish(page)
    }

    fn print_safety(&self, page: &mut Page) -> io::Result<()> {
        let safe = self.count(Round::is_safe);
        let survived = self.count(Round::has_survivor);
        let verdict = format!("Safe in {safe} of {}.", count(self.rounds.len(), "run"));
        let undecided = self.count(|round| round.doubt_of_safety().is_some());
        if safe == self.rounds.len() {
            page.indented(0, Good, &verdict)?;
        } else if undecided > 0 {
            page.indented(0, Warning, &format!("{verdict} Only a trace could decide {undecided}."))?;
        } else if survived == 0 {
            page.indented(0, Bad, &format!("{verdict} Nothing survived."))?;
        } else {
            page.indented(0, Bad, &format!("{verdict} Something survived in {survived}."))?;
        }
        self.print_time_watched(page)?;
        let lost = self.count(|round| round.lost);
        if lost > 0 {
            page.indented(0, Warning, &format!("Events were lost in {lost}, which do not count as safe."))?;
        }
        if self.offers_fix
            && self.rounds.iter().any(|round| !round.dangers().is_empty() && round.doubt_of_safety().is_none())
        {
            page.indented(0, Faint, "Add --fix to look for a line that is safe.")?;
        }
        Ok(())
    }
}

/// The fates of the processes with one command line.
struct CommandRow<'a> {
    command: String,
    fates: Vec<&'a FateRecord>,
}

/// One way in which a process died or may die, and the endings that led to it.
struct Peril<'a> {
    /// What tells it from other ways. The text will not do, as it has pids.
    kind: &'static str,
    text: String,
    ends: Vec<&'a str>,
}

fn rows(rounds: &[Round]) -> Vec<CommandRow<'_>> {
    let mut rows: Vec<CommandRow> = Vec::new();
    for fate in rounds.iter().flat_map(Round::telling_fates) {
        let command = command(&fate.process);
        match rows.iter_mut().find(|row| row.command == command) {
            Some(row) => row.fates.push(fate),
            None => rows.push(CommandRow { command, fates: vec![fate] }),
        }
    }
    rows
}

impl CommandRow<'_> {
    fn print_counts(&self, page: &mut Page, end: End) -> io::Result<()> {
        let died = self.fates.iter().filter(|fate| fate.fate == Fate::Died).count();
        let safe = self.fates.iter().filter(|fate| fate.is_safe()).count();
        let unknown = self.fates.iter().filter(|fate| fate.is_undecided()).count();
        let at_risk = self.fates.len() - died - safe - unknown;
        let tone = match (died, at_risk + unknown) {
            (0, 0) => Good,
            (0, _) => Warning,
            _ => Bad,
        };
        let mut counts = format!("{end:<5}  {safe:>4}  {at_risk:>7}  {died:>4}  ");
        if self.fates.iter().any(|fate| fate.untraced) {
            counts += &format!("{unknown:>7}  ");
        }
        page.hanging((tone, &counts), Plain, &self.command)
    }

    fn dangers(&self) -> Vec<Peril<'_>> {
        let mut dangers: Vec<Peril> = Vec::new();
        for fate in &self.fates {
            let end = fate.end.as_deref().unwrap_or_default();
            let cause = fate.cause_of_death().map(|death| clue(death.cause.evidence));
            let cause = if fate.fate == Fate::Ended { Some("ended") } else { cause };
            let death = cause.map(|cause| (cause, super::words::fate(fate)));
            let risks = fate.risks.iter().map(|risk| clue(risk.detail)).map(|it| (it, format!("at risk: {it}")));
            for (kind, text) in death.into_iter().chain(risks) {
                match dangers.iter_mut().find(|danger| danger.kind == kind) {
                    Some(danger) if danger.ends.contains(&end) => {}
                    Some(danger) => danger.ends.push(end),
                    None => dangers.push(Peril { kind, text, ends: vec![end] }),
                }
            }
        }
        dangers
    }

    fn print_dangers(&self, page: &mut Page) -> io::Result<()> {
        let dangers = self.dangers();
        let Some(width) = dangers.iter().map(|danger| danger.ends.join(", ").len()).max() else { return Ok(()) };
        page.gap()?;
        page.indented(0, Strong, &self.command)?;
        for alike in dangers.chunk_by(|one, next| one.ends == next.ends) {
            let mut ends = alike[0].ends.join(", ");
            for danger in alike {
                page.hanging((Faint, &format!("  {:width$}  ", mem::take(&mut ends))), Plain, &danger.text)?;
            }
        }
        Ok(())
    }
}
