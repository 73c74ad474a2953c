//! Which processes a report is about.

use serde::{Deserialize, Serialize};

use super::{Pid, is_default};

/// A process must match one value of each kind that is given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Filter {
    #[serde(skip_serializing_if = "is_default")]
    pub pid: Vec<Pid>,
    #[serde(skip_serializing_if = "is_default")]
    pub sid: Vec<Pid>,
    #[serde(skip_serializing_if = "is_default")]
    pub tty: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub comm: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub user: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub cgroup: Vec<String>,
}
