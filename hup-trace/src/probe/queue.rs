//! Moves events from the kernel's ring into a bounded queue, so that a slow report loses nothing.

use std::{
    collections::VecDeque,
    io,
    mem::offset_of,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

use anyhow::{Result, bail};
use aya::{Ebpf, maps::Map};
use hup_trace_common::event::Drops;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags},
        mman::ProtFlags,
    },
};
use tokio::sync::Notify;

use super::{mapping::Mapping, ring::Ring};

/// With the event that takes it past this, a batch stays under 256 KiB.
const FULL_BYTES: usize = 255 << 10;
const MAX_BATCHES: usize = 112;
/// The kernel wakes the reader only if it is waiting, and a wakeup costs the traced process more
/// than all the rest of the probe. So after each round the reader stays away for this long.
const REST: Duration = Duration::from_millis(4);
/// If more came meanwhile, it lets them gather for this long, or until the probe says that the ring
/// is filling. A round costs far more than the few events in it.
const GATHER_MILLISECONDS: u8 = 100;

pub struct Queue {
    inner: Mutex<Inner>,
    /// The probe's [`Drops`], mapped so that reading them needs no capability.
    drops: Mapping,
}

struct Inner {
    ring: Ring,
    batches: VecDeque<Vec<u8>>,
    /// The totals just before the ring was last found empty. No later event has yet told of them.
    drops_at_end: Option<Drops>,
}

impl Queue {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        let Some(Map::RingBuf(ring)) = ebpf.take_map("EVENTS") else { bail!("no ring") };
        let Some(Map::Array(counters)) = ebpf.map("DROPS") else { bail!("no counters") };
        let ring = Ring::new(ring)?;
        let drops = Mapping::new(counters, 0, size_of::<Drops>(), ProtFlags::PROT_READ)?;
        let inner = Inner { ring, batches: VecDeque::new(), drops_at_end: None };
        Ok(Self { inner: Mutex::new(inner), drops })
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes all that is now in the ring, unless the queue fills first.
    pub fn pump(&self) {
        let overflowed = self.drops.load_u64(offset_of!(Drops, overflowed));
        let shed = self.drops.load_u64(offset_of!(Drops, shed));
        let Inner { ring, batches, drops_at_end } = &mut *self.lock();
        let end = ring.end();
        *drops_at_end = None;
        while drops_at_end.is_none() && batches.len() < MAX_BATCHES {
            let mut batch = batches.pop_back_if(|last| last.len() < FULL_BYTES).unwrap_or_default();
            if ring.take(end, &mut batch, FULL_BYTES) {
                *drops_at_end = Some(Drops { overflowed, shed });
            }
            if !batch.is_empty() {
                batches.push_back(batch);
            }
        }
    }

    /// Whether the ring is empty too.
    pub fn is_empty(&self) -> bool {
        let inner = self.lock();
        inner.batches.is_empty() && inner.ring.is_empty()
    }

    /// The oldest batch of events or, if there is none, the drops that came after them all.
    pub fn pop(&self) -> Result<Vec<u8>, Option<Drops>> {
        let mut inner = self.lock();
        if inner.batches.is_empty() && inner.drops_at_end.is_none() {
            // The last round filled the queue and left events in the ring.
            drop(inner);
            self.pump();
            inner = self.lock();
        }
        inner.batches.pop_front().ok_or(inner.drops_at_end)
    }

    pub fn spawn_pump(queue: Arc<Self>) -> io::Result<Arc<Notify>> {
        let arrived = Arc::new(Notify::new());
        let notify = Arc::clone(&arrived);
        // SAFETY: the thread keeps the queue, and so the ring's descriptor, alive.
        let ring = unsafe { BorrowedFd::borrow_raw(queue.lock().ring.as_fd().as_raw_fd()) };
        let wakeups = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        wakeups.add(ring, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0))?;
        thread::Builder::new().name("pump".into()).spawn(move || {
            let woken_within = |milliseconds: u8| wakeups.wait(&mut [EpollEvent::empty()], milliseconds) == Ok(1);
            loop {
                // An interrupted wait only makes one round early.
                let _ = poll(&mut [PollFd::new(ring, PollFlags::POLLIN)], PollTimeout::NONE);
                queue.pump();
                notify.notify_one();
                thread::sleep(REST);
                if woken_within(0) {
                    woken_within(GATHER_MILLISECONDS);
                }
            }
        })?;
        Ok(arrived)
    }
}
