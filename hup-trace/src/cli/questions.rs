//! The options of `why`, `log` and `inspect`.

use std::path::PathBuf;

use clap::{Args, ValueHint, builder::NonEmptyStringValueParser};

use super::{AnyFormat, JsonFlag, terminal_name};
use crate::{
    analysis::Subject,
    signal::Signal,
    trace::{Moment, Until},
};

#[derive(Args)]
pub struct Question {
    /// A pid, or the name of a program or script [default: all]
    #[arg(value_name = "PID|NAME")]
    pub process: Option<Subject>,
    /// A history, a recording, or a folder of recordings [default: the service's]
    #[arg(long, value_name = "FILE|DIR", value_hint = ValueHint::AnyPath)]
    pub from: Vec<PathBuf>,
    /// Only events since then: 2h, yesterday, or '2026-03-01 14:00' in local time
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub since: Option<Moment>,
    /// Only events until then
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    pub until: Option<Until>,
    /// Only this user's processes, by name or uid
    #[arg(long)]
    pub user: Option<String>,
    /// Only this cgroup and those below it: a path, a systemd unit, or a container's name or id
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    pub cgroup: Vec<String>,
}

#[derive(Args)]
pub struct LogOptions {
    #[command(flatten)]
    pub question: Question,
    /// Only these signals, by name or number
    #[arg(long, value_delimiter = ',')]
    pub signal: Vec<Signal>,
    /// One line for each group of alike events, the most frequent first
    #[arg(long)]
    pub count: bool,
    #[command(flatten)]
    pub json: JsonFlag,
}

#[derive(Args)]
pub struct WhyOptions {
    #[command(flatten)]
    pub question: Question,
    #[command(flatten)]
    pub format: AnyFormat,
}

#[derive(Args)]
pub struct Inspect {
    /// Any process of the session [default: this terminal's]
    #[arg(value_name = "PID|NAME", conflicts_with = "tty")]
    pub process: Option<Subject>,
    /// The session's terminal: pts/3 or /dev/pts/3
    #[arg(long, value_parser = terminal_name)]
    pub tty: Option<String>,
    #[command(flatten)]
    pub json: JsonFlag,
}
