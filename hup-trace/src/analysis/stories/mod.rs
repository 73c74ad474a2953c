//! What is told: episodes, their survivors, and the fates of a trial.

pub mod ending;
mod episode;
mod filter;
mod narrator;
mod outbox;
pub mod question;
mod race;
pub mod session;
mod survivors;
pub mod trial;
mod waiting;

pub use narrator::Narrator;
