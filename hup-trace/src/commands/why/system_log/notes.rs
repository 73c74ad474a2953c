//! What was read of the system's log and what was not, so that its silence is not taken for an all-clear.

use crate::{
    analysis::Subject,
    machine::journal::log::{Log, LogFlaw, LogObstacle, LogSource, Reach},
    printable,
    report::words,
};

pub fn about(log: &Log, subject: &Subject) -> Vec<String> {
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
    if log.is_in_container && matches!(subject, Subject::Pid(_)) {
        notes.push("The kernel's lines were passed over, since their pids are not this container's.".into());
    }
    notes.push("A hangup or a plain kill leaves no line there.".into());
    notes
}

pub fn omitted(lines: usize) -> String {
    format!(
        "Not shown: {} that may bear on it; --since and --until narrow the question.",
        words::count(lines, "more line")
    )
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
