//! The records of signals whose outcome, or cause, depends on what happens next.

use std::collections::BTreeMap;

use super::{
    episode::Episodes,
    outbox::{Outbox, Reservation},
};
use crate::analysis::{
    Cause, Clue, Judged, Outcome, Record, SignalId, SignalRecord, model::Link, observed, verdicts::outcome,
};

const MAX_WAITING: usize = 24_000;

pub struct Unsettled {
    pub link: Link,
    pub place: Reservation,
    pub outcome: Option<Judged<Outcome>>,
}

impl Unsettled {
    pub fn awaits_logout(&self) -> bool {
        self.link.sent().is_some_and(|sent| sent.cause.get().is_none())
    }
}

#[derive(Default)]
pub struct Waiting(BTreeMap<SignalId, Unsettled>);

impl Waiting {
    /// The oldest first.
    pub fn all(&self) -> impl Iterator<Item = (SignalId, &Unsettled)> {
        self.0.iter().map(|(&id, open)| (id, open))
    }

    pub fn get(&self, id: SignalId) -> Option<&Unsettled> {
        self.0.get(&id)
    }

    pub fn add(
        &mut self,
        id: SignalId,
        link: Link,
        outcome: Option<Judged<Outcome>>,
        outbox: &mut Outbox,
        episodes: &mut Episodes,
    ) {
        let is_decided = link.sent().is_some_and(|sent| sent.cause.get().is_some());
        if is_decided && let Some(record) = outcome.and_then(|outcome| SignalRecord::new(&link, outcome)) {
            return outbox.push(Record::Signal(record));
        }
        if let Some(episode) = link.episode.get() {
            episodes.hold(episode);
        }
        self.0.insert(id, Unsettled { link, place: outbox.reserve(), outcome });
        if self.0.len() > MAX_WAITING {
            self.give_up_oldest(outbox, episodes);
        }
    }

    /// Gives it its outcome, if it has none, and sends it on if nothing else is missing.
    pub fn settle(
        &mut self,
        id: SignalId,
        outcome: Option<Judged<Outcome>>,
        outbox: &mut Outbox,
        episodes: &mut Episodes,
    ) {
        let Some(open) = self.0.get_mut(&id) else { return };
        open.outcome = open.outcome.or(outcome);
        if open.awaits_logout() {
            return;
        }
        if let Some(record) = open.outcome.and_then(|outcome| SignalRecord::new(&open.link, outcome)) {
            episodes.release(record.episode);
            outbox.fill(open.place, Record::Signal(record));
            self.0.remove(&id);
        }
    }

    pub fn give_up(&mut self, id: SignalId, outbox: &mut Outbox, episodes: &mut Episodes) {
        if let Some(sent) = self.0.get(&id).filter(|open| open.awaits_logout()).and_then(|open| open.link.sent()) {
            sent.cause.set(Some(observed(Cause::Unknown, Clue::LogoutUnseen)));
        }
        self.settle(id, Some(outcome::NOT_SEEN), outbox, episodes);
    }

    /// Returns false if none is waiting.
    pub fn give_up_oldest(&mut self, outbox: &mut Outbox, episodes: &mut Episodes) -> bool {
        let Some(&oldest) = self.0.keys().next() else { return false };
        self.give_up(oldest, outbox, episodes);
        true
    }
}
