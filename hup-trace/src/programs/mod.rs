//! What known programs do: shells, wrappers, multiplexers, sudo and container runtimes.

mod family;
mod habits;

pub use family::*;
pub use habits::*;
