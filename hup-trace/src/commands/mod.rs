//! One module for each command.

mod doctor;
mod explain;
mod generate;
mod inspect;
mod keep;
mod list;
mod present;
mod run;
mod staging;
mod trial;
mod watch;
mod why;

use anyhow::Result;

use crate::{
    cli::{Cli, Command},
    failure::Verdict,
    machine::{self, Clock},
    report::{Style, json::Json},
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
        Command::Doctor(options) => doctor::doctor(options.format(), style),
        Command::Generate { what } => generate::generate(what),
    }
}

/// The JSON report of a command that traces nothing.
fn untraced_json() -> std::io::Result<Json> {
    Json::start(&machine::header(&Clock::start(), &[]))
}
