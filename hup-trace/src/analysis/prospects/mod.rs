//! What a close does to a process: why it survived, and what may yet kill it.
//!
//! The forecast of `inspect`, a survivor's risks and the fates of `try` all come from [`Cascade`],
//! started from a close that has happened or from one that is imagined.

mod cascade;
mod exits;
mod neighbours;
mod premises;
pub mod survival;
mod threat;

pub use cascade::Cascade;
pub use premises::is_at_work;
