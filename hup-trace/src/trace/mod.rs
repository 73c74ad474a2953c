//! Facts: what was observed, with no conclusion drawn. A recording is these, written down.

pub mod archive;
mod fact;
mod filter;
mod launch;
mod lines;
mod logind;
mod notes;
mod process;
mod question;
pub mod reader;
mod rotation;
mod scene;
pub mod search;
mod since;
pub mod writer;

pub use fact::*;
pub use filter::Filter;
pub use launch::*;
pub use logind::*;
pub use notes::*;
pub use process::*;
pub use question::Question;
pub use scene::*;
pub use since::Since;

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
