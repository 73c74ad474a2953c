//! Scenarios are data: what is done in a terminal, and what is claimed to follow.

pub mod catalogue;
mod claims;
mod file;
mod load;
mod perform;
mod steps;

pub use file::Scenario;
pub use perform::perform;
