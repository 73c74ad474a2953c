//! What a holder is told.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{
    machine::Invoker,
    trace::{Identity, Pid},
};

#[derive(Serialize, Deserialize)]
pub struct Orders {
    /// Such as `pts/3`.
    pub terminal: String,
    /// An absolute path.
    pub log: PathBuf,
    /// The most that it adds to the log, in bytes.
    pub log_size: u64,
    /// Whom it runs as.
    pub user: Invoker,
    /// Each process that has the master in order to read it, and on which descriptor.
    pub masters: Vec<(Pid, u32)>,
    /// It stays for as long as anything but the `idle` lives in one of these.
    pub sessions: Vec<Pid>,
    pub idle: Vec<Identity>,
    pub working: Vec<Identity>,
}
