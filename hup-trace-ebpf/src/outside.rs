//! Picks the signals that come to a process from outside it, and then their deliveries.

use aya_ebpf::{macros::map, maps::LruHashMap};
use hup_trace_common::{event::info, field::Field};

use crate::{
    kernel::{Address, checked_once},
    signals::{MAX_SENTINEL, SIGXFSZ, is_in},
};

/// What an interval timer or asynchronous I/O sends: SIGALRM, SIGURG, SIGVTALRM, SIGPROF and SIGIO.
const ARMED: u64 = 1 << 13 | 1 << 22 | 1 << 25 | 1 << 26 | 1 << 28;
const SI_SIGIO: i32 = -5;
const SI_TIMER: i32 = -2;
const POLL_IN: i32 = 1;
const POLL_HUP: i32 = 6;

/// For a process and a signal: how many were reported as queued, and have not been delivered.
#[map]
static AWAITED: LruHashMap<[u32; 2], u64> = LruHashMap::with_max_entries(4096, 0);

checked_once! {
    /// `is_own` says that the running task is one of the target's threads.
    pub fn comes_from_outside(signal, siginfo, is_own) {
        if siginfo == info::PRIVILEGED.into() {
            return (!is_in(ARMED, signal as u64)).into();
        }
        if is_own != 0 {
            return (signal as u64 == SIGXFSZ && siginfo == info::NONE.into()).into();
        }
        if siginfo <= MAX_SENTINEL {
            return 1;
        }
        // A timer or a file that the target has armed can fire while any task is running.
        (!matches!(Address(siginfo).read(Field::InfoCode), SI_SIGIO..=SI_TIMER | POLL_IN..=POLL_HUP)).into()
    }

    /// This and the next run under the lock on the process's signals.
    pub fn await_delivery(pid, signal) {
        let key = [pid as u32, signal as u32];
        // Only real-time signals queue up.
        let earlier = if signal >= 32 { AWAITED.get_ptr(key) } else { None };
        // SAFETY: a map value stays valid memory, even if it is replaced meanwhile.
        let count = earlier.map_or(0, |count| unsafe { *count }) + 1;
        AWAITED.insert(key, count, 0).is_ok().into()
    }

    pub fn take_awaited(pid, signal) {
        let Some(count) = AWAITED.get_ptr_mut([pid as u32, signal as u32]) else { return 0 };
        // SAFETY: a map value stays valid memory, even if it is replaced meanwhile.
        let count = unsafe { &mut *count };
        if *count == 0 {
            return 0;
        }
        *count -= 1;
        1
    }
}
