//! The options of `keep`.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use crate::analysis::Subject;

#[derive(Args)]
pub struct Keep {
    /// A pid, or the name of a program or script [default: this terminal's jobs]
    #[arg(value_name = "PID|NAME")]
    pub process: Option<Subject>,
    /// Append the job's output here once the terminal has gone [default: ~/hup-trace-NAME-PID.log]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub log: Option<PathBuf>,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}
