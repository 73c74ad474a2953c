//! What `try` found over all its rounds, as a table.

mod leaks;
mod seen;
mod survival;
mod tally;
pub(super) mod words;

pub use tally::Tally;
