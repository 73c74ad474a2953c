//! Each verdict is a function from evidence to a conclusion, and its last arm is `unknown`.
//!
//! None rests on having ruled the others out. docs/verdicts.md gives the evidence for each.

mod call;
mod dead_terminal;
pub mod death;
mod hangup;
mod kernel;
pub mod outcome;
mod provenance;
pub mod revisions;
pub mod sender;
pub mod standing;
pub mod stop;
#[cfg(test)]
mod tests;

pub use provenance::{Provenance, Situation, provenance};
