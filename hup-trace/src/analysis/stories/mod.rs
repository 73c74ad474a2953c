//! What is told: episodes, findings, fates, answers and remedies.

pub mod answers;
pub mod ending;
mod episode;
mod filter;
pub mod findings;
pub mod job;
pub mod leaks;
mod narrator;
mod outbox;
pub mod question;
mod race;
pub mod remedies;
pub mod rewrites;
pub mod session;
mod survivors;
pub mod trial;
mod waiting;

pub use narrator::Narrator;
