//! The way out to the loader, and the accounting of what does not fit.

use core::intrinsics::{AtomicOrdering, atomic_xadd};

use aya_ebpf::{
    Global,
    bindings::{BPF_F_MMAPABLE, BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP},
    helpers::bpf_ktime_get_boot_ns,
    macros::map,
    maps::{Array, RingBuf},
    programs::BtfTracePointContext,
};
use aya_log_ebpf::warn;
use hup_trace_common::event::{Drops, FLOOD_NOTICE_NS, Flood, Head, RING_BYTES, kind};

use crate::{
    kernel::Object,
    view::{self, Id},
};

/// Whether the loader reads the log. If not, the verifier skips the code that writes it.
#[unsafe(no_mangle)]
static LOGS: Global<u32> = Global::new(0);

#[map]
static EVENTS: RingBuf = RingBuf::with_byte_size(RING_BYTES, 0);

#[map]
static DROPS: Array<Drops> = Array::with_max_entries(1, BPF_F_MMAPABLE);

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

const BUDGET_SLOTS: u32 = 1024;
const ALLOWANCE: u32 = 512;
const ALLOWANCE_RENEWED_NS: u64 = 1_000_000_000;
const WAKE_BYTES: u64 = RING_BYTES as u64 / 8;
const RECORD_HEADER: u64 = 8;
/// The last quarter of the ring is kept from floods.
const CROWDED: u64 = RING_BYTES as u64 / 4 * 3;

#[inline(always)]
fn now() -> u64 {
    // SAFETY: the helper has no preconditions.
    unsafe { bpf_ktime_get_boot_ns() }
}

/// Sends an event of type `T`, which starts with a [`Head`]. `fill` must set all the rest.
#[inline(always)]
pub fn send<T: 'static>(ctx: &BtfTracePointContext, kind: u64, fill: impl FnOnce(&mut T)) -> bool {
    let Some(drops) = DROPS.get_ptr_mut(0) else { return false };
    let Some(mut entry) = EVENTS.reserve::<T>(0) else {
        // SAFETY: a map value is always valid.
        let first = unsafe { (*drops).overflowed } == 0;
        // SAFETY: as above.
        unsafe { count(&raw mut (*drops).overflowed) };
        if LOGS.load() != 0 && first {
            warn!(ctx, "the ring buffer is full; events are being dropped");
        }
        return false;
    };
    let event = entry.as_mut_ptr();
    // SAFETY: events are plain integers, so whatever the ring held before is a valid value.
    unsafe {
        fill(&mut *event);
        event.cast::<Head>().write(Head { kind, time: now(), drops: *drops });
    }
    // The kernel wakes a reader that has caught up. One that is resting is woken at each mark.
    let passed_a_mark = waiting() % WAKE_BYTES < size_of::<T>() as u64 + RECORD_HEADER;
    entry.submit(if passed_a_mark { BPF_RB_FORCE_WAKEUP.into() } else { 0 });
    true
}

#[inline(always)]
fn waiting() -> u64 {
    EVENTS.query(BPF_RB_AVAIL_DATA.into())
}

#[inline(always)]
pub fn is_crowded() -> bool {
    waiting() > CROWDED
}

/// Whether to drop a signal event from the crowded ring, so that a flood leaves room for others.
#[inline(always)]
pub fn sheds(ctx: &BtfTracePointContext, sender: Object, target: Object) -> bool {
    let (sender, target) = (view::id(sender, Id::Process), view::id(target, Id::Process));
    let (Some(budget), Some(drops)) = (BUDGETS.get_ptr_mut(sender % BUDGET_SLOTS), DROPS.get_ptr_mut(0)) else {
        return false;
    };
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
        return false;
    }
    let noticed = budget.noticed_target == u64::from(target) && now.saturating_sub(budget.noticed_at) < FLOOD_NOTICE_NS;
    if !noticed {
        let notice = |flood: &mut Flood| (flood.sender, flood.target) = (sender, target);
        if !send(ctx, kind::FLOOD, notice) {
            // `send` counted an overflow, which stands for the event.
            return true;
        }
        (budget.noticed_target, budget.noticed_at) = (target.into(), now);
    }
    // SAFETY: a map value is always valid.
    unsafe { count(&raw mut (*drops).shed) };
    true
}

/// # Safety
/// `counter` must be valid and aligned.
#[inline(always)]
unsafe fn count(counter: *mut u64) {
    // SAFETY: the caller's promise. BPF has atomic addition, but `AtomicU64` does not offer it.
    unsafe { atomic_xadd::<u64, u64, { AtomicOrdering::Relaxed }>(counter, 1) };
}
