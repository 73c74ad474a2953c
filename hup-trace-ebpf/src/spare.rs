//! From Linux 7.0 on, a program can be preempted, and the kernel skips it on that CPU until the run
//! has ended. So a spare copy follows it on its hook, and reports the events that it did not mark.
//! The programs on a signal's path need none, as they run under a spinlock.

use aya_ebpf::{
    bindings::BPF_F_MMAPABLE,
    macros::map,
    maps::{Array, LruHashMap},
};
use hup_trace_common::field::Field;

use crate::{kernel::add, task::Thread, view::setting};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    First,
    Spare,
}

/// The events that are between the two programs. A mark stays behind when the spare is skipped.
#[map]
static MARKS: LruHashMap<[u32; 2], u32> = LruHashMap::with_max_entries(4096, 0);

/// How many of the kernel's skips were made up for.
#[map]
static COVERED: Array<u64> = Array::with_max_entries(1, BPF_F_MMAPABLE);

impl Role {
    /// Whether this program is the one to report an event of this kind about `subject`.
    #[inline(always)]
    pub fn takes(self, kind: u64, subject: Thread) -> bool {
        if setting!(has_spares) == 0 {
            return true;
        }
        let event = [kind as u32, subject.own.read(Field::TaskTid)];
        let (takes, covers) = match self {
            Self::First if MARKS.insert(event, 0, 0).is_ok() => return true,
            // The spare will report it, and count a skip that the kernel has not.
            Self::First => (false, -1),
            Self::Spare if MARKS.remove(event).is_ok() => return false,
            Self::Spare => (true, 1_i64),
        };
        if let Some(covered) = COVERED.get_ptr_mut(0) {
            // SAFETY: a map value is always valid and aligned.
            unsafe { add(covered, covers as u64) };
        }
        takes
    }
}
