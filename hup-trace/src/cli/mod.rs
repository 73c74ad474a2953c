//! The command line. The man page and the completions are generated from it.

mod keep;
mod questions;
mod recordings;
mod trial;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ColorChoice, Parser, Subcommand, ValueEnum, ValueHint};
pub use keep::*;
pub use questions::*;
pub use recordings::*;
pub use trial::*;

use crate::{
    machine::Invoker,
    report::Format,
    trace::{parse_length as duration, writer::Destination},
};

const EXAMPLES: &str = "\
Examples:
  sudo hup-trace run disc                    see how a hangup travels
  hup-trace why train.py                     why did it die, stop or stay?
  hup-trace log nginx                        who has been signalling it?
  sudo hup-trace try -- 'nohup ./server &'   would this survive?
  hup-trace inspect                          who would die if this closed now?
  sudo hup-trace keep                        I must leave: keep what runs here
  hup-trace attach                           I am back: let me type to it
  sudo hup-trace watch -o hangups.jsonl      who sent it? Watch, and record
  hup-trace explain hangups.jsonl            the whole story of a recording

Exit status:
  0  fine
  1  a claim or --expect failed or could not be decided; `why` found nothing;
     `keep` could not make the job safe; `attach` was refused
  2  bad usage or input
  3  cannot trace here";

/// Tells who sent SIGHUP or SIGCONT to whom when a terminal closed, why, and why each survivor lived
#[derive(Parser)]
#[command(name = "hup-trace", version, after_help = EXAMPLES, max_term_width = 80)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Fold nothing, show the evidence for each verdict, and log to stderr
    #[arg(short, long, global = true, help_heading = "Display")]
    pub verbose: bool,
    /// When to use colour; `auto` respects NO_COLOR
    #[arg(
        long,
        global = true,
        value_name = "WHEN",
        default_value = "auto",
        ignore_case = true,
        help_heading = "Display"
    )]
    pub color: ColorChoice,
}

#[derive(Subcommand)]
pub enum Command {
    /// Stage a hangup in a pty, trace it and check its claims
    #[command(after_help = "Examples:
  sudo hup-trace run disc d s s
  sudo hup-trace run background --shell dash
  sudo hup-trace run --all --shell all
  sudo hup-trace run ./mine.toml --format html > mine.html")]
    Run(RunOptions),
    /// Describe the built-in scenarios
    #[command(after_help = "Example:\n  hup-trace list")]
    List(JsonFlag),
    /// Find out whether a command would survive the end of its terminal
    Try(Try),
    /// Explain hangups on the whole machine as they happen
    #[command(after_help = "Examples:
  sudo hup-trace watch
  sudo hup-trace watch --tty pts/3 --signal HUP,CONT,TERM
  sudo hup-trace watch --history /var/lib/hup-trace
  sudo hup-trace watch --lean -o log.jsonl --max-size 64MiB --max-total 512MiB")]
    Watch(Watch),
    /// Tell why a process died, is stopped or is still here, and what to do
    #[command(after_help = "Examples:
  hup-trace why                     what died lately, is stopped or is left over
  hup-trace why 812
  hup-trace why train.py --since yesterday
  sudo hup-trace why --user 1000 --since 18:00 --format html > night.html
  hup-trace why rsync --from hangups.jsonl")]
    Why(WhyOptions),
    /// List the signals and ends that the history holds, the oldest first
    #[command(after_help = "Examples:
  hup-trace log nginx --signal HUP         who reloads it?
  hup-trace log --since 02:00 --until 02:05
  hup-trace log --count                    what happens most?")]
    Log(LogOptions),
    /// Tell the story of recordings
    #[command(after_help = "Examples:
  hup-trace explain hangups.jsonl --pid 812
  sudo hup-trace explain /var/log/hup-trace --since 2h
  hup-trace explain hangups.jsonl --format html > hangups.html
  ssh server cat hangups.jsonl | hup-trace explain -")]
    Explain(Explain),
    /// Show a session, and forecast who would die if its terminal closed now
    #[command(
        after_help = "Examples:\n  hup-trace inspect\n  hup-trace inspect train.py\n  sudo hup-trace inspect --tty pts/3"
    )]
    Inspect(Inspect),
    /// Let a job that is already running outlive its terminal
    #[command(after_help = "Examples:
  sudo hup-trace keep               this terminal's jobs, after Ctrl-Z and bg
  sudo hup-trace keep train.py --log train.log
  hup-trace keep --list             what is kept, and whether it waits for input

The status is 0 only if the job is now safe.")]
    Keep(Keep),
    /// Join this terminal to a kept one; Ctrl-] leaves it again
    #[command(after_help = "Examples:\n  hup-trace attach\n  hup-trace attach train.py")]
    Attach(Attach),
    /// Check whether this machine can trace, and say what mends it
    #[command(after_help = "Example:\n  sudo hup-trace doctor")]
    Doctor(JsonFlag),
    /// Print the man page, or a shell's completions
    #[command(after_help = "Examples:
  hup-trace generate man | man -l -
  hup-trace generate fish > ~/.config/fish/completions/hup-trace.fish")]
    Generate {
        #[arg(ignore_case = true)]
        what: Generated,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Generated {
    Man,
    Bash,
    Zsh,
    Fish,
}

#[derive(Args)]
pub struct JsonFlag {
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

impl JsonFlag {
    pub fn format(&self) -> Format {
        if self.json { Format::Json } else { Format::Text }
    }
}

#[derive(Args)]
pub struct AnyFormat {
    #[command(flatten)]
    json: JsonFlag,
    /// What to print [default: text]
    #[arg(long, ignore_case = true, conflicts_with = "json")]
    format: Option<Format>,
}

impl AnyFormat {
    pub fn format(&self) -> Format {
        self.format.unwrap_or(self.json.format())
    }
}

#[derive(Args, Default)]
pub struct Recording {
    /// Also record the facts to a new file, for `explain`
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Overwrite the file if it exists, following a symlink
    #[arg(long, requires = "output")]
    force: bool,
}

impl Recording {
    pub fn destination(&self) -> Result<Option<Destination>> {
        let Some(path) = self.output.clone() else { return Ok(None) };
        anyhow::ensure!(path.as_os_str() != "-", "stdout carries the report, so -o needs the name of a file");
        let owner = Invoker::find()?.as_ref().map(Invoker::ids);
        Ok(Some(Destination { path, force: self.force, owner, rotation: None }))
    }
}

#[derive(Args)]
pub struct RunOptions {
    /// A name from `hup-trace list`, or the path of a TOML file
    #[arg(conflicts_with = "all")]
    pub scenario: Option<String>,
    /// Arguments for the scenario, such as `d s s` for disc
    #[arg(value_name = "ARG")]
    pub arguments: Vec<String>,
    /// Run every built-in scenario
    #[arg(long)]
    pub all: bool,
    /// bash, zsh, dash, ksh, mksh, fish, tcsh, yash, ash, a path, or all
    #[arg(long, default_value = "bash")]
    pub shell: String,
    #[command(flatten)]
    pub format: AnyFormat,
    #[command(flatten)]
    pub recording: Recording,
}
