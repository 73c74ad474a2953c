//! What a verdict of `try --expect clean` rests on: the processes that ran, and how they ended.

use std::io;

use super::{
    tally::{Tally, most_rows},
    words::{self, command},
};
use crate::{
    analysis::{FateRecord, trial::Round},
    report::{
        Page,
        Tone::{Faint, Plain, Strong},
        words::{count, ended},
    },
    trace::Status,
};

impl Tally<'_> {
    /// The processes of the round in which the fewest ran, since that round proves the least.
    pub(super) fn print_processes(&self, page: &mut Page) -> io::Result<()> {
        let rounds = self.rounds.iter().map(Round::running_at_the_end).filter(|running| !running.is_empty());
        let Some(running) = rounds.min_by_key(Vec::len) else { return Ok(()) };
        let varies = self.rounds.iter().any(|round| round.running_at_the_end().len() > running.len());
        page.gap()?;
        let note = if varies { " (other runs had more)" } else { "" };
        page.line(&[(Strong, "what was running at the end, and for how long"), (Faint, note)])?;
        let most = most_rows(page.style);
        for fate in running.iter().take(most) {
            page.hanging((Faint, &format!("  {:>6}  ", words::time(fate.ran))), Plain, &command(&fate.process))?;
        }
        if running.len() > most {
            page.indented(10, Faint, &format!("… and {} more", running.len() - most))?;
        }
        Ok(())
    }

    pub(super) fn print_exits(&self, page: &mut Page) -> io::Result<()> {
        if self.rounds.iter().all(|round| round.running_at_the_end().is_empty()) {
            return Ok(());
        }
        page.gap()?;
        page.line(&[(Strong, "how it ended")])?;
        for rounds in self.by_ending() {
            for line in exits(rounds) {
                page.hanging((Faint, &format!("  {:<6}  ", rounds[0].end.to_string())), Plain, &line)?;
            }
        }
        Ok(())
    }
}

/// One line for each way in which the top process ended in these rounds, with the slowest of them.
fn exits(rounds: &[Round]) -> Vec<String> {
    let mut ways: Vec<Vec<(&FateRecord, &Round)>> = Vec::new();
    for round in rounds {
        let Some(&top) = round.running_at_the_end().first() else { continue };
        let is_alike = |other: &FateRecord| (other.status, other.took.is_some()) == (top.status, top.took.is_some());
        match ways.iter_mut().find(|way| is_alike(way[0].0)) {
            Some(way) => way.push((top, round)),
            None => ways.push(vec![(top, round)]),
        }
    }
    let mut lines = Vec::new();
    for way in &ways {
        let top = way[0].0;
        let up_to = if way.len() > 1 { "up to " } else { "" };
        let mut line = match way.iter().filter_map(|(top, _)| top.took).max() {
            Some(took) => format!("{} {} after {up_to}{}", top.process.comm, how(top.status), words::time(took)),
            None => format!("{} did not end", top.process.comm),
        };
        let is_whole = |round: &Round| round.fates.iter().all(|fate| fate.leak.is_none());
        let last = way.iter().flat_map(|(_, round)| &round.fates).filter_map(|fate| fate.took).max();
        if way.iter().all(|(_, round)| is_whole(round) && round.running_at_the_end().len() > 1)
            && let Some(last) = last
        {
            line += &format!("; all had ended after {up_to}{}", words::time(last));
        }
        if ways.len() > 1 {
            line += &format!(" (in {})", count(way.len(), "run"));
        }
        lines.push(line);
    }
    lines
}

fn how(status: Option<Status>) -> String {
    match status {
        Some(Status(0)) => "exited with status 0".into(),
        Some(status) => ended(status),
        None => "ended, with a status that was not seen,".into(),
    }
}
