//! What the system's log says, in words. They claim no more than its lines show.

use bytesize::ByteSize;

use super::{Named, count, name};
use crate::{
    analysis::account::LoggedEnding,
    printable,
    programs::{COMM_LENGTH, session_of},
    query::system_log::{Consulted, Doubt, LoggedMatch},
    signal::Signal,
    trace::{
        Pid,
        system_log::{
            LogEntry, LogEvent, LogFlaw, LogObstacle, LogSource, LoggedShortage, Phase, Reach, Shutdown, UnitEnd,
            UnitExit, Victim,
        },
    },
};

pub fn logged_summary(logged: &LoggedMatch) -> String {
    let text = match &logged.account.ending {
        LoggedEnding::Line(entry, phase) => summary(entry, *phase),
        LoggedEnding::Boot(Shutdown::NotLogged) => {
            "the machine went down, at this time or later, as by a power cut or a crash".into()
        }
        LoggedEnding::Boot(_) => "the machine was shut down or rebooted".into(),
    };
    let doubt = match &logged.doubt {
        None => return printable::line(&text),
        Some(Doubt::NameCut) => format!("the line holds only the first {COMM_LENGTH} bytes of a name"),
        Some(Doubt::Interpreter { comm, script }) => {
            format!("the line does not say whether {comm} was running {script}")
        }
        Some(Doubt::NoProcessNamed) => "the line names no process".into(),
        Some(Doubt::WholeBoot) => "the journal does not say what was running".into(),
    };
    printable::line(&format!("{text}; {doubt}"))
}

/// The source, and what it says.
pub fn logged_evidence(logged: &LoggedMatch) -> String {
    match &logged.account.ending {
        LoggedEnding::Line(entry, _) => quoted_line(entry, logged.source),
        LoggedEnding::Boot(Shutdown::NotLogged) => "the journal of that boot ends here, with no shutdown".into(),
        LoggedEnding::Boot(_) => "the journal of that boot ends with a shutdown".into(),
    }
}

pub fn quoted_line(entry: &LogEntry, source: LogSource) -> String {
    let source = match source {
        LogSource::Kernel => "the kernel's log",
        LogSource::Journal => "the journal",
    };
    printable::line(&format!("{source} says: {}", entry.text))
}

fn summary(entry: &LogEntry, phase: Phase) -> String {
    let occasion = if phase == Phase::ShuttingDown { ", while the machine was shutting down" } else { "" };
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
        LogEvent::CoreDump { victim, signal } => format!(
            "{} dumped core on {signal} ({}); the log does not say whether it crashed or was sent that signal",
            name(victim),
            status(*signal)
        ),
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

impl Named for Victim {
    fn name_and_pid(&self) -> (&str, Pid) {
        (&self.comm, self.pid)
    }
}

/// As a shell shows it.
fn status(signal: Signal) -> String {
    format!("status {}", 128 + signal.number())
}

/// What was read of the log and what was not, so that its silence is not taken for an all-clear.
pub fn logged_notes(log: &Consulted) -> Vec<String> {
    let mut notes: Vec<String> = log.unread.iter().map(|(source, obstacle)| unread(*source, obstacle)).collect();
    let Some(reach) = log.reach else { return notes };
    notes.push(checked(reach));
    match reach.flaw {
        Some(LogFlaw::Unfinished) => {
            notes.push("It goes further back than could be read; --until reads an older part.".into())
        }
        Some(LogFlaw::Suspended) => {
            notes.push("The machine has been suspended, so that log's times may be late.".into())
        }
        None => {}
    }
    if log.passed_over_kernel {
        notes.push("The kernel's lines were passed over, since their pids are not this container's.".into());
    }
    notes.push("A hangup or a plain kill leaves no line there.".into());
    if log.omitted > 0 {
        let lines = count(log.omitted, "more line");
        notes.push(format!("Not shown: {lines} that may bear on it; --since and --until narrow the question."));
    }
    notes
}

fn checked(reach: Reach) -> String {
    let from = reach.from;
    match reach.source {
        LogSource::Journal => format!(
            "Checked the journal, back to {from}, for out-of-memory kills, crashes, processes and \
             sessions that systemd ended, the end of a system unit of that name, and reboots."
        ),
        LogSource::Kernel => {
            format!("Checked the kernel's log, back to {from}, for out-of-memory kills and crashes.")
        }
    }
}

fn unread(source: LogSource, obstacle: &LogObstacle) -> String {
    let name = match source {
        LogSource::Journal => "the system's journal",
        LogSource::Kernel => "the kernel's log",
    };
    match obstacle {
        LogObstacle::Absent => format!("Could not find {name}."),
        LogObstacle::Forbidden => format!("This user may not read {name}; sudo may tell more."),
        LogObstacle::Failed(reason) => {
            format!("Could not read {name}: {}.", printable::line(reason.trim_end_matches('.')))
        }
    }
}
