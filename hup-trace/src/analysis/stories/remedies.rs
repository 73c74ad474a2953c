//! What to type, for each cause. hup-trace prints these, and never runs one on a user's process.

use crate::{
    analysis::{
        Cause, DeathCause, Goal, Remedy, Risk,
        model::{Death, Entry, Party, file_name},
        shells::Role,
    },
    printable,
    signal::Signal,
    trace::{Pid, State},
};

fn remedy(goal: Goal, command: String, detail: &'static str) -> Remedy {
    Remedy { goal, command, detail }
}

/// One word for any POSIX shell.
pub(super) fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./:,+@".contains(c);
    let is_option = word.starts_with('-') && word.chars().all(|c| is_plain(c) || c == '=');
    match !word.is_empty() && (is_option || word.chars().all(is_plain)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Its command line, if that is known whole and can be shown as it is.
fn command_line(process: &Party) -> Option<String> {
    let program = process.program.as_ref().filter(|program| !program.is_cut() && !process.is_interactive_shell())?;
    let is_exact = printable::line(&program.command) == program.command && !program.command.contains('\u{fffd}');
    is_exact.then(|| program.arguments().map(quote).collect::<Vec<_>>().join(" "))
}

/// Streams that no terminal or pipe is behind. The log is appended to, so it overwrites nothing.
fn redirections(process: &Party) -> String {
    let name = process.program.as_ref().and_then(|program| program.script()).unwrap_or(&process.comm);
    let stem: String = name.split('.').next().unwrap_or_default().chars().filter(char::is_ascii_alphanumeric).collect();
    format!("</dev/null >>{}.log 2>&1", if stem.is_empty() { "out" } else { &stem })
}

/// How to start it next time, so that it does not end in this way.
fn keep(process: &Party, cause: DeathCause) -> Option<Remedy> {
    if cause == DeathCause::IdleTimeout {
        return Some(remedy(Goal::Keep, "unset TMOUT".into(), "typed into the shell, this turns its timeout off"));
    }
    let (line, streams) = (command_line(process)?, redirections(process));
    let (command, detail) = match cause {
        DeathCause::Hangup | DeathCause::DeadTerminal | DeathCause::BrokenPipe | DeathCause::Kill => {
            (format!("setsid -f {line} {streams}"), "it gets a session of its own, and needs no terminal or pipe")
        }
        DeathCause::NamespaceExit => {
            (format!("setsid -f {line} {streams}"), "type this outside that pid namespace, which ends with its init")
        }
        DeathCause::ParentDeath => {
            (format!("setsid -f sh -c {} {streams}", quote(&format!("{line}; exit"))), "it gets a parent that stays")
        }
        DeathCause::SessionCleanup => (
            format!("loginctl enable-linger && systemd-run --user --same-dir --collect -- {line}"),
            "it runs as a service of your own, outside the login session",
        ),
        _ => return None,
    };
    Some(remedy(Goal::Keep, command, detail))
}

pub fn for_death(process: &Party, death: &Death) -> Option<Remedy> {
    let killer =
        death.chain.as_ref().and_then(|last| last.sent()).filter(|sent| sent.cause().value == Cause::LeaderExit);
    let under_script = killer.and_then(|sent| sent.actor.as_ref()).is_some_and(|leader| !leader.is_interactive_shell());
    match death.cause.value {
        DeathCause::Hangup if under_script => for_race(process),
        // Someone meant it, and would kill it again.
        DeathCause::Kill if !death.is_from_close() => None,
        cause => keep(process, cause),
    }
}

pub fn for_risks(process: &Party, risks: &[Risk]) -> Option<Remedy> {
    let hardest = [DeathCause::SessionCleanup, DeathCause::NamespaceExit, DeathCause::ParentDeath];
    let kinds = || risks.iter().map(|risk| risk.kind);
    hardest.into_iter().filter(|kind| kinds().any(|it| it == *kind)).chain(kinds()).find_map(|kind| keep(process, kind))
}

/// For a process whose leader exits as soon as it has started it.
pub fn for_race(process: &Party) -> Option<Remedy> {
    // A fork that never got to exec has the command line of the leader itself.
    let line = command_line(process).filter(|_| !process.is_fork)?;
    let command = format!("setsid -w sh -c {} {}", quote(&format!("{line} &")), redirections(process));
    Some(remedy(Goal::Keep, command, "it has left the session before the leader can exit"))
}

pub fn end(entry: &Entry) -> Remedy {
    let shrugs = entry.ignores(Signal::TERM) || entry.who.is_interactive_shell() || entry.who.is_namespace_init();
    match shrugs || entry.state() == State::Stopped {
        true => remedy(Goal::End, format!("kill -KILL {}", entry.who.pid), "SIGTERM would not end it now"),
        false => remedy(Goal::End, format!("kill {}", entry.who.pid), "this asks it to exit"),
    }
}

pub fn resume(stopped: &[Pid]) -> Remedy {
    let pids: Vec<String> = stopped.iter().map(Pid::to_string).collect();
    remedy(Goal::Resume, format!("kill -CONT {}", pids.join(" ")), "it carries on, in the background")
}

/// For a job that needs its terminal. `job` is the process that `shell` started.
pub fn foreground(job: &Party, shell: &Party) -> Option<Remedy> {
    let program = job.program.as_ref()?;
    let name = program.script().or(program.arguments().next().map(file_name))?;
    let spec = match shell.habits()?.fg_takes_pid {
        true => job.pid.to_string(),
        // A subshell's command line is that of its shell, and is nowhere in the job's.
        false if job.is_interactive_shell() => return None,
        false => quote(&format!("%?{name}")),
    };
    Some(remedy(Goal::Resume, format!("fg {spec}"), "type this into its shell; after bg it would only stop again"))
}

/// For a command that `timeout` took out of the foreground.
pub fn keep_in_foreground(timeout: &Party) -> Option<Remedy> {
    let line = command_line(timeout).filter(|_| timeout.role() == Some(Role::Relay))?;
    let (name, rest) = line.split_once(' ')?;
    Some(remedy(Goal::Keep, format!("{name} --foreground {rest}"), "timeout then leaves it in the foreground"))
}

/// For a program that stops over a terminal that it does not need.
pub fn without_terminal(process: &Party) -> Option<Remedy> {
    let command = format!("setsid -w {} </dev/null", command_line(process)?);
    Some(remedy(Goal::Keep, command, "with no controlling terminal, nothing stops it"))
}
