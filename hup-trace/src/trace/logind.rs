//! Facts about systemd and its logind.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::is_default;

/// The settings with which systemd-logind is running, and whether systemd is ending everything.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Logind {
    pub kill_user_processes: bool,
    pub kill_only_users: Vec<SmolStr>,
    pub kill_exclude_users: Vec<SmolStr>,
    /// The users whose manager outlives their logins. `None` if that is not known.
    #[serde(skip_serializing_if = "is_default")]
    pub lingering: Option<Vec<SmolStr>>,
    /// systemd said so when it was asked, just after it had sent a signal.
    #[serde(skip_serializing_if = "is_default")]
    pub shutting_down: bool,
}
