//! What a holder is told.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::process::Identity;
use crate::{machine::Invoker, trace::Pid};

#[derive(Serialize, Deserialize)]
pub struct Orders {
    /// Such as `pts/3`.
    pub terminal: String,
    pub devpts: u64,
    /// An absolute path.
    pub log: PathBuf,
    /// Whom it runs as.
    pub user: Invoker,
    /// Each process that has the master in order to read it, and on which descriptor.
    pub masters: Vec<(Pid, u32)>,
    /// It stays for as long as anything but the `idle` lives in one of these.
    pub sessions: Vec<Pid>,
    pub idle: Vec<Identity>,
    pub working: Vec<Identity>,
}
