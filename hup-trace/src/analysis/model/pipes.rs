//! Who last left each end of a pipe.

use super::{chain::Link, recent::Recent};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PipeEnd {
    Reading,
    Writing,
}

#[derive(Default)]
pub struct Pipes {
    left: Recent<(u64, PipeEnd), Link>,
    /// These are kept apart, so that a busy machine's pipelines cannot push them out.
    left_in_close: Recent<(u64, PipeEnd), Link>,
}

impl Pipes {
    pub(super) fn note_exit(&mut self, ends: impl Iterator<Item = (u64, PipeEnd)>, exit: &Link) {
        let left = if exit.leads_to_close() { &mut self.left_in_close } else { &mut self.left };
        for end in ends.filter(|&(inode, _)| inode != 0) {
            left.insert(end, exit.clone());
        }
    }

    /// The exit of the last process that is known to have had this end open.
    pub fn last_to_leave(&self, inode: u64, end: PipeEnd) -> Option<&Link> {
        let exits = [self.left.get(&(inode, end)), self.left_in_close.get(&(inode, end))];
        exits.into_iter().flatten().max_by_key(|exit| exit.time)
    }
}
