//! Why a process ended.

use super::{caveat, ended, marked, name, occasion};
use crate::{
    analysis::{Cause, Death, DeathCause, ExitRecord, Fate, FateRecord, Party, SignalRecord, Step, Why},
    trace::Status,
};

/// The clause that follows "it died" or "it exited".
pub fn cause_of_death(process: &Party, death: &Death) -> String {
    let actor = death.actor.as_deref().map(name);
    let someone = actor.as_deref().unwrap_or("a process");
    let last = death.chain.as_deref();
    let is_first = |signal: &SignalRecord| signal.cause.value != Cause::ReRaise;
    let signal = last.and_then(|last| last.chain().map_while(SignalRecord::of_step).find(is_first));
    let child = last.filter(|last| last.sent().is_none() && last.subject().ppid == process.pid);
    match (death.cause.value, &signal) {
        (DeathCause::Own, _) => "it finished by itself".into(),
        (DeathCause::Unknown, _) => format!("why is unknown: {}", death.cause.evidence),
        _ if let Some(child) = child => format!("its child {} had just died", name(child.subject())),
        (DeathCause::Hangup, Some(signal)) => occasion(signal),
        (DeathCause::Hangup, None) => "it was hung up".into(),
        (DeathCause::BrokenPipe, None) => format!("its input ended when {someone} died"),
        (DeathCause::BrokenPipe, _) if actor.is_some() => format!("nothing read its pipe once {someone} had gone"),
        (DeathCause::BrokenPipe, _) => "nothing read its pipe any more".into(),
        (DeathCause::DeadTerminal, _) => "the terminal that it was using had gone".into(),
        (DeathCause::ParentDeath, Some(signal)) if signal.actor_status.is_none() => {
            format!("the thread of {someone} that started it ended, and it had set PR_SET_PDEATHSIG")
        }
        (DeathCause::ParentDeath, _) => format!("its parent {someone} exited, and it had set PR_SET_PDEATHSIG"),
        (DeathCause::Kill, Some(signal)) if signal.stops_unit => occasion(signal),
        (DeathCause::Kill, Some(signal)) if signal.actor.as_ref().is_some_and(|actor| actor.pid == process.pid) => {
            format!("it sent itself {}", signal.signal)
        }
        (DeathCause::Kill, Some(signal)) => format!("{someone} sent it {}", signal.signal),
        (DeathCause::Kill, None) => format!("{someone} killed it"),
        (DeathCause::SessionCleanup, _) => {
            let (session, unit) = (process.login_session().unwrap_or("?"), process.unit().unwrap_or("its scope"));
            let after_logout = last.and_then(Step::unit_stop_step).is_some_and(|stop| stop.because.is_some());
            let setting = match (death.logind_kills, after_logout) {
                (true, true) => "at logout, as KillUserProcesses in logind.conf tells it to",
                (true, false) => "as loginctl terminate-session or KillUserProcesses makes it do",
                (false, _) => "as loginctl terminate-session makes it do; KillUserProcesses does not apply here",
            };
            format!("systemd ended login session {session} ({unit}) for logind, {setting}")
        }
        (DeathCause::NamespaceExit, _) => format!("{someone}, the init of its pid namespace, exited"),
        (DeathCause::CgroupKill, _) => format!("{someone} killed its cgroup through cgroup.kill"),
        (DeathCause::OutOfMemory, _) => match process.unit() {
            Some(unit) => format!("memory ran out, and the OOM killer took it from {unit}"),
            None => "memory ran out, and the OOM killer took it".into(),
        },
        (DeathCause::Keyboard, Some(signal)) => occasion(signal),
        (DeathCause::Keyboard, None) => "a key interrupted it".into(),
        (DeathCause::Crash, _) => "it crashed".into(),
        (DeathCause::IdleTimeout, _) => "it had been idle at its prompt for longer than TMOUT".into(),
        (DeathCause::Armed, _) => "a timer that had been set for it went off".into(),
    }
}

