//! A fault of the processor's.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    signal::Signal,
    trace::{Time, is_default},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LastFault {
    pub time: Time,
    pub signal: Signal,
    /// `si_code` and `si_addr`.
    pub code: i32,
    pub address: u64,
    /// The thread still blocks the fault's signal, as it does inside the handler.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_masked: bool,
    /// The name of the file that is mapped at `address`, if one was found.
    #[serde(default, skip_serializing_if = "is_default")]
    pub file: SmolStr,
    /// The same for the instruction that faulted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub code_file: SmolStr,
}
