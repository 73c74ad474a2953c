//! The way out to the loader, and the accounting of what does not fit.

use aya_ebpf::{
    bindings::{BPF_F_MMAPABLE, BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP},
    helpers::{bpf_ktime_get_boot_ns, generated::bpf_ringbuf_output},
    macros::map,
    maps::{Array, RingBuf},
};
use aya_log_ebpf::warn;
use hup_trace_common::event::{Drops, Event, Head, RING_BYTES};

use crate::{
    kernel::{add, checked_once},
    view::setting,
};

#[map]
static EVENTS: RingBuf = RingBuf::with_byte_size(RING_BYTES, 0);

#[map]
static DROPS: Array<Drops> = Array::with_max_entries(1, BPF_F_MMAPABLE);

const WAKE_BYTES: u64 = RING_BYTES as u64 / 8;
const RECORD_HEADER: u64 = 8;
/// The last quarter of the ring is kept from floods.
const CROWDED: u64 = RING_BYTES as u64 / 4 * 3;

#[inline(always)]
pub fn now() -> u64 {
    // SAFETY: the helper has no preconditions.
    unsafe { bpf_ktime_get_boot_ns() }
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

    /// Fills in the event's head, and sends its first `length` bytes. False if they did not fit.
    #[inline(always)]
    pub fn send<T: Event>(self, event: &mut T, length: usize) -> bool {
        let Some(drops) = DROPS.get_ptr(0) else { return false };
        // SAFETY: a map value is always valid, and each of its words is changed in one step.
        *event.head() = Head { kind: T::KIND, time: now(), drops: unsafe { drops.read_volatile() } };
        let length = length.min(size_of::<T>()) as u64;
        // The kernel wakes a reader that has caught up. One that is resting is woken at each mark.
        let passes_a_mark = (self.0 % WAKE_BYTES + length + RECORD_HEADER) / WAKE_BYTES;
        let flags = passes_a_mark * u64::from(BPF_RB_FORCE_WAKEUP);
        let ring = (&raw const EVENTS).cast_mut().cast();
        // SAFETY: `length` is within the event, which has no padding, and the map is a ring.
        let failed = unsafe { bpf_ringbuf_output(ring, (&raw mut *event).cast(), length, flags) };
        failed == 0 || count_overflow() == 0
    }

    #[inline(always)]
    pub fn send_whole<T: Event>(self, event: &mut T) -> bool {
        self.send(event, size_of::<T>())
    }
}

#[inline(always)]
pub fn count_shed() {
    if let Some(drops) = DROPS.get_ptr_mut(0) {
        // SAFETY: a map value is always valid and aligned.
        unsafe { add(&raw mut (*drops).shed, 1) };
    }
}

checked_once! {
    /// Returns how many there have now been.
    fn count_overflow() {
        let Some(drops) = DROPS.get_ptr_mut(0) else { return 1 };
        // SAFETY: a map value is always valid.
        let before = unsafe { (&raw const (*drops).overflowed).read_volatile() };
        // SAFETY: as above, and it is aligned.
        unsafe { add(&raw mut (*drops).overflowed, 1) };
        if setting!(logs) != 0 && before == 0 {
            warn!(&(), "the ring buffer is full; events are being dropped");
        }
        before as usize + 1
    }
}
