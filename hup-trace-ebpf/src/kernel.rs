//! Reading kernel memory at offsets that the loader found in the running kernel's BTF.
//!
//! Whatever lies behind a null or bad pointer reads as zero. Testing for that instead would
//! multiply the paths that the verifier follows, and with them the start-up time.

use aya_ebpf::{Global, helpers::generated::{bpf_loop, bpf_probe_read_kernel}};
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

/// Where an element of a small array is. The mask gives back the bound that older verifiers lose
/// in a multiplication.
#[inline(always)]
pub fn element(array: Field, index: usize, size: Field) -> usize {
    offset(array) + (index.wrapping_mul(offset(size)) & 0xffff)
}

/// A kernel object whose type the verifier knows. The offsets are frozen before it runs, so it
/// sees them as constants and allows plain loads, many times cheaper than a helper call.
#[derive(Clone, Copy)]
pub struct Object(pub *const u8);

impl Object {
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
    pub fn peek<T: Default>(self) -> T {
        let mut value = T::default();
        // SAFETY: the size is the value's, the helper checks the address, and only integers are read.
        unsafe { bpf_probe_read_kernel((&raw mut value).cast(), size_of::<T>() as u32, self.0 as _) };
        value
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

#[repr(u64)]
pub enum Flow {
    Continue = 0,
    Break = 1,
}

/// A loop whose body the verifier checks about once, where it would check a `for` each time round.
#[inline(always)]
pub fn repeat<T>(times: u32, state: &mut T, body: extern "C" fn(u64, &mut T) -> Flow) {
    // SAFETY: the helper calls `body` with an index and `state`, which is borrowed meanwhile.
    unsafe { bpf_loop(times, body as *mut _, (&raw mut *state).cast(), 0) };
}
