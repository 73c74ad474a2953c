//! One line of the system's log, in words. It claims no more than the line shows.

use bytesize::ByteSize;

use crate::{
    analysis::DeathCause,
    machine::journal::log::{
        Boot, Log, LogEntry, LogEvent, LogSource, LoggedShortage, Phase, Shutdown, UnitEnd, UnitExit, Victim,
    },
    printable,
    programs::session_of,
    report::answers::Logged,
    signal::Signal,
};

pub fn of_entry(log: &Log, entry: &LogEntry) -> Logged {
    let source = match log.reach.map(|reach| reach.source) {
        Some(LogSource::Kernel) => "the kernel's log",
        _ => "the journal",
    };
    let victim = entry.event.victim();
    Logged {
        at: entry.at,
        pid: victim.map(|victim| victim.pid),
        comm: victim.map(|victim| victim.comm.clone()),
        cause: cause(log, entry),
        signal: fatal_signal(&entry.event),
        summary: printable::line(&summary(log, entry)),
        evidence: printable::line(&format!("{source} says: {}", entry.text)),
    }
}

pub fn of_boot(boot: &Boot) -> Logged {
    let mut logged = Logged {
        at: boot.end,
        pid: None,
        comm: None,
        cause: DeathCause::Shutdown,
        signal: None,
        summary: "the machine was shut down or rebooted".into(),
        evidence: "the journal of that boot ends with a shutdown".into(),
    };
    if boot.shutdown == Shutdown::NotLogged {
        logged.cause = DeathCause::Unknown;
        logged.summary = "the machine went down, at this time or later, as by a power cut or a crash".into();
        logged.evidence = "the journal of that boot ends here, with no shutdown".into();
    }
    doubted(logged, "the journal does not say what was running")
}

pub fn doubted(logged: Logged, doubt: &str) -> Logged {
    Logged { summary: format!("{}; {}", logged.summary, printable::line(doubt)), ..logged }
}

fn cause(log: &Log, entry: &LogEntry) -> DeathCause {
    let phase = log.phase_at(entry.at);
    let by_systemd = |cause| match phase {
        Phase::Running => cause,
        Phase::ShuttingDown => DeathCause::Shutdown,
        Phase::Unclear => DeathCause::Unknown,
    };
    match &entry.event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } => DeathCause::OutOfMemory,
        LogEvent::EarlyoomKill { .. } => DeathCause::OutOfMemory,
        LogEvent::Fault { .. } | LogEvent::Exception { .. } => DeathCause::Crash,
        LogEvent::Signalled { unit, .. } if session_of(unit).is_some() => by_systemd(DeathCause::SessionCleanup),
        LogEvent::SessionStop { .. } => by_systemd(DeathCause::SessionCleanup),
        LogEvent::Signalled { .. } => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { end, .. } if end.result == "oom-kill" => DeathCause::OutOfMemory,
        LogEvent::UnitEnd { end, .. } if end.was_stopped => by_systemd(DeathCause::Kill),
        LogEvent::UnitEnd { .. } => DeathCause::Unknown,
    }
}

fn fatal_signal(event: &LogEvent) -> Option<Signal> {
    match *event {
        LogEvent::OomKill { .. } | LogEvent::OomdKill { .. } => Some(Signal::KILL),
        LogEvent::Signalled { signal: Signal::KILL, .. } => Some(Signal::KILL),
        LogEvent::EarlyoomKill { signal: Signal::KILL, .. } => Some(Signal::KILL),
        LogEvent::EarlyoomKill { .. } | LogEvent::Exception { .. } => None,
        LogEvent::Fault { signal, .. } => Some(signal),
        LogEvent::UnitEnd { end: UnitEnd { main_process: Some(UnitExit::Signal(signal)), .. }, .. } => Some(signal),
        LogEvent::Signalled { .. } | LogEvent::UnitEnd { .. } | LogEvent::SessionStop { .. } => None,
    }
}

fn summary(log: &Log, entry: &LogEntry) -> String {
    let occasion =
        if log.phase_at(entry.at) == Phase::ShuttingDown { ", while the machine was shutting down" } else { "" };
    match &entry.event {
        LogEvent::OomKill { victim, shortage, resident_bytes } => {
            let reason = match shortage {
                LoggedShortage::Machine => "the machine ran out of memory",
                LoggedShortage::Cgroup => "a cgroup that it was in reached its memory limit",
            };
            let held = ByteSize(*resident_bytes);
            format!(
                "{} was killed by the kernel because {reason}; it held {held} ({})",
                name(victim),
                status(Signal::KILL)
            )
        }
        LogEvent::EarlyoomKill { victim, signal } => {
            format!("{} was sent {signal} by earlyoom, as memory ran short", name(victim))
        }
        LogEvent::Exception { victim } => format!("{} crashed; the line does not give the signal", name(victim)),
        LogEvent::Fault { victim, signal } => format!("{} crashed with {signal} ({})", name(victim), status(*signal)),
        LogEvent::Signalled { victim, unit, signal } => {
            let what = session_of(unit).map_or(format!("stopped {unit}"), |id| format!("ended login session {id}"));
            if *signal == Signal::KILL {
                return format!("{} was killed by systemd as it {what}{occasion} ({})", name(victim), status(*signal));
            }
            format!(
                "{} was sent {signal} by systemd as it {what}{occasion}; the log does not show its exit",
                name(victim)
            )
        }
        LogEvent::UnitEnd { unit, end } => unit_end(unit, end, occasion),
        LogEvent::SessionStop { session } => {
            format!("systemd ended login session {session}, and whatever was left in it")
        }
        LogEvent::OomdKill { cgroup } => format!("systemd-oomd killed the processes in {cgroup}, as memory ran short"),
    }
}

fn unit_end(unit: &str, end: &UnitEnd, occasion: &str) -> String {
    let what = match end.result.as_str() {
        "oom-kill" => "ended because a process in it was killed for lack of memory".into(),
        _ if end.was_stopped => format!("was stopped by systemd{occasion}"),
        "success" => {
            "ended with no error, which to systemd includes a death by SIGHUP, SIGINT, SIGTERM or SIGPIPE".into()
        }
        "timeout" => "ran into one of its time limits".into(),
        "exit-code" | "signal" | "core-dump" if end.main_process.is_some() => "failed".into(),
        result => format!("failed with the result {result}"),
    };
    let exit = match end.main_process {
        Some(UnitExit::Code(code)) => format!("; its main process exited with status {code}"),
        Some(UnitExit::Signal(signal)) => format!("; its main process died of {signal} ({})", status(signal)),
        None => String::new(),
    };
    format!("the unit {unit} {what}{exit}")
}

fn name(victim: &Victim) -> String {
    format!("{}[{}]", victim.comm, victim.pid)
}

/// As a shell shows it.
fn status(signal: Signal) -> String {
    format!("status {}", 128 + signal.number())
}
