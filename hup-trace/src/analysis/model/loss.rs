//! Whose history has holes in it.

use foldhash::HashMap;

use super::entry::Entry;
use crate::trace::{Pid, Time};

const MAX_FLOODED: usize = 4096;

/// Each time here is the latest at which an event can have been dropped.
#[derive(Default)]
pub struct Losses {
    anyone: Option<Time>,
    flooded: HashMap<Pid, Time>,
}

impl Losses {
    pub fn of_anyone(&mut self, time: Time) {
        self.anyone = self.anyone.max(Some(time));
    }

    pub fn of(&mut self, pids: [Pid; 2], until: Time) {
        if self.flooded.len() >= MAX_FLOODED {
            self.flooded.clear();
            self.of_anyone(until);
        }
        self.flooded.extend(pids.map(|pid| (pid, until)));
    }

    /// Whether an event about this process may have been dropped at or after `since`.
    pub fn touch(&self, entry: &Entry, since: Time) -> bool {
        let flooded = self.flooded.get(&entry.who.pid).copied();
        self.anyone.max(flooded) >= Some(since.max(entry.born))
    }

    /// Whether a fork, an exec or an exit may have been dropped. Floods spare those.
    pub fn touch_lifecycles(&self, since: Time) -> bool {
        self.anyone >= Some(since)
    }
}
