//! One module for each command.

mod attach;
mod doctor;
mod explain;
mod generate;
mod inspect;
mod keep;
mod list;
mod present;
mod run;
mod trial;
mod watch;
mod why;

use anyhow::Result;

use crate::{
    cli::{Cli, Command, Recording},
    failure::Verdict,
    live::Live,
    machine::{self, Clock},
    probe::{Probe, Scope, privileges},
    report::{Style, json::Json},
    signal::Signal,
    stage::interrupt,
    trace::Header,
};

pub fn execute(cli: Cli) -> Result<Verdict> {
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    machine::user::read_accounts_from_files_only();
    if cli.verbose {
        env_logger::Builder::new().filter_level(log::LevelFilter::Info).init();
    }
    let style = Style::detect(cli.color, cli.verbose);
    match cli.command {
        Command::Run(options) => run::run(&options, style),
        Command::List(options) => list::list(options.format(), style),
        Command::Try(options) => trial::trial(&options, style),
        Command::Watch(options) => watch::watch(&options, style),
        Command::Why(options) => why::why(&options, style),
        Command::Explain(options) => explain::explain(&options, style),
        Command::Inspect(options) => inspect::inspect(&options, style),
        Command::Keep(options) => keep::keep(&options, style),
        Command::Attach(options) => attach::attach(&options),
        Command::Doctor(options) => doctor::doctor(options.format(), style),
        Command::Generate { what } => generate::generate(what),
    }
}

/// Starts the trace of `run` or `try`, which sees only what hup-trace itself starts.
fn trace_own_descendants(signals: &[Signal], recording: &Recording) -> Result<(Live, Header)> {
    let destination = recording.destination()?;
    let clock = Clock::start();
    let probe = Probe::attach(signals, Scope::OwnDescendants)?;
    privileges::keep_only(&[&privileges::READ_PROC[..], &privileges::MANAGE_FILES, &privileges::STAGE].concat())?;
    interrupt::install()?;
    let header = Header { staged: true, sees_refusals: probe.sees_refusals(), ..machine::header(&clock, signals) };
    Ok((Live::start(probe, clock, &header, destination)?, header))
}

/// The JSON report of a command that traces nothing.
fn untraced_json() -> std::io::Result<Json> {
    Json::start(&machine::header(&Clock::start(), &[]))
}
