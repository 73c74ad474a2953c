//! How the claims of a scenario, or the expectation of `try`, turned out.

use serde::Serialize;

use crate::analysis::Origin;

#[derive(Clone, Serialize)]
pub struct Check {
    pub scenario: String,
    pub shell: String,
    pub claim: String,
    /// `None` if the trace cannot decide it.
    pub held: Option<bool>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub varies: bool,
    /// What was found instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

impl Check {
    pub fn fails(&self) -> bool {
        self.held != Some(true) && !self.varies
    }

    pub fn verdict(&self) -> &'static str {
        match self.held {
            Some(true) => "held",
            Some(false) if self.varies => "not held here, and kernels differ",
            Some(false) => "not held",
            None => "undecided",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum ScenarioStatus {
    Passed,
    Failed,
    NotApplicable,
    NotInstalled,
}

/// A cell of the matrix.
#[derive(Clone, Serialize)]
pub struct Summary {
    pub scenario: String,
    pub shell: String,
    pub status: ScenarioStatus,
    /// The origin of the first SIGHUP that the job was sent.
    pub hung_up_by: Option<Origin>,
    pub lived: Option<bool>,
}
