//! Remedies, as text.

use std::io;

use crate::{
    analysis::{Goal, Remedy, Who},
    report::{Page, Tone::Faint, words},
};

/// No more remedies than this are shown under a list.
const REMEDIES: usize = 3;

pub fn remedy(page: &mut Page, remedy: &Remedy) -> io::Result<()> {
    page.indented(0, Faint, &format!("{} ({}):", words::goal(remedy.goal), remedy.detail))?;
    page.command(2, &remedy.command)
}

/// Under a list of processes, how each that needs it could have been started.
pub fn remedies<'a>(page: &mut Page, all: impl Iterator<Item = (&'a Who, &'a Remedy)>) -> io::Result<()> {
    let mut shown: Vec<&Remedy> = Vec::new();
    for (who, remedy) in all.filter(|(_, remedy)| remedy.goal == Goal::Keep) {
        if shown.len() < REMEDIES && !shown.contains(&remedy) {
            page.gap()?;
            page.indented(0, Faint, &words::to_keep(who, remedy))?;
            page.command(2, &remedy.command)?;
            shown.push(remedy);
        }
    }
    Ok(())
}
