//! What to type, for each cause. hup-trace prints these, and never runs one on a user's process.

use serde::{Deserialize, Serialize};

use super::job::{Job, command_line, quote};
use crate::{
    analysis::{
        Cause, DeathCause, Goal, Risk,
        model::{Death, Entry, Model, Party, file_name},
    },
    programs::{Family, JobSpec},
    signal::Signal,
    trace::{Pid, State},
};

/// A history stores it, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remedy {
    pub goal: Goal,
    /// A line for a shell.
    pub command: String,
    /// What it achieves, and where to type it.
    pub detail: String,
}

fn remedy(goal: Goal, command: String, detail: &'static str) -> Remedy {
    Remedy { goal, command, detail: detail.into() }
}

/// Streams that no terminal or pipe is behind. The log is appended to, so it overwrites nothing.
fn redirections(job: &Job) -> String {
    format!("</dev/null >>{} 2>&1", job.log)
}

/// How to start it next time, so that it does not end in this way.
fn keep(job: Option<&Job>, cause: DeathCause) -> Option<Remedy> {
    if cause == DeathCause::IdleTimeout {
        return Some(remedy(Goal::Keep, "unset TMOUT".into(), "typed into the shell, this turns its timeout off"));
    }
    let (line, streams) = (&job?.line, redirections(job?));
    let (command, detail) = match cause {
        DeathCause::Hangup | DeathCause::DeadTerminal | DeathCause::BrokenPipe | DeathCause::Kill => {
            (format!("setsid -f {line} {streams}"), "in a session of its own, with no terminal")
        }
        DeathCause::NamespaceExit => (format!("setsid -f {line} {streams}"), "type this outside that pid namespace"),
        DeathCause::ParentDeath => {
            (format!("setsid -f sh -c {} {streams}", quote(&format!("{line}; exit"))), "under a parent that stays")
        }
        DeathCause::SessionCleanup => (
            format!("loginctl enable-linger && systemd-run --user --same-dir --collect -- {line}"),
            "as a service, outside the login session",
        ),
        _ => return None,
    };
    Some(remedy(Goal::Keep, command, detail))
}

pub fn for_death(job: Option<&Job>, death: &Death) -> Option<Remedy> {
    let killer = death.chain.as_ref().filter(|last| last.because.as_ref().is_none_or(|it| !it.leads_to_close()));
    let killer = killer.and_then(|last| last.sent()).filter(|sent| sent.cause().value == Cause::LeaderExit);
    let under_script = killer.and_then(|sent| sent.actor.as_ref()).is_some_and(|leader| !leader.is_interactive_shell());
    match death.cause.value {
        DeathCause::Hangup if under_script => for_race(job),
        // Someone meant it, or it is how a pipeline ends.
        DeathCause::Kill | DeathCause::BrokenPipe if !death.is_from_close() => None,
        cause => keep(job, cause),
    }
}

pub fn for_risks(job: Option<&Job>, risks: &[Risk]) -> Option<Remedy> {
    let hardest = [DeathCause::SessionCleanup, DeathCause::NamespaceExit, DeathCause::ParentDeath];
    let kinds = || risks.iter().map(|risk| risk.kind);
    hardest.into_iter().filter(|kind| kinds().any(|it| it == *kind)).chain(kinds()).find_map(|kind| keep(job, kind))
}

/// For a process whose leader exits as soon as it has started it.
pub fn for_race(job: Option<&Job>) -> Option<Remedy> {
    let job = job.filter(|job| !job.is_fork)?;
    let command = format!("setsid -w sh -c {} {}", quote(&format!("{} &", job.line)), redirections(job));
    Some(remedy(Goal::Keep, command, "out of the session before its leader can exit"))
}

pub fn end(_: &Model, entry: &Entry) -> Remedy {
    let shrugs = entry.ignores(Signal::TERM) || entry.who.is_interactive_shell() || entry.who.is_namespace_init();
    match shrugs || entry.state() == State::Stopped {
        true => remedy(Goal::End, format!("kill -KILL {}", entry.who.pid), "SIGTERM would not end it now"),
        false => remedy(Goal::End, format!("kill {}", entry.who.pid), "this asks it to exit"),
    }
}

pub fn resume(stopped: &[Pid]) -> Remedy {
    let pids: Vec<String> = stopped.iter().map(Pid::to_string).collect();
    remedy(Goal::Resume, format!("kill -CONT {}", pids.join(" ")), "it carries on where it is")
}

/// For a job that needs its terminal. `job` is the process that `shell` started, and `others` those of its other jobs.
pub fn foreground(job: &Entry, shell: &Party, others: &[&Party]) -> Option<Remedy> {
    // A shell that has not seen its job stop would send no SIGCONT.
    let prelude =
        if job.state() == State::Stopped { String::new() } else { format!("kill -STOP {}; sleep 1; ", job.who.pid) };
    let job = &job.who;
    let program = job.program.as_ref()?;
    let name = program.script().or(program.arguments().next().map(file_name))?;
    // A subshell's command line is that of its shell, and is nowhere in the job's.
    let is_unique = !job.is_interactive_shell()
        && !others
            .iter()
            .any(|other| other.is_interactive_shell() || other.command().is_none_or(|it| it.contains(name)));
    let spec = match shell.habits()?.job_spec {
        JobSpec::Pid => job.pid.to_string(),
        JobSpec::Quoted if is_unique => quote(&format!("%?{name}")),
        JobSpec::Bare if is_unique && quote(name) == name => format!("%?{name}"),
        _ if shell.shell() == Some(Family::Bash) => {
            format!("%$(jobs -l | awk -F'[][ +-]+' '$3=={}{{print $2}}')", job.pgid)
        }
        _ => return None,
    };
    Some(remedy(Goal::Resume, format!("{prelude}fg {spec}"), "type this into its shell; after bg it would stop again"))
}

/// For a command that `timeout` took out of the foreground.
pub fn keep_in_foreground(timeout: &Party) -> Option<Remedy> {
    let line = command_line(timeout)?;
    let (name, rest) = line.split_once(' ')?;
    Some(remedy(Goal::Keep, format!("{name} --foreground {rest}"), "timeout then leaves it in the foreground"))
}

/// For a program that stops over a terminal that it does not need.
pub fn without_terminal(process: &Party) -> Option<Remedy> {
    let command = format!("setsid -w {} </dev/null", command_line(process)?);
    Some(remedy(Goal::Keep, command, "with no controlling terminal, nothing stops it"))
}
