//! Where events are put together, as most are too large for the stack.

use aya_ebpf::{macros::map, maps::PerCpuArray};
use hup_trace_common::event::{Deliver, Exec, Exit, Fork, Generate};

use crate::spare::Role;

/// Each still holds what it was last used for.
#[repr(C)]
pub struct Drafts {
    pub generate: Generate,
    pub deliver: Deliver,
    pub fork: Fork,
    pub exec: Exec,
    pub exit: Exit,
}

/// For each [`Role`].
#[map]
static DRAFTS: PerCpuArray<Drafts> = PerCpuArray::with_max_entries(2, 0);

/// Programs interrupt each other, but the kernel never runs one twice at once on a CPU. So a
/// program has its own draft to itself, and may borrow it once in a run. It must not borrow another's.
#[inline(always)]
pub fn of(role: Role) -> Option<*mut Drafts> {
    DRAFTS.get_ptr_mut(role as u32)
}
