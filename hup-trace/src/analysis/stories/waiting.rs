//! The records of signals whose outcome, or cause, depends on what happens next.

use std::collections::BTreeMap;

use super::{
    episode::Episodes,
    outbox::{Outbox, Place},
};
use crate::analysis::{
    Cause, Judged, Outcome, Record, SignalId, SignalRecord, model::Link, observed, verdicts::outcome,
};

const MAX_WAITING: usize = 24_000;

pub struct Open {
    pub link: Link,
    pub place: Place,
    pub outcome: Option<Judged<Outcome>>,
}

impl Open {
    pub fn awaits_logout(&self) -> bool {
        self.link.sent().is_some_and(|sent| sent.cause.get().is_none())
    }
}

#[derive(Default)]
pub struct Waiting(BTreeMap<SignalId, Open>);

/// Where a finished record goes.
pub type Outlet<'a> = (&'a mut Outbox, &'a mut Episodes);

impl Waiting {
    /// The oldest first.
    pub fn all(&self) -> impl Iterator<Item = (SignalId, &Open)> {
        self.0.iter().map(|(&id, open)| (id, open))
    }

    pub fn get(&self, id: SignalId) -> Option<&Open> {
        self.0.get(&id)
    }

    pub fn add(&mut self, id: SignalId, link: Link, outcome: Option<Judged<Outcome>>, (outbox, episodes): Outlet) {
        let is_decided = link.sent().is_some_and(|sent| sent.cause.get().is_some());
        if let Some(record) = outcome.filter(|_| is_decided).and_then(|outcome| SignalRecord::new(&link, outcome)) {
            return outbox.push(Record::Signal(record));
        }
        link.episode.get().into_iter().for_each(|episode| episodes.hold(episode));
        self.0.insert(id, Open { link, place: outbox.reserve(), outcome });
        if self.0.len() > MAX_WAITING {
            self.give_up_oldest((outbox, episodes));
        }
    }

    /// Gives it its outcome, if it has none, and sends it on if nothing else is missing.
    pub fn settle(&mut self, id: SignalId, outcome: Option<Judged<Outcome>>, (outbox, episodes): Outlet) {
        let Some(open) = self.0.get_mut(&id) else { return };
        open.outcome = open.outcome.or(outcome);
        let ready = open.outcome.filter(|_| !open.awaits_logout());
        if let Some(record) = ready.and_then(|outcome| SignalRecord::new(&open.link, outcome)) {
            episodes.release(record.episode);
            outbox.fill(open.place, Record::Signal(record));
            self.0.remove(&id);
        }
    }

    pub fn give_up(&mut self, id: SignalId, outlet: Outlet) {
        if let Some(sent) = self.0.get(&id).filter(|open| open.awaits_logout()).and_then(|open| open.link.sent()) {
            sent.cause.set(Some(observed(Cause::Unknown, "whether the shell was exiting was not seen")));
        }
        self.settle(id, Some(outcome::NOT_SEEN), outlet);
    }

    /// Returns false if none is waiting.
    pub fn give_up_oldest(&mut self, outlet: Outlet) -> bool {
        self.0.keys().next().copied().map(|id| self.give_up(id, outlet)).is_some()
    }
}
