//! How to resume a stopped job, and how to keep it from stopping next time.

use super::{lines::awaited, remedy::Remedy};
use crate::{
    analysis::{
        Effect, Goal,
        job::{Job, is_showable},
        model::{Entry, Model, Party, file_name},
    },
    printable,
    programs::{self, Family, JobSpec, join, quote},
    trace::{Pid, State},
};

const NO_TERMINAL: Effect = Effect::NoTerminal;

pub fn resume(stopped: &[Pid]) -> Remedy {
    let pids: Vec<String> = stopped.iter().map(Pid::to_string).collect();
    Remedy::new(Goal::Resume, format!("kill -CONT {}", pids.join(" ")), Effect::NotForeground)
}

/// For a job that needs its terminal. `job` is the process that `shell` started, and `others` those of its other jobs.
pub fn foreground(job: &Entry, shell: &Party, others: &[&Party]) -> Option<Remedy> {
    let mut command = format!("fg {}", job_spec(&job.who, shell, others)?);
    if job.state() != State::Stopped {
        // A shell that has not seen its job stop would send no SIGCONT.
        command = format!("kill -STOP {}; sleep 1; {command}", job.who.pid);
    }
    Some(Remedy::new(Goal::Resume, command, Effect::Foreground))
}

/// How a shell's `fg`, `bg` and `disown` are told which job is meant.
pub(super) fn job_spec(job: &Party, shell: &Party, others: &[&Party]) -> Option<String> {
    let program = job.program.as_ref()?;
    let name = program.script().or(program.arguments().next().map(file_name))?;
    // A subshell's command line is that of its shell, and is nowhere in the job's.
    let may_match = |other: &&Party| other.is_interactive_shell() || other.command().is_none_or(|it| it.contains(name));
    let is_unique = !job.is_interactive_shell() && !others.iter().any(may_match) && printable::line(name) == name;
    match shell.habits()?.job_spec {
        JobSpec::Pid => Some(job.pid.to_string()),
        JobSpec::Quoted if is_unique => Some(quote(&format!("%?{name}"))),
        JobSpec::Bare if is_unique && quote(name) == name => Some(format!("%?{name}")),
        _ if shell.shell() == Some(Family::Bash) => {
            Some(format!("%$(jobs -l | awk -F'[][ +-]+' '$3=={}{{print $2}}')", job.pgid))
        }
        _ => None,
    }
}

/// For a command that `timeout` took out of the foreground.
pub fn keep_in_foreground(timeout: &Party) -> Option<Remedy> {
    let mut words = words_in_script(timeout)?;
    let after_name = if programs::is_multicall(file_name(&words[0])) { 2 } else { 1 };
    if words.len() <= after_name {
        return None;
    }
    words.insert(after_name, "--foreground".into());
    Some(Remedy::new(Goal::Keep, join(&words), Effect::TimeoutForeground))
}

/// For a program that stops over a terminal that it does not need.
pub fn without_terminal(process: &Party) -> Option<Remedy> {
    let command = format!("{} </dev/null", join(&words_in_script(process)?));
    Some(Remedy::new(Goal::Keep, awaited(Family::Other, &command), NO_TERMINAL))
}

/// As [`without_terminal`], in the words of the shell above it. It suits what a tool runs in a new group.
pub fn in_own_session(model: &Model, entry: &Entry) -> Option<Remedy> {
    let shell = Job::of(model, &entry.who).map_or(Family::Other, |job| job.script.unwrap_or(job.shell));
    let command = format!("{} </dev/null", join(&words_in_script(&entry.who)?));
    Some(Remedy::new(Goal::Keep, awaited(shell, &command), NO_TERMINAL))
}

/// These remedies take the place of one command in a script, which has the folder and the variables already.
pub(super) fn words_in_script(process: &Party) -> Option<Vec<String>> {
    let program = process.program.as_ref()?;
    let is_prompt = process.is_interactive_shell() && process.command_string().is_none();
    if is_prompt || program.is_cut() || !is_showable(&program.command) {
        return None;
    }
    Some(program.arguments().map(String::from).collect())
}
