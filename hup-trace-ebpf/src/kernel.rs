//! Reading kernel memory at offsets that the loader found in the running kernel's BTF.
//!
//! Whatever lies behind a null or bad pointer reads as zero. Testing for that instead would
//! multiply the paths that the verifier follows, and with them the start-up time.

use core::intrinsics::{AtomicOrdering, atomic_xadd};

use aya_ebpf::{
    Global,
    helpers::generated::{bpf_probe_read_kernel, bpf_probe_read_kernel_str},
};
use bytemuck::Pod;
use hup_trace_common::field::{ABSENT, FIELD_COUNT, Field};

#[unsafe(no_mangle)]
static OFFSETS: Global<[u32; FIELD_COUNT]> = Global::new([0; FIELD_COUNT]);

pub const POINTER: usize = 8;

/// Defines functions that the verifier checks once, where it checks any other at each call and each
/// time round a loop. They can take and return only numbers that it does not know to be pointers.
macro_rules! checked_once {
    ($($(#[$doc:meta])* $visibility:vis fn $name:ident($($argument:ident),*) $body:block)*) => {$(
        $(#[$doc])*
        #[unsafe(no_mangle)]
        #[inline(never)]
        $visibility extern "C" fn $name($($argument: usize),*) -> usize $body
    )*};
}
pub(crate) use checked_once;

#[inline(always)]
pub fn offset(field: Field) -> usize {
    let offsets = (&raw const OFFSETS).cast::<u32>();
    // SAFETY: `Global` is a transparent wrapper of the array, which has an entry for each field.
    unsafe { offsets.add(field as usize).read_volatile() as usize }
}

/// Whether this kernel has an optional field.
#[inline(always)]
pub fn has(field: Field) -> bool {
    offset(field) != ABSENT as usize
}

/// Where an element of a small array is. The mask gives back the bound that older verifiers lose
/// in a multiplication.
#[inline(always)]
pub fn element(array: Field, index: usize, size: Field) -> usize {
    offset(array) + (index.wrapping_mul(offset(size)) & 0xffff)
}

/// What may be read from the kernel.
///
/// # Safety
/// Any bytes must be a valid value.
pub unsafe trait Plain: Copy + Default {}

macro_rules! plain {
    ($($type:ty),*) => {$(
        // SAFETY: it is made of integers, or is a raw pointer.
        unsafe impl Plain for $type {}
    )*};
}
plain!(u16, u32, u64, usize, i32, i64, [u8; 4], *const u8);

/// A kernel object whose type the verifier knows. The offsets are frozen before it runs, so it
/// sees them as constants and allows plain loads, many times cheaper than a helper call.
#[derive(Clone, Copy, PartialEq)]
pub struct Object(pub *const u8);

impl Object {
    /// Reads `extra` bytes into a member; `extra` must be constant at load time.
    #[inline(always)]
    fn read_at<T: Plain>(self, field: Field, extra: usize) -> T {
        if cfg!(feature = "untyped") {
            return self.untyped().plus(extra).read(field);
        }
        // SAFETY: the verifier checks the load against the kernel's types, and makes a fault
        // read as zero. Any bytes are a valid `T`.
        unsafe { self.0.wrapping_add(offset(field) + extra).cast::<T>().read_volatile() }
    }

    #[inline(always)]
    pub fn read<T: Plain>(self, field: Field) -> T {
        self.read_at(field, 0)
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Self {
        Self(self.read(field))
    }

    /// The first 16 bytes of a character array.
    #[inline(always)]
    pub fn name(self, field: Field) -> [u64; 2] {
        [self.read(field), self.read_at(field, 8)]
    }

    #[inline(always)]
    pub fn untyped(self) -> Address {
        Address(self.0 as usize)
    }
}

/// Any kernel address, for what the verifier cannot follow: `void *`, lists, variable indexes.
#[derive(Clone, Copy, PartialEq)]
pub struct Address(pub usize);

impl Address {
    pub const NULL: Self = Self(0);

    #[inline(always)]
    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    #[inline(always)]
    pub fn member(self, field: Field) -> Self {
        self.plus(offset(field))
    }

    /// The struct of which this is the member `field`.
    #[inline(always)]
    pub fn container(self, field: Field) -> Self {
        Self(self.0.wrapping_sub(offset(field)))
    }

    #[inline(always)]
    pub fn copy_to<T: Pod>(self, value: &mut T) {
        // SAFETY: the size is the value's, the helper checks the address, and any bytes are a valid `T`.
        unsafe { bpf_probe_read_kernel((&raw mut *value).cast(), size_of::<T>() as u32, self.0 as _) };
    }

    /// Copies as much of a string as fits, with a NUL after it.
    #[inline(always)]
    pub fn copy_name_to<const BYTES: usize>(self, name: &mut [u8; BYTES]) {
        // SAFETY: the size is the buffer's, and the helper checks the address.
        unsafe { bpf_probe_read_kernel_str(name.as_mut_ptr().cast(), BYTES as u32, self.0 as _) };
    }

    #[inline(always)]
    pub fn peek<T: Plain>(self) -> T {
        let mut value = T::default();
        // SAFETY: as in `copy_to`.
        unsafe { bpf_probe_read_kernel((&raw mut value).cast(), size_of::<T>() as u32, self.0 as _) };
        value
    }

    #[inline(always)]
    pub fn read<T: Plain>(self, field: Field) -> T {
        self.member(field).peek()
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Self {
        Self(self.read(field))
    }
}

/// A pointer as a plain number, by way of memory whose contents the verifier does not track.
/// It would otherwise take a sentinel such as 0 or 1 for a valid pointer, and prune the test.
#[inline(always)]
pub fn as_number(pointer: *const u8, scratch: &mut u64) -> usize {
    let scratch = &raw mut *scratch;
    // SAFETY: `scratch` comes from a live exclusive reference.
    unsafe {
        scratch.write_volatile(pointer as u64);
        scratch.read_volatile() as usize
    }
}

/// Zeroes a struct of whole words. The compiler's own way is a call that goes byte by byte.
#[inline(always)]
pub fn clear<T: Pod>(value: &mut T) {
    const { assert!(align_of::<T>() == POINTER) };
    for word in 0..size_of::<T>() / POINTER {
        // SAFETY: the word is aligned and inside the value, for which any bytes are valid.
        unsafe { (&raw mut *value).cast::<u64>().add(word).write_volatile(0) };
    }
}

/// # Safety
/// `counter` must be valid and aligned.
#[inline(always)]
pub unsafe fn add(counter: *mut u64, amount: u64) {
    // SAFETY: the caller's promise. BPF has atomic addition, but `AtomicU64` does not offer it.
    unsafe { atomic_xadd::<u64, u64, { AtomicOrdering::Relaxed }>(counter, amount) };
}
