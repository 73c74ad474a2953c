//! Part of a BPF map, shared with the kernel.

use std::{
    ffi::c_void,
    num::NonZeroUsize,
    os::fd::AsFd,
    ptr::NonNull,
    slice,
    sync::atomic::{AtomicU32, AtomicU64, Ordering, fence},
};

use anyhow::{Context, Result};
use aya::maps::MapData;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

pub struct Mapping {
    start: NonNull<c_void>,
    length: usize,
    protection: ProtFlags,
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
        Ok(Self { start, length, protection })
    }

    /// On read-only memory Rust allows only a relaxed load, so a fence makes it acquire.
    pub fn load_u64(&self, offset: usize) -> u64 {
        // SAFETY: the place is valid and aligned, and the kernel changes it in one step.
        let value = unsafe { self.place::<AtomicU64>(offset).as_ref() }.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        value
    }

    /// As [`Self::load_u64`].
    pub fn load_u32(&self, offset: usize) -> u32 {
        // SAFETY: the place is valid and aligned, and the kernel changes it in one step.
        let value = unsafe { self.place::<AtomicU32>(offset).as_ref() }.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        value
    }

    pub fn store_u64(&mut self, offset: usize, value: u64) {
        assert!(self.protection.contains(ProtFlags::PROT_WRITE));
        // SAFETY: the place is valid, aligned and writable.
        unsafe { self.place::<AtomicU64>(offset).as_ref() }.store(value, Ordering::SeqCst);
    }

    /// # Safety
    /// The kernel must leave these bytes alone while they are borrowed.
    pub unsafe fn bytes(&self, offset: usize, length: usize) -> &[u8] {
        assert!(offset + length <= self.length);
        // SAFETY: they lie within the mapping, and the rest is the caller's promise.
        unsafe { slice::from_raw_parts(self.start.byte_add(offset).cast().as_ptr(), length) }
    }

    fn place<T>(&self, offset: usize) -> NonNull<T> {
        assert!(offset.is_multiple_of(align_of::<T>()) && offset + size_of::<T>() <= self.length);
        // SAFETY: it lies within the mapping.
        unsafe { self.start.byte_add(offset) }.cast()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: no borrow of the memory outlives `self`.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}
