//! Conclusions, kept: a folder of JSON Lines with one self-contained answer on each. docs/history.md has the format.
//!
//! It stores what it is handed, and knows no facts and no rules.

mod answer;
mod coverage;
mod folder;
mod format;
mod reader;
mod share;
mod spans;
#[cfg(test)]
mod tests;
mod thinning;
mod writer;

pub use answer::{Answer, Arrow, Behind, Grounds, Label, Person, Point, Profile, Usage};
pub use coverage::{Break, Coverage, Gap, Period, Span};
pub use format::{Thinned, line_of};
pub use reader::Stored;
pub use writer::History;

/// Where the service keeps its history.
pub const DEFAULT_FOLDER: &str = "/var/lib/hup-trace";
