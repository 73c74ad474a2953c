//! Facts: what was observed, with no conclusion drawn. A recording is these, written down.

mod ahead;
pub mod archive;
mod calendar;
mod fact;
mod filter;
mod folding;
mod launch;
mod lines;
mod logind;
mod moment;
mod notes;
mod process;
mod question;
pub mod reader;
mod rotation;
mod scene;
pub mod system_log;
pub mod writer;

pub use ahead::replay;
pub use fact::*;
pub use filter::Filter;
pub use folding::Folding;
pub use launch::*;
pub use lines::Lines;
pub use logind::*;
pub use moment::{Moment, Until, parse_length};
pub use notes::*;
pub use process::*;
pub use question::Question;
pub use scene::*;

/// The version of the recording format that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 4;

pub type Pid = u32;

/// Nanoseconds since the trace began.
pub type Time = u64;

pub const MILLISECOND: Time = 1_000_000;
pub const SECOND: Time = 1000 * MILLISECOND;

/// Recordings leave out what is zero, false or empty.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
