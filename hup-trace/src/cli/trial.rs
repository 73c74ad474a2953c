//! The options of `try`.

use std::time::Duration;

use clap::{Args, ValueEnum};

use super::{AnyFormat, Recording, duration};
use crate::stage::Ending;

const EXAMPLES: &str = "\
Examples:
  sudo hup-trace try -- 'nohup ./server &'
  sudo hup-trace try --end all --expect safe -- './job >log 2>&1 &'
  sudo hup-trace try --leader --repeat 20 -- 'sh start.sh'
  sudo hup-trace try --fix -- './job | tee log &'";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Try {
    /// The command line to type, in quotes
    #[arg(required = true, value_name = "COMMAND LINE")]
    pub command: Vec<String>,
    /// bash, zsh, dash, ksh, mksh, fish, tcsh, yash, ash or a path [default: bash,
    /// or /bin/sh with --leader]
    #[arg(long)]
    pub shell: Option<String>,
    /// Make it a login shell, as ssh does
    #[arg(long)]
    pub login: bool,
    /// Run it under `sh -c` as the session leader, as `ssh -t host CMD` does
    #[arg(long, conflicts_with = "login")]
    pub leader: bool,
    /// How the terminal ends
    #[arg(long, default_value = "close", ignore_case = true)]
    pub end: End,
    /// Run it N times for each ending, and count the fates [default: 1, or 3 with --fix]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    repeat: Option<u32>,
    /// How long the command runs first [default: until it settles, 5s at most]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub after: Option<Duration>,
    /// How long its processes then have to die [default: while one that may die is at work, 10s at most]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub grace: Option<Duration>,
    /// Exit with status 1 unless this is so in every round
    #[arg(long, ignore_case = true)]
    pub expect: Option<Expectation>,
    /// Try rewrites of the line, and print the simplest that is safe
    #[arg(long)]
    pub fix: bool,
    /// Leave the survivors of the last round running
    #[arg(long)]
    pub keep: bool,
    #[command(flatten)]
    pub format: AnyFormat,
    #[command(flatten)]
    pub recording: Recording,
}

impl Try {
    /// For each ending.
    pub fn rounds(&self) -> u32 {
        self.repeat.unwrap_or(if self.fix { 3 } else { 1 })
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum End {
    /// Close the pty's master, as a closed window or a dropped connection does
    Close,
    /// Type `exit`, again if the shell refuses
    Exit,
    /// Send the shell SIGKILL
    Kill,
    /// Each of these in turn
    All,
}

impl End {
    pub fn endings(self) -> &'static [Ending] {
        match self {
            Self::Close => &[Ending::Close],
            Self::Exit => &[Ending::Exit],
            Self::Kill => &[Ending::Kill],
            Self::All => &[Ending::Close, Ending::Exit, Ending::Kill],
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Expectation {
    /// Some process that the command started is still alive
    Survives,
    /// None is
    Dies,
    /// Some is, none died, and none has a risk
    Safe,
}
