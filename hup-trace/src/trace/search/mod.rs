//! Picks out of large recordings the few facts that explain some processes.
//!
//! One pass over the bytes builds an [`index`] of which blocks of lines name which pids, sessions
//! and pipes. From the [`seeds`], [`gather`] follows parents, leaders, senders and pipes, and only
//! the lines that it asks the [`shelf`] for are parsed.

mod gather;
mod index;
mod keys;
mod seeds;
mod shelf;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use self::{gather::Gatherer, index::Index, seeds::Seeds, shelf::Shelf};
use super::{
    Fact, Header, Pid, Since,
    archive::{self, Archive, Run, Unread},
};

pub enum Wanted {
    Pid(Pid),
    /// A process's name, its executable's, or that of a file among its first arguments.
    Name(String),
    /// The sessions that lost a terminal.
    Closes,
}

pub struct Query {
    pub wanted: Wanted,
    /// Leaves out the processes that had ended by then, and the closes before then.
    pub since: Option<Since>,
    /// At least this many of the newest are found.
    pub limit: usize,
}

pub struct Found {
    /// Those with a match, oldest first. The facts about processes that are not wanted may be partial.
    pub runs: Vec<(Header, Vec<Fact>)>,
    /// How many recordings were opened.
    pub files: usize,
    pub unread: Vec<Unread>,
}

pub fn search(sources: &[PathBuf], query: &Query) -> Found {
    let Archive { runs, refused: mut unread, passed_over } = archive::find(sources);
    unread.extend(passed_over);
    let files = runs.iter().map(|run| run.parts.len()).sum();
    let (mut seeds, mut found) = (Seeds::new(&query.wanted, query.limit), Vec::new());
    for Run { header, parts } in runs.into_iter().rev() {
        let index = Index::build(parts, header.format > 1, &query.wanted.texts(), &mut unread);
        let mut gatherer = Gatherer::new(Shelf::new(index), matches!(query.wanted, Wanted::Closes));
        if seeds.sow(&mut gatherer, query.since.map_or(0, |since| since.time_in(&header))) {
            let (shelf, chosen) = gatherer.gather();
            found.push((header, shelf.join(chosen, &mut unread)));
        }
        if seeds.are_enough() {
            break;
        }
    }
    found.reverse();
    Found { runs: found, files, unread }
}
