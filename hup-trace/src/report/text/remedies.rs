//! Remedies, as text.

use std::io;

use foldhash::HashSet;

use crate::{
    analysis::{Effect, Goal, Remedy, Who},
    history::WordedRemedy,
    report::{Page, Tone::Faint, words},
};

/// No more jobs than this get their line under a list.
const REMEDIES: usize = 3;

/// The remedies under the stories of a `watch`. Each kind is given once, as most closes call for the same.
#[derive(Default)]
pub struct Advice {
    given: HashSet<Effect>,
    has_left_out: bool,
}

impl Advice {
    pub fn give(&mut self, page: &mut Page, all: Vec<(&Who, Remedy)>) -> io::Result<()> {
        let known = self.given.len();
        self.given.extend(all.iter().map(|(_, remedy)| remedy.detail));
        if page.style.verbose || all.is_empty() || self.given.len() > known {
            return remedies(page, all.iter().map(|(who, remedy)| (*who, remedy)));
        }
        if !std::mem::replace(&mut self.has_left_out, true) {
            page.gap()?;
            page.indented(0, Faint, "(a remedy like one above is not repeated; --verbose and why give each)")?;
        }
        Ok(())
    }
}

pub fn remedy(page: &mut Page, remedy: &WordedRemedy) -> io::Result<()> {
    page.indented(0, Faint, &words::heading(remedy))?;
    line(page, remedy)
}

fn in_words(page: &Page, remedy: &Remedy) -> WordedRemedy {
    if page.style.verbose { words::remedy(remedy) } else { words::short_remedy(remedy) }
}

fn line(page: &mut Page, remedy: &WordedRemedy) -> io::Result<()> {
    page.command(2, &remedy.command)?;
    remedy.lacks.iter().try_for_each(|lack| page.indented(2, Faint, lack))
}

/// Under a list of processes, how each that needs it could have been started.
pub fn remedies<'a>(page: &mut Page, all: impl Iterator<Item = (&'a Who, &'a Remedy)>) -> io::Result<()> {
    let mut distinct: Vec<(&Who, &Remedy)> = Vec::new();
    let mut commands = HashSet::default();
    let mut for_now = None;
    for (who, remedy) in all.filter(|(_, remedy)| remedy.goal == Goal::Keep) {
        if remedy.now {
            // One `keep` holds the terminal for all of its jobs.
            for_now.get_or_insert((who, remedy));
        } else if commands.insert(&remedy.command) {
            distinct.push((who, remedy));
        }
    }
    let left_out = if page.style.verbose { 0 } else { distinct.len().saturating_sub(REMEDIES) };
    distinct.truncate(distinct.len() - left_out);
    for (who, remedy) in distinct.into_iter().chain(for_now) {
        page.gap()?;
        page.indented(0, Faint, &words::to_keep(who, remedy))?;
        line(page, &in_words(page, remedy))?;
    }
    if left_out > 0 {
        page.gap()?;
        page.indented(0, Faint, &format!("--verbose gives the line for {}.", words::count(left_out, "more job")))?;
    }
    Ok(())
}
