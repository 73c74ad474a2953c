//! Accounts, kept: a folder of JSON Lines with one self-contained answer on each. docs/history.md has the format.
//!
//! It stores what it is handed, knows when it did not, and knows no rule.

mod answer;
mod answers_file;
mod coverage;
mod folder;
mod format;
mod ledger;
mod packed;
mod reader;
mod runs;
mod share;
#[cfg(test)]
mod tests;
mod thinning;
mod worded;
mod writer;

pub use answer::{Answer, Body};
pub use coverage::{Break, Coverage, Gap, GapKind, Period, Span};
pub use reader::{Answers, Stored};
pub use worded::{Arrow, Behind, Grounds, Point, Profile, Worded, WordedRemedy};
pub use writer::History;

/// Where the service keeps its history.
pub const DEFAULT_FOLDER: &str = "/var/lib/hup-trace";
