//! The reading end of the kernel's ring buffer.
//!
//! aya's reader tells the kernel of its progress after each record, which takes from the traced
//! process a cache line that it needs for the next. It also maps all of the ring twice.

use std::os::fd::{AsFd, BorrowedFd};

use anyhow::Result;
use aya::maps::MapData;
use hup_trace_common::event::RING_BYTES;
use nix::sys::mman::ProtFlags;

use super::mapping::Mapping;

const RING: usize = RING_BYTES as usize;
const HEADER_BYTES: usize = 8;
/// In a record's header: the probe is still writing it. The probe never discards one.
const BUSY: u32 = 1 << 31;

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

    /// Where the records that have been sent so far end.
    pub fn end(&self) -> usize {
        self.producer.load_u64(0) as usize
    }

    pub fn is_empty(&self) -> bool {
        self.consumer.load_u64(0) as usize == self.end()
    }

    /// Moves whole records from before `end` into `batch`, until it holds about `limit` bytes.
    /// True if it has then got all that are ready.
    pub fn take(&mut self, end: usize, batch: &mut Vec<u8>, limit: usize) -> bool {
        let start = self.consumer.load_u64(0) as usize;
        let first = start % RING;
        let mut length = 0;
        let got_all = loop {
            if start + length == end {
                break true;
            }
            if batch.len() + length >= limit || first + length >= RING {
                break false;
            }
            let header = self.producer.load_u32(self.page + first + length);
            if header & BUSY != 0 {
                break true;
            }
            length += record_bytes(header);
        };
        // SAFETY: the kernel leaves these records alone until the position has moved past them.
        batch.extend_from_slice(unsafe { self.producer.bytes(self.page + first, length) });
        self.consumer.store_u64(0, (start + length) as u64);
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
