//! Why a process is still running.

pub use crate::analysis::prospects::standing::*;
