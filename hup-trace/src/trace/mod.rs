//! Facts: what was observed, with no conclusion drawn. A recording is these, written down.

mod fact;
mod filter;
mod process;
pub mod reader;
pub mod writer;

pub use fact::*;
pub use filter::Filter;
pub use process::*;

/// The version of the recording format that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 2;

pub type Pid = u32;

/// Nanoseconds since the trace began.
pub type Time = u64;

pub const MILLISECOND: Time = 1_000_000;
pub const SECOND: Time = 1000 * MILLISECOND;

/// Recordings leave out what is zero, false or empty.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
