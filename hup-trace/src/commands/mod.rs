//! One module for each command.

mod attach;
mod doctor;
mod explain;
mod generate;
mod inspect;
mod keep;
mod list;
mod log;
mod present;
mod run;
pub mod sources;
mod staging;
mod trial;
mod watch;
mod why;

use anyhow::{Context, Result, ensure};
use nix::unistd::User;

use crate::{
    cli::{Cli, Command, Question},
    failure::Verdict,
    history::Period,
    machine::{self, Clock},
    query::Query,
    report::{Style, json::Json},
    trace::Moment,
};

pub fn execute(cli: Cli) -> Result<Verdict> {
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    machine::user::read_accounts_from_files_only();
    if cli.verbose {
        env_logger::Builder::new().filter_level(::log::LevelFilter::Info).init();
    }
    let style = Style::detect(cli.color, cli.verbose);
    match cli.command {
        Command::Run(options) => run::run(&options, style),
        Command::List(options) => list::list(options.format(), style),
        Command::Try(options) => trial::trial(&options, style),
        Command::Watch(options) => watch::watch(&options, style),
        Command::Why(options) => why::why(&options, style),
        Command::Log(options) => log::log(&options, style),
        Command::Explain(options) => explain::explain(&options, style),
        Command::Inspect(options) => inspect::inspect(&options, style),
        Command::Keep(options) => keep::keep(&options, style),
        Command::Attach(options) => attach::attach(&options),
        Command::Doctor(options) => doctor::doctor(options.format(), style),
        Command::Generate { what } => generate::generate(what),
    }
}

/// The JSON report of a command that traces nothing.
fn untraced_json() -> std::io::Result<Json> {
    Json::start(&machine::header(&Clock::start(), &[]))
}

/// What `why` or `log` is asked.
fn query_of(question: &Question, style: Style) -> Result<Query> {
    let from = question.since.unwrap_or_default();
    let period = Period { from, until: question.until.map_or(Moment::FOR_EVER, |until| until.after(from)) };
    ensure!(period.from <= period.until, "--since is later than --until");
    Ok(Query {
        subject: question.process.as_ref().map(present::process_of),
        period,
        uid: question.user.as_deref().map(uid_of).transpose()?,
        cgroups: question.cgroup.clone(),
        folds: !style.verbose,
    })
}

fn uid_of(user: &str) -> Result<u32> {
    if let Ok(uid) = user.parse() {
        return Ok(uid);
    }
    let found = User::from_name(user).ok().flatten();
    Ok(found.with_context(|| format!("there is no user {user:?} on this machine; give their uid"))?.uid.as_raw())
}
