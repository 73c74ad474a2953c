//! The options of `try`.

use std::time::Duration;

use clap::{Args, ValueEnum};

use super::{AnyFormat, Recording, duration};
use crate::stage::Ending;

#[derive(Args)]
pub struct Try {
    /// The command line to type, in quotes
    #[arg(required = true, value_name = "COMMAND LINE")]
    pub command: Vec<String>,
    /// bash, zsh, dash, ksh, mksh, fish, tcsh, yash, ash or a path
    #[arg(long, default_value = "bash")]
    pub shell: String,
    /// Make it a login shell, as ssh does
    #[arg(long)]
    pub login: bool,
    /// How the terminal ends
    #[arg(long, default_value = "close", ignore_case = true)]
    pub end: Ending,
    /// How long the command runs before that
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = duration)]
    pub after: Duration,
    /// How long its processes then have to die
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = duration)]
    pub grace: Duration,
    /// Exit with status 1 unless this is so
    #[arg(long, ignore_case = true)]
    pub expect: Option<Expectation>,
    /// Leave the survivors running
    #[arg(long)]
    pub keep: bool,
    #[command(flatten)]
    pub format: AnyFormat,
    #[command(flatten)]
    pub recording: Recording,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Expectation {
    /// Some process that the command started is still alive
    Survives,
    /// None is
    Dies,
}
