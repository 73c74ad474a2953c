//! The options of `try`.

use std::time::Duration;

use clap::{Args, ValueEnum};
use regex_lite::Regex;

use super::{AnyFormat, Recording, duration};
use crate::analysis::trial::End;

const EXAMPLES: &str = "\
Examples:
  sudo hup-trace try -- 'nohup ./server &'
  sudo hup-trace try --end all --expect safe -- './job >log 2>&1 &'
  sudo hup-trace try --leader --repeat 20 -- 'sh start.sh'
  sudo hup-trace try --fix -- './job | tee log &'
  sudo hup-trace try --end ctrl-c,term,ctrl-z --expect clean -- 'npm start'
  hup-trace try --no-trace --ready-port 3000 --end term --expect clean -- 'npm start'";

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
    /// How the terminal or the command is ended; several, with commas
    #[arg(long, default_value = "close", ignore_case = true, value_delimiter = ',')]
    end: Vec<EndOption>,
    /// Run it N times for each ending, and count the fates [default: 1, or 3 with --fix]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    repeat: Option<u32>,
    /// Need no privilege: read /proc, and leave unchecked who sent which signal
    #[arg(long)]
    pub no_trace: bool,
    /// Wait until a line of the command's output matches
    #[arg(long, value_name = "REGEX", value_parser = Regex::new, conflicts_with = "fix")]
    pub ready: Option<Regex>,
    /// Wait until one of the command's processes listens on this TCP port
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub ready_port: Option<u16>,
    /// How long the command runs first, or has to get ready [default: until it settles, 5s at most; 60s to get ready]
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

    /// In the order given, each once.
    pub fn endings(&self) -> Vec<End> {
        let mut endings = Vec::new();
        for &end in self.end.iter().flat_map(|option| option.endings()) {
            if !endings.contains(&end) {
                endings.push(end);
            }
        }
        endings
    }

    /// Whether the question is if the command ends whole, and not if it survives.
    pub fn must_end(&self) -> bool {
        self.expect == Some(Expectation::Clean) || self.endings().iter().any(|end| end.is_signal())
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum EndOption {
    /// Close the pty's master, as a closed window or a dropped connection does
    Close,
    /// Type `exit`, again if the shell refuses
    Exit,
    /// Send the shell SIGKILL
    Kill,
    /// close, exit and kill
    All,
    /// Press Ctrl-C
    CtrlC,
    /// Press Ctrl-Z, type `fg`, then press Ctrl-C
    CtrlZ,
    /// Send SIGTERM to the command's top process alone, as a supervisor does
    Term,
}

impl EndOption {
    fn endings(self) -> &'static [End] {
        match self {
            Self::Close => &[End::Close],
            Self::Exit => &[End::Exit],
            Self::Kill => &[End::Kill],
            Self::All => &[End::Close, End::Exit, End::Kill],
            Self::CtrlC => &[End::CtrlC],
            Self::CtrlZ => &[End::CtrlZ],
            Self::Term => &[End::Term],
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
    /// All have ended, and left the terminal as they found it
    Clean,
}
