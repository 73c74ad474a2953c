//! The reading end of the kernel's ring buffer.
//!
//! aya's reader tells the kernel of its progress after each record, which takes from the traced
//! process a cache line that it needs for the next. It also maps all of the ring twice.

use std::{
    ffi::c_void,
    num::NonZeroUsize,
    os::fd::{AsFd, BorrowedFd},
    ptr::NonNull,
    slice,
    sync::atomic::{AtomicU32, AtomicUsize, Ordering},
};

use anyhow::{Context, Result};
use aya::maps::MapData;
use hup_trace_common::event::RING_BYTES;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

const RING: usize = RING_BYTES as usize;
const HEADER_BYTES: usize = 8;
/// In a record's header: the probe is still writing it. The probe never discards one.
const BUSY: u32 = 1 << 31;

/// Part of a BPF map, shared with the kernel.
pub struct Mapping {
    start: NonNull<c_void>,
    length: usize,
}

// SAFETY: the memory belongs to no thread, and what changes in it is accessed atomically.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(map: &MapData, offset: usize, length: usize, protection: ProtFlags) -> Result<Self> {
        let size = NonZeroUsize::new(length).context("nothing to map")?;
        // SAFETY: the kernel chooses the address, so nothing else is affected.
        let start = unsafe { mmap(None, size, protection, MapFlags::MAP_SHARED, map.fd().as_fd(), offset as _) }?;
        Ok(Self { start, length })
    }

    /// # Safety
    /// `T` must be made of atomic integers, and `offset` aligned for it.
    pub unsafe fn atomic<T>(&self, offset: usize) -> &T {
        assert!(offset + size_of::<T>() <= self.length);
        // SAFETY: it lies within the mapping, and the rest is the caller's promise.
        unsafe { self.start.byte_add(offset).cast().as_ref() }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: no borrow of the memory outlives `self`.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}

pub struct Ring {
    map: MapData,
    page: usize,
    consumer: Mapping,
    /// The producer's page, the records, and their first page again for one that wraps around.
    producer: Mapping,
}

impl Ring {
    pub fn new(map: MapData) -> Result<Self> {
        let page = procfs::page_size() as usize;
        let consumer = Mapping::new(&map, 0, page, ProtFlags::PROT_READ | ProtFlags::PROT_WRITE)?;
        let producer = Mapping::new(&map, page, page + RING + page, ProtFlags::PROT_READ)?;
        Ok(Self { map, page, consumer, producer })
    }

    fn positions(&self) -> [&AtomicUsize; 2] {
        // SAFETY: each mapping starts with a position.
        [&self.consumer, &self.producer].map(|mapping| unsafe { mapping.atomic(0) })
    }

    /// Where the records that have been sent so far end.
    pub fn end(&self) -> usize {
        self.positions()[1].load(Ordering::Acquire)
    }

    /// Moves whole records from before `end` into `batch`, until it holds about `limit` bytes.
    /// True if it has then got all that are ready.
    pub fn take(&mut self, end: usize, batch: &mut Vec<u8>, limit: usize) -> bool {
        let start = self.positions()[0].load(Ordering::Relaxed);
        let (first, mut length) = (start % RING, 0);
        let got_all = loop {
            if start + length == end {
                break true;
            }
            if batch.len() + length >= limit || first + length >= RING {
                break false;
            }
            // SAFETY: a record starts with an aligned header, which the kernel sets atomically.
            let header =
                unsafe { self.producer.atomic::<AtomicU32>(self.page + first + length) }.load(Ordering::Acquire);
            if header & BUSY != 0 {
                break true;
            }
            length += record_bytes(header);
        };
        // SAFETY: the last record starts inside the ring and is shorter than a page. The kernel
        // leaves these records alone until the position has moved past them.
        batch.extend_from_slice(unsafe {
            slice::from_raw_parts(self.producer.start.byte_add(self.page + first).cast().as_ptr(), length)
        });
        self.positions()[0].store(start + length, Ordering::SeqCst);
        got_all
    }
}

impl AsFd for Ring {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.map.fd().as_fd()
    }
}

fn record_bytes(header: u32) -> usize {
    HEADER_BYTES + (header as usize).next_multiple_of(HEADER_BYTES)
}

/// The first event in what is left of a batch, and the number of bytes that it takes up.
pub fn first_event(batch: &[u8]) -> (&[u8], usize) {
    let header: u32 = bytemuck::pod_read_unaligned(&batch[..size_of::<u32>()]);
    (&batch[HEADER_BYTES..][..header as usize], record_bytes(header))
}
