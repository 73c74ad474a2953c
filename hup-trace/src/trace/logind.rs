//! Facts about systemd-logind.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

/// The settings with which systemd-logind is running.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Logind {
    pub kill_user_processes: bool,
    pub kill_only_users: Vec<SmolStr>,
    pub kill_exclude_users: Vec<SmolStr>,
}
