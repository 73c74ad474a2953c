//! Each verdict is a function from evidence to a conclusion, and its last arm is `unknown`.
//!
//! None rests on having ruled the others out. docs/verdicts.md gives the evidence for each.

mod call;
#[cfg(test)]
mod cases;
mod closing;
mod connection;
mod dead_terminal;
pub mod death;
mod evidence;
mod fatal_signal;
mod fault;
mod hangup;
pub mod instigator;
mod kernel;
mod limits;
pub mod logind;
pub mod orders;
pub mod outcome;
mod provenance;
mod requests;
pub mod revisions;
pub mod sender;
pub mod stop;
pub mod system_log;
mod systemd;
#[cfg(test)]
mod tests;

pub use evidence::{ExitEvidence, Situation};
pub use provenance::provenance;
