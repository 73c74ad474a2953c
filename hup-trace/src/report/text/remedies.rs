//! Remedies, as text.

use std::io;

use crate::{
    analysis::{Goal, Remedy, Who},
    report::{Page, Tone::Faint, words},
};

/// No more remedies than this are shown under a list.
const REMEDIES: usize = 3;

pub fn remedy(page: &mut Page, remedy: &Remedy) -> io::Result<()> {
    page.indented(0, Faint, &words::heading(remedy))?;
    line(page, remedy)
}

fn line(page: &mut Page, remedy: &Remedy) -> io::Result<()> {
    page.command(2, &remedy.command)?;
    remedy.lacks.iter().try_for_each(|lack| page.indented(2, Faint, lack))
}

/// Under a list of processes, how each that needs it could have been started.
pub fn remedies<'a>(page: &mut Page, all: impl Iterator<Item = (&'a Who, &'a Remedy)>) -> io::Result<()> {
    let mut shown: Vec<&Remedy> = Vec::new();
    for (who, remedy) in all.filter(|(_, remedy)| remedy.goal == Goal::Keep) {
        if shown.len() < REMEDIES && shown.iter().all(|known| known.command != remedy.command) {
            page.gap()?;
            page.indented(0, Faint, &words::to_keep(who, remedy))?;
            line(page, remedy)?;
            shown.push(remedy);
        }
    }
    Ok(())
}
