//! `attach`: joins this terminal to a kept one.

use std::process;

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::geteuid;

use super::present::{Present, process_of};
use crate::{
    analysis::Subject,
    cli::Attach,
    failure::{Interrupted, Verdict, tell},
    keep::{Client, Ending, OwnTerminal, Refusal},
    machine::kept::{Holder, JobState, KeptTerminals},
    printable,
};

pub fn attach(options: &Attach) -> Result<Verdict> {
    let present = Present::read()?;
    let terminals = KeptTerminals::read();
    let holder = match &options.process {
        Some(subject) => choose(holders_of(&process_of(subject), &terminals, &present))?
            .with_context(|| format!("no process {subject} is kept; `hup-trace keep --list` shows those that are"))?,
        None => choose(terminals.holders().iter().filter(|it| is_own(it) || geteuid().is_root()).collect())?
            .context("no job of yours is kept")?,
    };
    let name = &holder.terminal;
    ensure!(terminals.holder_of(process::id()) != Some(holder), "this was typed in {name}, which is the kept terminal");
    let attempt = Client::attach(holder, OwnTerminal::open()?);
    let client = match attempt.with_context(|| format!("cannot reach the holder of {name}, pid {}", holder.pid))? {
        Ok(client) => client,
        Err(refusal) => {
            tell(why_refused(&refusal, holder));
            return Ok(Verdict::NotHeld);
        }
    };

    tell(welcome(&client, holder, &terminals, &present));

    let log = printable::line(&holder.log);
    match client.relay().with_context(|| format!("lost the connection to {name}"))? {
        Ending::Left => tell(format_args!("left {name}; it stays kept while a job runs there. Its log is\n  {log}")),
        Ending::JobEnded => tell(format_args!("nothing runs on {name} any more. Its log is\n  {log}")),
        Ending::HolderGone => {
            tell(format_args!("the holder of {name} has gone. Its log may say why:\n  {log}"));
            return Ok(Verdict::NotHeld);
        }
        Ending::Signal(signal) => bail!(Interrupted(signal as i32)),
    }
    Ok(Verdict::Fine)
}

fn welcome(client: &Client, holder: &Holder, terminals: &KeptTerminals, present: &Present) -> String {
    let on_it = present.all.iter().map(|seen| &seen.process).filter(|it| terminals.holder_of(it.pid) == Some(holder));
    // The shell leads the session. At its prompt it waits for input too, which is no news.
    let jobs = on_it.filter(|process| process.pid == process.pgid && !process.leader);
    let states = Vec::from_iter(jobs.filter_map(|job| terminals.find(job.pid)).map(|kept| kept.state));
    let mut text = format!("attached to {}; Ctrl-] leaves it.", holder.terminal);
    if states.contains(&JobState::WaitingForInput) {
        text += " A job there is waiting for input. What it wrote before you left cannot be shown.";
    } else if states.contains(&JobState::Stopped) && client.has_session {
        // A job in the background stops when it asks, and its prompt is then the last thing on the screen.
        text += " A job there is stopped: type `fg` before you answer it.";
    }
    if !client.has_session {
        text += " Its shell has exited, so Ctrl-C and Ctrl-Z reach no job: use kill.";
    }
    text
}

fn is_own(holder: &Holder) -> bool {
    holder.uid == geteuid().as_raw()
}

/// A holder's own pid names its terminal too.
fn holders_of<'a>(subject: &Subject, terminals: &'a KeptTerminals, present: &Present) -> Vec<&'a Holder> {
    let pids = match *subject {
        Subject::Pid(pid) => vec![pid],
        Subject::Name(_) => {
            let keepings = present.analyse().keepings(subject, None);
            keepings.iter().flat_map(|keeping| &keeping.jobs).map(|job| job.process.pid).collect()
        }
    };
    let is_meant =
        |holder: &&Holder| pids.iter().any(|&pid| pid == holder.pid || terminals.holder_of(pid) == Some(holder));
    terminals.holders().iter().filter(is_meant).collect()
}

/// The caller's own come before other users'.
fn choose(mut holders: Vec<&Holder>) -> Result<Option<&Holder>> {
    if holders.iter().any(|holder| is_own(holder)) {
        holders.retain(|holder| is_own(holder));
    }
    let line = |holder: &&Holder| format!("\n  hup-trace attach {}    # {}", holder.pid, holder.terminal);
    ensure!(
        holders.len() <= 1,
        "more than one kept terminal fits, and `hup-trace keep --list` shows their jobs:{}",
        holders.iter().map(line).collect::<String>()
    );
    Ok(holders.pop())
}

fn why_refused(refusal: &Refusal, holder: &Holder) -> String {
    let name = &holder.terminal;
    match refusal {
        Refusal::OtherUser => format!("{name} is kept for user {}, and only they and root may attach", holder.uid),
        Refusal::OwnerRemains => format!(
            "{name} is still open in its own window or connection: type there, or close that first. If the \
             connection was lost unnoticed, end its sshd, which `ps x` shows as USER@{name}."
        ),
        // A client in another pid namespace has no pid here, and `kill 0` would signal the user's own group.
        Refusal::Busy(0) => format!("another client is attached to {name}, and only one may be"),
        Refusal::Busy(pid) => {
            format!(
                "pid {pid} is attached to {name}, and only one may be. This ends it, and spares the job:\n  kill {pid}"
            )
        }
        Refusal::NoSocket => format!("{name} was kept by an older hup-trace, whose holder cannot be attached"),
    }
}
