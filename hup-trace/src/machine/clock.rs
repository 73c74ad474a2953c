//! The trace's clock, which is the probe's: CLOCK_BOOTTIME, from the start of the trace.

use std::{fs, sync::LazyLock, time::Duration};

use nix::time::{ClockId, clock_gettime};

use super::kernel;
use crate::trace::{Moment, SECOND, Time};

/// How far a time namespace has moved this process's clock from the kernel's own.
static NAMESPACE_OFFSET: LazyLock<i64> = LazyLock::new(|| {
    let offsets = fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
    let line = offsets.lines().find_map(|line| line.strip_prefix("boottime")).unwrap_or_default();
    let mut parts = line.split_whitespace().map(|part| part.parse::<i64>().unwrap_or(0));
    parts.next().unwrap_or(0).saturating_mul(SECOND as i64).saturating_add(parts.next().unwrap_or(0))
});

/// What /proc adds to a start time. Linux 5.10 has time namespaces, but adds nothing.
static START_OFFSET: LazyLock<i64> = LazyLock::new(|| match *NAMESPACE_OFFSET {
    0 => 0,
    _ if kernel::is_before((5, 11)) => 0,
    offset => offset,
});

/// A start time as /proc shows it, which adds the offset before it rounds to ticks.
pub fn start_ticks(since_boot: u64) -> u64 {
    since_boot.wrapping_add_signed(*START_OFFSET) / 10_000_000
}

#[derive(Clone, Copy)]
pub struct Clock {
    start: u64,
    /// When time 0 was, in nanoseconds since 1970.
    pub wall_start: u64,
}

impl Clock {
    pub fn start() -> Self {
        Self { start: since_boot(), wall_start: Moment::now().0 }
    }

    pub fn now(&self) -> Time {
        self.since_start(since_boot())
    }

    /// On the scale of a process's start.
    pub fn uptime_ticks() -> u64 {
        start_ticks(since_boot())
    }

    /// Takes in a step of the wall clock, if there has been one. Slewing moves both clocks alike.
    pub fn follow_step(&mut self) -> bool {
        let implied_start = || Moment::now().minus(self.now()).0;
        let has_moved = |start: u64| start.abs_diff(self.wall_start) >= SECOND;
        if !has_moved(implied_start()) {
            return false;
        }
        // This process may only have been kept from its CPU between the two readings.
        let start = implied_start();
        if !has_moved(start) {
            return false;
        }
        self.wall_start = start;
        true
    }

    pub fn since_start(&self, since_boot: u64) -> Time {
        since_boot.saturating_sub(self.start)
    }
}

fn since_boot() -> u64 {
    let time = clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from);
    (time.as_nanos() as u64).saturating_add_signed(NAMESPACE_OFFSET.saturating_neg())
}
