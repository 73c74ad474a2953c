//! The facts in which a stage says what it did.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Pid, is_default};
use crate::signal::Signal;

/// What `run` or `try` staged. It says nothing of what was expected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scene {
    pub scenario: String,
    pub title: String,
    pub shell: String,
    /// For `try`: how the terminal ends, and which round this is, from 1.
    #[serde(skip_serializing_if = "is_default")]
    pub end: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    pub round: Option<u32>,
    /// The signals to report, if they are not the header's.
    #[serde(skip_serializing_if = "is_default")]
    pub signals: Vec<Signal>,
}

impl Scene {
    /// What `try` calls its scenario.
    pub const TRIAL: &str = "try";

    pub fn is_trial(&self) -> bool {
        self.scenario == Self::TRIAL
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mark {
    /// The shell is ready, and the scenario begins.
    Begin,
    /// `try` types the user's command into this shell.
    Command(Pid),
    /// `try --leader` is about to start the command as the leader of a session.
    Leader,
    /// `try` ends the terminal.
    Ending,
}
