//! A line to type, and what must be said beside it.

use serde::{Deserialize, Serialize};

use crate::{analysis::Goal, trace::is_default};

/// A history stores it, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remedy {
    pub goal: Goal,
    /// A line for the job's kind of shell.
    pub command: String,
    /// What it achieves, and where to type it.
    pub detail: String,
    /// A sentence for each thing that the job had, and the line does not give it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub lacks: Vec<String>,
    /// It keeps the job that is running, where others with that goal are for next time.
    #[serde(default, skip_serializing_if = "is_default")]
    pub now: bool,
}

impl Remedy {
    pub fn new(goal: Goal, command: impl Into<String>, detail: &str) -> Self {
        Self { goal, command: command.into(), detail: detail.into(), lacks: Vec::new(), now: false }
    }
}
