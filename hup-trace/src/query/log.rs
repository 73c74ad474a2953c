//! The events that `log` is asked for: in time order, or counted. Both take bounded memory, and drop nothing.

use std::{cmp::Reverse, collections::BTreeMap};

use foldhash::HashMap;

use super::{Line, Query, Unparsed};
use crate::{
    analysis::account::{Condition, Label, Likeness, Topic},
    history::Answer,
    signal::Signal,
    trace::{Moment, SECOND, Time},
};

/// Answers are stored a little out of order, by no more than this.
const DISORDER: Time = 60 * SECOND;
/// How many lines are held at once.
const MAX_HELD: usize = 10_000;

pub struct Selection<'a> {
    pub query: &'a Query,
    /// Any of these, or if there are none, any event.
    pub signals: &'a [Signal],
}

impl Selection<'_> {
    pub fn admits(&self, label: &Label, line: Line) -> bool {
        if label.topic == Topic::AtWork || !self.query.is_in_period(label) || !self.query.admits(label, line) {
            return false;
        }
        let needs_look = !self.signals.is_empty() || label.topic != Topic::End;
        if !needs_look {
            return true;
        }
        let Some(answer) = Answer::parse(label.clone(), &line()) else { return true };
        let is_told_elsewhere = answer.account().is_some_and(|account| match account.condition {
            // The signal, and the end of the parent, are events of their own.
            Condition::Stopped(_) | Condition::Orphaned(_) => true,
            // So is the other process's end.
            Condition::ParentEnded | Condition::ChildEnded => self.query.is_overview(),
            _ => false,
        });
        let taken = answer.account().and_then(|account| account.sent()).map(|sent| sent.signal);
        let has_signal = [answer.signal(), taken].into_iter().flatten().any(|signal| self.signals.contains(&signal));
        !is_told_elsewhere && (self.signals.is_empty() || has_signal)
    }
}

/// Puts answers that are nearly in time order into it.
#[derive(Default)]
pub struct Timeline {
    held: BTreeMap<(Moment, u64), Unparsed>,
    added: u64,
    newest: Moment,
    pub damaged: u64,
}

impl Timeline {
    pub fn add(&mut self, mut label: Label, line: Line) {
        label.others = Vec::new();
        self.added += 1;
        self.newest = label.time;
        self.held.insert((label.time, self.added), Unparsed { label, line: line() });
    }

    /// No more will be added.
    pub fn end(&mut self) {
        self.newest = Moment::FOR_EVER;
    }

    pub fn next_ready(&mut self) -> Option<Answer> {
        loop {
            let is_full = self.held.len() > MAX_HELD;
            let oldest = self.held.first_entry().filter(|it| is_full || self.newest.since(it.key().0) > DISORDER)?;
            match oldest.remove().parse() {
                Some(answer) => return Some(answer),
                None => self.damaged += 1,
            }
        }
    }
}

type Kind = (u32, Topic, Likeness);

struct Tally {
    count: u64,
    first: Moment,
    last: Moment,
}

/// Counts alike events. If they are of very many kinds, the sources must be read again for each batch of examples.
#[derive(Default)]
pub struct Counts {
    tallies: HashMap<Kind, Tally>,
    /// The latest event of some of the kinds.
    examples: HashMap<Kind, Option<Unparsed>>,
    /// Once all has been counted: the kinds that have yet to be told, the most frequent last.
    untold: Option<Vec<Kind>>,
    pub damaged: u64,
}

impl Counts {
    pub fn add(&mut self, mut label: Label, line: Line) {
        let kind = (label.uid, label.topic, label.likeness);
        if self.untold.is_none() {
            let tally = self.tallies.entry(kind).or_insert(Tally { count: 0, first: label.began(), last: label.time });
            tally.count = tally.count.saturating_add(label.repeats());
            tally.first = tally.first.min(label.began());
            tally.last = tally.last.max(label.time);
            if self.examples.len() < MAX_HELD {
                self.examples.entry(kind).or_default();
            }
        }
        if let Some(example) = self.examples.get_mut(&kind) {
            label.others = Vec::new();
            *example = Some(Unparsed { label, line: line() });
        }
    }

    /// After each reading of the sources: the next groups, the most frequent first, and whether to read them again.
    pub fn take(&mut self) -> (Vec<Answer>, bool) {
        let is_first_reading = self.untold.is_none();
        let untold = self.untold.get_or_insert_with(|| {
            let mut kinds: Vec<Kind> = self.tallies.keys().copied().collect();
            kinds.sort_unstable_by_key(|kind| (self.tallies[kind].count, self.tallies[kind].last, Reverse(kind.2)));
            kinds
        });
        let mut groups = Vec::new();
        let is_ready = !is_first_reading || self.examples.len() == untold.len();
        for kind in untold.split_off(untold.len() - if is_ready { self.examples.len() } else { 0 }).into_iter().rev() {
            let Some(mut group) = self.examples.remove(&kind).flatten().and_then(Unparsed::parse) else {
                self.damaged += 1;
                continue;
            };
            let tally = &self.tallies[&kind];
            group.label.earlier = tally.count - 1;
            group.label.first = Some(tally.first).filter(|_| tally.count > 1);
            groups.push(group);
        }
        self.examples = untold.iter().rev().take(MAX_HELD).map(|&kind| (kind, None)).collect();
        (groups, !untold.is_empty())
    }
}
