//! A timer that wakes the process once. Tokio's own wakes it three times on the way to a minute.

use std::{
    future, io,
    os::fd::{AsFd, AsRawFd, RawFd},
    time::Duration,
};

use nix::{
    sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags},
    unistd::read,
};
use tokio::io::{Interest, unix::AsyncFd};

/// It rings this much late, so that deadlines that lie close together share a wake-up.
const SLACK: Duration = Duration::from_millis(1);

pub struct Alarm {
    readiness: AsyncFd<RawFd>,
    timer: TimerFd,
}

impl Alarm {
    pub fn new() -> io::Result<Self> {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        // SAFETY: `timer` keeps the descriptor open, and is dropped after `readiness`.
        let readiness = unsafe { AsyncFd::register_with_interest(timer.as_fd().as_raw_fd(), Interest::READABLE) }?;
        Ok(Self { readiness, timer })
    }

    /// `None` is for ever.
    pub async fn pause(&self, time: Option<Duration>) -> io::Result<()> {
        let Some(time) = time else {
            self.timer.unset()?;
            return future::pending().await;
        };
        if time.is_zero() {
            tokio::task::yield_now().await;
            return Ok(());
        }
        self.timer.set(Expiration::OneShot((time + SLACK).into()), TimerSetTimeFlags::empty())?;
        let take_ring = |_: &RawFd| Ok(read(&self.timer, &mut [0; size_of::<u64>()]).map(drop)?);
        self.readiness.async_io(Interest::READABLE, take_ring).await
    }
}
