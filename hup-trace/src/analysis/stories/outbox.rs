//! Keeps records in the order of their events, although some are completed late.

use std::collections::VecDeque;

use crate::analysis::Record;

/// With this many records behind it, an unfinished one loses its place.
const MAX_HELD: usize = 8192;

/// A reserved position.
#[derive(Clone, Copy)]
pub struct Reservation(u64);

#[derive(Default)]
pub struct Outbox {
    slots: VecDeque<Option<Record>>,
    /// The place of the first slot.
    first: u64,
    /// Reservations below this place hold nothing up.
    waived: u64,
}

impl Outbox {
    pub fn push(&mut self, record: Record) {
        self.slots.push_back(Some(record));
    }

    pub fn reserve(&mut self) -> Reservation {
        self.slots.push_back(None);
        Reservation(self.first + self.slots.len() as u64 - 1)
    }

    pub fn fill(&mut self, Reservation(place): Reservation, record: Record) {
        match place.checked_sub(self.first).and_then(|index| self.slots.get_mut(index as usize)) {
            Some(slot) => *slot = Some(record),
            None => self.push(record),
        }
    }

    /// Lets later records overtake this one, and any before it.
    pub fn waive(&mut self, Reservation(place): Reservation) {
        self.waived = self.waived.max(place + 1);
    }

    /// The records that have not left yet.
    pub fn waiting(&mut self) -> impl Iterator<Item = &mut Record> {
        self.slots.iter_mut().flatten()
    }

    /// How many places have been given out.
    pub fn total(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub fn pop(&mut self) -> Option<Record> {
        loop {
            let ready = self.slots.front()?.is_some();
            if !ready && self.first >= self.waived && self.slots.len() <= MAX_HELD {
                return None;
            }
            self.first += 1;
            if let Some(record) = self.slots.pop_front()? {
                return Some(record);
            }
        }
    }
}
