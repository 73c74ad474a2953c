//! hup-trace tells who sent SIGHUP or SIGCONT to whom when a terminal closed, and why.
//!
//! Data flows one way: [`probe`] and [`machine`] → [`trace`] → [`analysis`] → [`report`].
//! [`stage`] sets up what the probe sees, and [`scenario`] checks claims on the analysis.

mod analysis;
mod arch;
mod checks;
mod cli;
mod commands;
mod encoding;
mod failure;
mod history;
mod keep;
mod live;
mod machine;
mod printable;
mod probe;
mod programs;
mod query;
mod report;
mod scenario;
mod signal;
mod stage;
#[cfg(test)]
mod testing;
mod trace;

use std::{env, path::PathBuf, process::ExitCode};

use clap::Parser;

use crate::{
    failure::Verdict,
    stage::{reaper, subject},
};

fn main() -> ExitCode {
    let mut arguments = env::args_os().map(PathBuf::from);
    let called = arguments.next().unwrap_or_default();
    let called = called.file_name().unwrap_or_default().to_string_lossy();
    // A sudoers rule that allows only `keep` checks the arguments, and must hold whatever name this is called by.
    let is_keep = env::args_os().nth(1).is_some_and(|word| word.as_encoded_bytes().starts_with(b"keep"));
    if called == trace::HOLDER {
        return failure::exit_code(keep::holder::main().map(|()| Verdict::Fine));
    }
    // A stage starts this same binary under other names.
    failure::exit_code(match (called.as_ref(), env::var(subject::WITNESS), arguments.next()) {
        (reaper::NAME, _, Some(workdir)) if !is_keep => reaper::main(&workdir).map(|()| Verdict::Fine),
        (name, Ok(address), _) if name != "hup-trace" => subject::main(&address, name.into()).map(|()| Verdict::Fine),
        _ => commands::execute(cli::Cli::parse()),
    })
}
