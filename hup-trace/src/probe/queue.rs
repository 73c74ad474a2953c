//! Moves events from the kernel's ring into a bounded queue, so that a slow report loses nothing.

use std::{
    collections::VecDeque,
    io,
    num::NonZeroUsize,
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use aya::{
    Ebpf,
    maps::{Map, MapData, RingBuf},
};
use hup_trace_common::event::Drops;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags},
        mman::{MapFlags, ProtFlags, mmap},
    },
};
use tokio::sync::Notify;

const BATCH_BYTES: usize = 1 << 18;
const MAX_BATCHES: usize = 112;
/// The kernel wakes the reader only if it is waiting, and a wakeup costs the traced process more
/// than all the rest of the probe. So after each round the reader stays away for this long.
const REST: Duration = Duration::from_millis(4);
/// If more came meanwhile, it lets them gather for this long, or until the probe says that the ring
/// is filling. A round costs far more than the few events in it.
const GATHER_MILLISECONDS: u8 = 100;
const LENGTH_BYTES: usize = size_of::<u64>();

pub struct Queue {
    inner: Mutex<Inner>,
    /// The probe's [`Drops`], mapped so that reading them needs no capability.
    drops: &'static [AtomicU64; 2],
}

struct Inner {
    ring: RingBuf<MapData>,
    batches: VecDeque<Vec<u8>>,
    /// The totals just before the ring was last found empty. No later event has yet told of them.
    drops_at_end: Option<Drops>,
}

impl Queue {
    pub fn new(ebpf: &mut Ebpf) -> Result<Self> {
        let ring = RingBuf::try_from(ebpf.take_map("EVENTS").context("no ring")?)?;
        let Some(Map::Array(counters)) = ebpf.map("DROPS") else { bail!("no counters") };
        let size = NonZeroUsize::new(size_of::<Drops>()).context("no counters")?;
        // SAFETY: the mapping is new, page-aligned, as large as two counters and never unmapped,
        // and the kernel changes the counters atomically.
        let drops = unsafe {
            let (protection, flags) = (ProtFlags::PROT_READ, MapFlags::MAP_SHARED);
            mmap(None, size, protection, flags, counters.fd().as_fd(), 0)?.cast().as_ref()
        };
        let inner = Inner { ring, batches: VecDeque::new(), drops_at_end: None };
        Ok(Self { inner: Mutex::new(inner), drops })
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Empties the ring, unless the queue fills first.
    pub fn pump(&self) {
        let [overflowed, shed] = self.drops.each_ref().map(|total| total.load(Ordering::Relaxed));
        let Inner { ring, batches, drops_at_end } = &mut *self.lock();
        *drops_at_end = None;
        while batches.len() < MAX_BATCHES {
            let Some(event) = ring.next() else {
                *drops_at_end = Some(Drops { overflowed, shed });
                return;
            };
            let needed = LENGTH_BYTES + event.len();
            if batches.back().is_none_or(|batch| batch.len() + needed > BATCH_BYTES) {
                batches.push_back(Vec::with_capacity(BATCH_BYTES));
            }
            if let Some(batch) = batches.back_mut() {
                batch.extend_from_slice(&(event.len() as u64).to_ne_bytes());
                batch.extend_from_slice(&event);
            }
        }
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
        let ring = unsafe { BorrowedFd::borrow_raw(queue.lock().ring.as_raw_fd()) };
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

/// The first event in what is left of a batch, and the number of bytes that it takes up.
pub fn first_event(batch: &[u8]) -> (&[u8], usize) {
    let end = LENGTH_BYTES + bytemuck::pod_read_unaligned::<u64>(&batch[..LENGTH_BYTES]) as usize;
    (&batch[LENGTH_BYTES..end], end)
}
