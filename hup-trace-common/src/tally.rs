//! The table in which the probe counts alike signals. The loader has it mapped.
//!
//! The probe opens a free tally, and never takes one from another signal. Only the loader closes and frees one.

use bytemuck::{Pod, Zeroable};

use crate::event::Generate;

pub const TALLIES: u32 = 4096;
/// This many alike signals go through the ring before the counting starts.
pub const SENT_SINGLY: u64 = 3;

/// Values of [`Tally::state`].
pub mod state {
    pub const FREE: u64 = 0;
    pub const OPEN: u64 = 1;
    pub const CLOSED: u64 = 2;
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Tally {
    pub state: u64,
    /// How many signals went through the ring.
    pub sent: u64,
    /// The probe raises `begun` before it writes `first` and `last`, and `counted` afterwards.
    pub begun: u64,
    pub counted: u64,
    /// The value of `counted` that the loader last took.
    pub taken: u64,
    /// The time of the first signal after those that the loader took.
    pub first: u64,
    pub last: Generate,
}
