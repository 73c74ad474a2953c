//! The options of `keep` and `attach`.

use std::path::PathBuf;

use bytesize::ByteSize;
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
    /// Add no more than this to the log, by dropping the middle of the output [default: 64MiB]
    #[arg(long, value_name = "SIZE", value_parser = log_size)]
    pub log_size: Option<u64>,
    /// Keep nothing, and show your kept jobs with their states and logs
    #[arg(long, conflicts_with_all = ["process", "log", "log_size"])]
    pub list: bool,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

impl Keep {
    pub const DEFAULT_LOG_SIZE: u64 = 64 << 20;
}

#[derive(Args)]
pub struct Attach {
    /// A pid, or the name of a program or script [default: your only kept terminal]
    #[arg(value_name = "PID|NAME")]
    pub process: Option<Subject>,
}

fn log_size(text: &str) -> Result<u64, String> {
    match text.parse() {
        Ok(ByteSize(bytes @ 64_000..)) => Ok(bytes),
        Ok(_) => Err("too small to hold a start and an end; give at least 64k".into()),
        Err(_) => Err("not a size, such as 500k or 64MiB".into()),
    }
}
