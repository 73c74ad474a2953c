//! What a long trace says about itself.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Pid, Time, is_default};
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
    /// 0 unless the probe counted them, and so one process sent them all.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sender_pid: Pid,
    pub target_pid: Pid,
    pub target_comm: SmolStr,
}
