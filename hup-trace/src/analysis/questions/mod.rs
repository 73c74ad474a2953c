//! What the commands ask of an [`Analysis`](super::Analysis), beyond its records.

mod keep;
mod lean;
mod trial;
mod why;

pub use lean::Lean;
