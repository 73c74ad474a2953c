//! A line to type, and what must be said beside it.

use crate::analysis::{Effect, Goal, job::Lack};

#[derive(Clone, Debug, PartialEq)]
pub struct Remedy {
    pub goal: Goal,
    /// A line for the job's kind of shell.
    pub command: String,
    /// What the line achieves, and where to type it.
    pub detail: Effect,
    pub lacks: Vec<Lack>,
    /// It keeps the job that is running, where others with that goal are for next time.
    pub now: bool,
}

impl Remedy {
    pub fn new(goal: Goal, command: impl Into<String>, detail: Effect) -> Self {
        Self { goal, command: command.into(), detail, lacks: Vec::new(), now: false }
    }
}
