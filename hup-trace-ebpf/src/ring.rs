//! The way out to the loader, and the accounting of what does not fit.

use core::intrinsics::{AtomicOrdering, atomic_xadd};

use aya_ebpf::{
    bindings::{BPF_F_MMAPABLE, BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP},
    helpers::{bpf_ktime_get_boot_ns, generated::bpf_ringbuf_output},
    macros::map,
    maps::{Array, PerCpuArray, RingBuf},
};
use aya_log_ebpf::warn;
use hup_trace_common::event::{Deliver, Drops, Exec, Exit, FLOOD_NOTICE_NS, Flood, Fork, Generate, Head, RING_BYTES, kind};

use crate::{kernel::checked_once, spare::Role, view::setting};

#[map]
static EVENTS: RingBuf = RingBuf::with_byte_size(RING_BYTES, 0);

#[map]
static DROPS: Array<Drops> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// Where events are put together, as most are too large for the stack. Programs interrupt each
/// other, but the kernel never runs one twice at once on a CPU. Each holds what it last did.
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

/// What one sender has used of the crowded ring. Races between CPUs only blur the allowance.
#[repr(C)]
struct Budget {
    sender: u32,
    spent: u32,
    last: u64,
    noticed_target: u64,
    noticed_at: u64,
}

#[map]
static BUDGETS: Array<Budget> = Array::with_max_entries(BUDGET_SLOTS, 0);

const BUDGET_SLOTS: u32 = 2048;
const ALLOWANCE: u32 = 512;
const ALLOWANCE_RENEWED_NS: u64 = 1_000_000_000;
const WAKE_BYTES: u64 = RING_BYTES as u64 / 8;
const RECORD_HEADER: u64 = 8;
/// The last quarter of the ring is kept from floods.
const CROWDED: u64 = RING_BYTES as u64 / 4 * 3;

#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: the helper has no preconditions.
    unsafe { bpf_ktime_get_boot_ns() }
}

/// A program may touch only its own draft.
#[inline(always)]
pub fn drafts(role: Role) -> Option<&'static mut Drafts> {
    drafts_at(role as usize)
}

/// For the functions that can be given a [`Role`] only as a number.
#[inline(always)]
pub fn exit_draft(role: usize) -> Option<&'static mut Exit> {
    drafts_at(role).map(|drafts| &mut drafts.exit)
}

#[inline(always)]
fn drafts_at(role: usize) -> Option<&'static mut Drafts> {
    // SAFETY: a map value is always valid, and no other run of this program is using its part.
    DRAFTS.get_ptr_mut(role as u32).map(|drafts| unsafe { &mut *drafts })
}

/// The ring, and how many bytes were waiting in it a moment ago.
#[derive(Clone, Copy)]
pub struct Ring(u64);

impl Ring {
    #[inline(always)]
    pub fn look() -> Self {
        Self(EVENTS.query(BPF_RB_AVAIL_DATA.into()))
    }

    #[inline(always)]
    pub fn is_crowded(self) -> bool {
        self.0 > CROWDED
    }

    /// Fills in the [`Head`] with which `T` starts, and sends the event's first `length` bytes.
    #[inline(always)]
    pub fn send<T>(self, kind: u64, event: &mut T, length: usize) -> bool {
        let Some(drops) = DROPS.get(0) else { return false };
        let (event, length) = (&raw mut *event, length.min(size_of::<T>()) as u64);
        // The kernel wakes a reader that has caught up. One that is resting is woken at each mark.
        let passes_a_mark = (self.0 % WAKE_BYTES + length + RECORD_HEADER) / WAKE_BYTES;
        let flags = passes_a_mark * u64::from(BPF_RB_FORCE_WAKEUP);
        // SAFETY: every event starts with a head, `length` is within it, and the map is a ring.
        let failed = unsafe {
            event.cast::<Head>().write(Head { kind, time: now(), drops: *drops });
            bpf_ringbuf_output((&raw const EVENTS).cast_mut().cast(), event.cast(), length, flags)
        };
        failed == 0 || count_overflow() == 0
    }

    #[inline(always)]
    pub fn send_whole<T>(self, kind: u64, event: &mut T) -> bool {
        self.send(kind, event, size_of::<T>())
    }
}

/// Whether to drop a signal event from the crowded ring, so that a flood leaves room for others.
/// SIGHUP and SIGCONT have an allowance of their own, which a flood of other signals leaves whole.
#[inline(always)]
pub fn sheds(sender: u32, target: u32, is_hup_or_cont: bool) -> bool {
    spend_allowance(sender as usize, target as usize, is_hup_or_cont.into()) == 0
}

checked_once! {
    /// Returns how many there have now been.
    fn count_overflow() {
        let Some(drops) = DROPS.get_ptr_mut(0) else { return 1 };
        // SAFETY: a map value is always valid.
        let before = unsafe { (*drops).overflowed };
        // SAFETY: as above.
        unsafe { add(&raw mut (*drops).overflowed, 1) };
        if setting!(logs) != 0 && before == 0 {
            warn!(&(), "the ring buffer is full; events are being dropped");
        }
        before as usize + 1
    }

    /// Returns 0 if there was none left, and then counts the event as shed.
    fn spend_allowance(sender, target, class) {
        let (sender, target) = (sender as u32, target as u32);
        let slot = (sender * 2 + class as u32) % BUDGET_SLOTS;
        let (Some(budget), Some(drops)) = (BUDGETS.get_ptr_mut(slot), DROPS.get_ptr_mut(0)) else { return 1 };
        // SAFETY: a map value is always valid.
        let budget = unsafe { &mut *budget };
        let now = now();
        if budget.sender != sender || now.saturating_sub(budget.last) > ALLOWANCE_RENEWED_NS {
            budget.sender = sender;
            budget.spent = 0;
            budget.noticed_at = 0;
        }
        budget.last = now;
        if budget.spent < ALLOWANCE {
            budget.spent += 1;
            return 1;
        }
        if budget.noticed_target != u64::from(target) || now.saturating_sub(budget.noticed_at) >= FLOOD_NOTICE_NS {
            if !Ring::look().send_whole(kind::FLOOD, &mut Flood { head: Head::default(), sender, target }) {
                // That counted as an overflow, which stands for the event.
                return 0;
            }
            (budget.noticed_target, budget.noticed_at) = (target.into(), now);
        }
        // SAFETY: a map value is always valid.
        unsafe { add(&raw mut (*drops).shed, 1) };
        0
    }
}

/// # Safety
/// `counter` must be valid and aligned.
#[inline(always)]
pub unsafe fn add(counter: *mut u64, amount: u64) {
    // SAFETY: the caller's promise. BPF has atomic addition, but `AtomicU64` does not offer it.
    unsafe { atomic_xadd::<u64, u64, { AtomicOrdering::Relaxed }>(counter, amount) };
}
