//! Who last left each end of a pipe.

use super::{chain::Link, recent::Recent};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PipeEnd {
    Reading,
    Writing,
}

#[derive(Default)]
pub struct Pipes {
    /// Those that a close broke are kept apart, so that a busy machine's pipelines cannot push them out.
    left: [Recent<(u64, PipeEnd), Link>; 2],
}

impl Pipes {
    pub(super) fn note_exit(&mut self, ends: impl Iterator<Item = (u64, PipeEnd)>, exit: &Link) {
        for end in ends.filter(|&(inode, _)| inode != 0) {
            self.left[usize::from(exit.leads_to_close())].insert(end, exit.clone());
        }
    }

    /// The exit of the last process that is known to have had this end open.
    pub fn last_to_leave(&self, inode: u64, end: PipeEnd) -> Option<&Link> {
        self.left.iter().filter_map(|left| left.get(&(inode, end))).max_by_key(|exit| exit.time)
    }
}
