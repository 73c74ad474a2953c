//! The fault behind a crash.

use std::num::ParseIntError;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::signal::Signal;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// The kernel's signal for it, which need not be the one that ended the process.
    pub signal: Signal,
    #[serde(rename = "fault")]
    pub kind: FaultKind,
    /// `None` if the processor does not give it.
    pub address: Option<Address>,
    /// The name of the file that is mapped at that address. `None` if there is none, or it was not found.
    pub mapped_file: Option<SmolStr>,
    /// The name of the program or library whose instruction faulted.
    pub code_file: Option<SmolStr>,
    /// A handler took the fault, and the process then sent itself the signal that ended it.
    pub raised_again: bool,
    /// Only an exit shows this, so it is false in the detail of a signal.
    pub core_dumped: bool,
}

/// It is written in hexadecimal, since many readers of JSON would round a number this large.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Address(pub u64);

impl From<Address> for String {
    fn from(address: Address) -> Self {
        format!("{:#x}", address.0)
    }
}

impl TryFrom<String> for Address {
    type Error = ParseIntError;

    fn try_from(text: String) -> Result<Self, ParseIntError> {
        u64::from_str_radix(text.trim_start_matches("0x"), 16).map(Self)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum FaultKind {
    /// Nothing is mapped at the address, as at a null pointer.
    Unmapped,
    /// The mapping does not allow that use, as for a write to a constant.
    Forbidden,
    /// The processor refused the instruction or its address, and does not say which.
    Protection,
    Misaligned,
    /// The mapped file has no such page: it is shorter, its disk is full, or it could not be read.
    NoPage,
    HardwareError,
    IllegalInstruction,
    DivisionByZero,
    Arithmetic,
    Breakpoint,
    Unknown,
}
