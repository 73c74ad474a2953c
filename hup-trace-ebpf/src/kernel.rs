//! Reading kernel memory at offsets that the loader found in the running kernel's BTF.

use aya_ebpf::{Global, helpers::bpf_probe_read_kernel};
use hup_trace_common::field::{FIELD_COUNT, Field};

#[unsafe(no_mangle)]
static OFFSETS: Global<[u32; FIELD_COUNT]> = Global::new([0; FIELD_COUNT]);

pub const POINTER: usize = 8;

#[inline(always)]
pub fn offset(field: Field) -> usize {
    let offsets = (&raw const OFFSETS).cast::<u32>();
    // SAFETY: `Global` is a transparent wrapper of the array, which has an entry for each field.
    unsafe { offsets.add(field as usize).read_volatile() as usize }
}

/// A kernel object whose type the verifier knows. The offsets are frozen before it runs, so it
/// sees them as constants and allows plain loads, many times cheaper than a helper call.
#[derive(Clone, Copy)]
pub struct Object(*const u8);

impl Object {
    #[inline(always)]
    pub fn new(pointer: *const u8) -> Option<Self> {
        (!pointer.is_null()).then_some(Self(pointer))
    }

    #[inline(always)]
    pub fn pointer(self) -> *const u8 {
        self.0
    }

    /// Reads `extra` bytes into a member; `extra` must be constant at load time.
    #[inline(always)]
    pub fn read_at<T: Copy>(self, field: Field, extra: usize) -> T {
        // SAFETY: the verifier checks the load against the kernel's types, and makes a fault
        // read as zero. Only integers and raw pointers are read.
        unsafe { self.0.wrapping_add(offset(field) + extra).cast::<T>().read_volatile() }
    }

    #[inline(always)]
    pub fn read<T: Copy>(self, field: Field) -> T {
        self.read_at(field, 0)
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Option<Self> {
        Self::new(self.read(field))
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
/// An unreadable one reads as zero.
#[derive(Clone, Copy, PartialEq)]
pub struct Address(pub usize);

impl Address {
    pub const NULL: Self = Self(0);

    #[inline(always)]
    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    #[inline(always)]
    pub fn peek<T: Default>(self) -> T {
        // SAFETY: the helper checks the address, and only integers are read.
        unsafe { bpf_probe_read_kernel(self.0 as *const T) }.unwrap_or_default()
    }

    #[inline(always)]
    pub fn read<T: Default>(self, field: Field) -> T {
        self.plus(offset(field)).peek()
    }

    #[inline(always)]
    pub fn follow(self, field: Field) -> Self {
        Self(self.read(field))
    }
}

/// A pointer as a plain number, by way of memory whose contents the verifier does not track.
/// It would otherwise take a sentinel such as 0 or 1 for a valid pointer, and prune the test.
#[inline(always)]
pub fn as_number(pointer: *const u8, scratch: &mut u64) -> u64 {
    let scratch = &raw mut *scratch;
    // SAFETY: `scratch` comes from a live exclusive reference.
    unsafe {
        scratch.write_volatile(pointer as u64);
        scratch.read_volatile()
    }
}