/// Such as "died of SIGPIPE: nothing read its pipe any more".
pub fn end(process: &Party, status: Status, death: &Death) -> String {
    match death.cause.value {
        DeathCause::Own => ended(status),
        DeathCause::Unknown => format!("{}: {}", ended(status), cause_of_death(process, death)),
        DeathCause::Hangup if status.signal().is_none() => {
            format!("{} after {}{}", ended(status), cause_of_death(process, death), caveat(death.cause.basis))
        }
        _ => format!("{}: {}{}", ended(status), cause_of_death(process, death), caveat(death.cause.basis)),
    }
}

pub fn exit(exit: &ExitRecord) -> String {
    let role = if exit.process.leader { ", the session leader," } else { "" };
    format!("{}{role} {}", name(&exit.process), end(&exit.process, exit.status, &exit.death))
}

pub fn fate(fate: &FateRecord) -> String {
    match (fate.fate, fate.status.zip(fate.death.as_ref())) {
        (Fate::Finished, Some((status, _))) if fate.saw_the_end => {
            format!("{} by itself, after the terminal ended", ended(status))
        }
        (Fate::Finished, Some((status, _))) => format!("{} before the terminal ended", ended(status)),
        (Fate::Died, Some((status, death))) => end(&fate.process, status, death),
        _ => format!("survived; {}", marked(fate.why.unwrap_or(Why::Undecided))),
    }
}

/// The `advice` of a fate.
pub fn fate_advice(fate: &FateRecord) -> Option<String> {
    match (fate.fate, fate.remedies.first()) {
        (Fate::Survived, _) => Some(super::safety(&fate.risks)),
        (_, Some(remedy)) => Some(format!("To keep it running: {}", remedy.command)),
        (_, None) => None,
    }
}

/// What follows the process's name in the first line of an answer.
pub fn death_in_brief(process: &Party, status: Status, death: &Death) -> String {
    let actor = death.actor.as_deref().map_or("a process".into(), name);
    let signals = || death.chain.iter().flat_map(|last| last.chain()).filter_map(Step::sent);
    let has = |cause| signals().any(|sent| sent.cause().value == cause);
    let stopped_unit = signals().find(|sent| sent.stops_unit()).and_then(|sent| sent.target.unit());
    let close = if has(Cause::TerminalHangup) { ", after its terminal closed" } else { "" };
    match death.cause.value {
        DeathCause::Own if status.0 == 0 => "finished by itself".into(),
        DeathCause::Own => format!("{}, and nothing seen led to that", ended(status)),
        DeathCause::Hangup if has(Cause::TerminalHangup) => "died because its terminal closed".into(),
        DeathCause::Hangup if has(Cause::Logout) => "was hung up as its shell logged out".into(),
        DeathCause::Hangup if has(Cause::LeaderExit) => "was hung up because its session's leader exited".into(),
        DeathCause::Hangup if has(Cause::OrphanedGroup) => "was hung up because its stopped job lost its parent".into(),
        DeathCause::Hangup => format!("was hung up by {actor}"),
        DeathCause::BrokenPipe => format!("died of a broken pipe{close}"),
        DeathCause::DeadTerminal => "ended because the terminal that it used had closed".into(),
        DeathCause::ParentDeath => format!("died with its parent, as it had asked to{close}"),
        DeathCause::Kill if let Some(unit) = stopped_unit => format!("was ended as systemd stopped {unit}"),
        DeathCause::Kill if death.actor.as_ref().is_some_and(|it| it.pid == process.pid) => "killed itself".into(),
        DeathCause::Kill => format!("was killed by {actor}{close}"),
        DeathCause::SessionCleanup => "was killed by systemd when its login session ended".into(),
        DeathCause::NamespaceExit => format!("died with its pid namespace{close}"),
        DeathCause::CgroupKill => format!("was killed with its cgroup, by {actor}"),
        DeathCause::OutOfMemory => "was killed because memory ran out; it was no hangup".into(),
        DeathCause::Keyboard => "was interrupted from the keyboard".into(),
        DeathCause::Crash => "crashed; it was no hangup".into(),
        DeathCause::IdleTimeout => "logged out after being idle for longer than TMOUT".into(),
        DeathCause::Armed => "was killed by a timer".into(),
        DeathCause::Unknown => format!("{}, and why is not known", ended(status)),
    }
}
