//! What a long trace says about itself.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Pid, Time};
use crate::signal::Signal;

/// The wall clock was stepped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClockStep {
    pub time: Time,
    /// What takes the place of the header's `start` from here on.
    pub start: u64,
}

/// Alike signals that were folded into a count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeats {
    /// Those of the last and of the first.
    pub time: Time,
    pub since: Time,
    pub count: u64,
    pub signal: Signal,
    pub sender_comm: SmolStr,
    pub target_pid: Pid,
    pub target_comm: SmolStr,
}
