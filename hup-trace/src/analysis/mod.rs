//! From facts to records. It does no I/O and reads no clock, so a recording replays exactly.
//!
//! Whatever needs time to pass, such as "still pending" or "the story has gone quiet", is decided
//! at a `Census` fact. A live trace supplies one when [`Analysis::deadline`] asks for it.

mod census;
mod episode;
mod filter;
mod findings;
pub mod forecast;
mod lifecycle;
mod loss;
mod outbox;
mod outcome;
mod party;
mod provenance;
mod record;
mod signals;
mod survivors;
mod table;
#[cfg(test)]
mod tests;
mod trial;

use std::collections::BTreeMap;

pub use census::Question;
pub use party::{Party, Who};
pub use record::*;

use self::{
    episode::Episodes, filter::Selection, loss::Losses, outbox::Outbox, signals::OpenSignal, table::Table, trial::Trial,
};
use crate::{
    signal::Signal,
    trace::{Fact, Header, MILLISECOND, Mark, Pid, SECOND, Seen, Time},
};

/// A story with no news for this long is over, and an undelivered signal is looked up in /proc.
const QUIET: Time = 400 * MILLISECOND;
/// An act this soon after a signal may be taken as the reaction to it.
const REACTION: Time = 2 * SECOND;

pub struct Analysis {
    /// The traced signals, as a mask.
    traced: u64,
    table: Table,
    losses: Losses,
    episodes: Episodes,
    /// Signals whose outcome or cause depends on what happens next.
    open: BTreeMap<SignalId, OpenSignal>,
    outbox: Outbox,
    selection: Selection,
    /// Sessions that have just got a terminal, and when to check them for a leaked master.
    new_sessions: BTreeMap<Pid, Time>,
    /// A staged scenario has begun, so every exit is part of the story.
    begun: bool,
    trial: Option<Trial>,
    last_id: SignalId,
    last_census: Option<Time>,
    now: Time,
}

impl Analysis {
    pub fn new(header: &Header) -> Self {
        Self {
            traced: Signal::mask(&header.signals),
            table: Table::default(),
            losses: Losses::default(),
            episodes: Episodes::new(header.staged),
            open: BTreeMap::new(),
            outbox: Outbox::default(),
            selection: Selection::new(header.filter.clone()),
            new_sessions: BTreeMap::new(),
            begun: false,
            trial: None,
            last_id: 0,
            last_census: None,
            now: 0,
        }
    }

    pub fn feed(&mut self, fact: Fact) {
        self.now = self.now.max(fact.time().unwrap_or(0));
        match fact {
            Fact::Generate(generate) if !self.traces(generate.signal) => {}
            Fact::Deliver(deliver) if !self.traces(deliver.signal) => {}
            Fact::Generate(generate) => self.generated(&generate),
            Fact::Deliver(deliver) => self.delivered(&deliver),
            Fact::Fork(fork) => self.forked(&fork),
            Fact::Exec(exec) => self.executed(&exec),
            Fact::Exit(exit) => self.exited(&exit),
            Fact::Seen(seen) => self.seen(*seen),
            Fact::Census(census) => self.census(&census),
            Fact::Lost { time, count, flood } => {
                if !flood {
                    self.losses.of_anyone(time);
                }
                self.outbox.push(Record::Lost(Lost { time, count, flood }));
            }
            Fact::Flood { until, sender, target, .. } => self.losses.of([sender, target], until),
            Fact::Continued { time } => self.losses.of_anyone(time),
            Fact::Scene(scene) => {
                self.begun = false;
                self.outbox.push(Record::Scene(scene));
            }
            Fact::Mark { mark: Mark::Begin, .. } => self.begun = true,
            Fact::Mark { mark: Mark::Command(shell), time } => self.trial = Some(Trial::new(shell, time)),
            Fact::Mark { mark: Mark::Ending, time } => {
                if let Some(trial) = &mut self.trial {
                    trial.ending = Some(time);
                }
            }
            Fact::User { uid, name } => self.table.names.add_user(uid, name),
            Fact::Cgroup { id, path, .. } => self.table.names.add_cgroup(id, &path),
            Fact::Mark { mark: Mark::Leader, time } => self.trial = Some(Trial::new(0, time)),
            Fact::Known(_) | Fact::Refused { .. } | Fact::Logind(_) => {}
        }
        self.keep_within_bounds();
    }

    /// Gives up on what is still open, as when a recording was cut off before its last census.
    pub fn finish(&mut self) {
        while self.give_up_oldest_signal() {}
        while let Some(episode) = self.episodes.take_oldest() {
            self.end_without_census(episode);
        }
    }

    pub fn next_record(&mut self) -> Option<Record> {
        self.selection.next(|| self.outbox.pop())
    }

    /// Whether no story is under way.
    pub fn is_quiet(&self) -> bool {
        self.episodes.is_empty()
    }

    /// The facts with which a new file of a rotated recording begins. They come from the table
    /// and not from /proc, which is ahead of the events that follow.
    pub fn recap(&self, time: Time) -> Vec<Fact> {
        let mut living: Vec<_> = self.table.living().collect();
        living.sort_by_key(|entry| (entry.who.start, entry.who.pid));
        let seen = living.into_iter().map(|entry| {
            let words = entry.who.command().unwrap_or_default().split(' ').filter(|word| !word.is_empty());
            let (process, arguments) = (entry.who.process.clone(), words.map(String::from).collect());
            Fact::Seen(Box::new(Seen { time, process, arguments, ..Seen::default() }))
        });
        (!self.is_quiet()).then_some(Fact::Continued { time: time.saturating_sub(1) }).into_iter().chain(seen).collect()
    }

    fn traces(&self, signal: Signal) -> bool {
        signal.is_in(self.traced)
    }

    fn keep_within_bounds(&mut self) {
        if self.table.forget_excess() {
            self.losses.of_anyone(self.now);
        }
        while self.open.len() > signals::MAX_OPEN && self.give_up_oldest_signal() {}
        while let Some(episode) = self.episodes.take_overdue() {
            self.end_without_census(episode);
        }
    }
}
