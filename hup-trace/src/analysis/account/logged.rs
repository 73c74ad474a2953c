//! The account that the system's own log gives of a process, a unit or a boot.
//!
//! A line has no user, parent or start time, and often no process. So this account holds lines, where a traced one
//! holds parties and steps.

use foldhash::HashMap;

use crate::{
    analysis::{DeathCause, verdicts::system_log},
    signal::Signal,
    trace::{
        Moment,
        system_log::{Boot, Log, LogEntry, Phase, Shutdown, Victim},
    },
};

pub struct Logged {
    pub at: Moment,
    pub ending: LoggedEnding,
    pub cause: DeathCause,
    /// The signal that the process died of, where the line shows that.
    pub signal: Option<Signal>,
    /// The signals that the process had lived through, the earliest first.
    pub events: Vec<LogEntry>,
}

pub enum LoggedEnding {
    Line(LogEntry, Phase),
    Boot(Shutdown),
}

impl Logged {
    /// The accounts of the lines, the newest first, and then those of the boots.
    pub fn all_in(log: &Log) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        let mut next_of_process: HashMap<_, usize> = HashMap::default();
        for entry in &log.entries {
            if let Some(victim) = entry.event.victim() {
                let process = (log.boot_at(entry.at).map(|boot| boot.end.0), victim);
                if let Some(&next) = next_of_process.get(&process)
                    && entry.event.may_be_outlived()
                {
                    all[next].events.insert(0, entry.clone());
                    continue;
                }
                next_of_process.insert(process, all.len());
            }
            all.push(Self::of_line(entry, log.phase_at(entry.at)));
        }
        all.extend(log.boots.iter().map(Self::of_boot));
        all
    }

    fn of_line(entry: &LogEntry, phase: Phase) -> Self {
        Self {
            at: entry.at,
            ending: LoggedEnding::Line(entry.clone(), phase),
            cause: system_log::cause(&entry.event, phase),
            signal: system_log::fatal_signal(&entry.event),
            events: Vec::new(),
        }
    }

    fn of_boot(boot: &Boot) -> Self {
        Self {
            at: boot.end,
            ending: LoggedEnding::Boot(boot.shutdown),
            cause: system_log::cause_at_end_of_boot(boot.shutdown),
            signal: None,
            events: Vec::new(),
        }
    }

    /// `None` for a unit, a session or a boot.
    pub fn victim(&self) -> Option<&Victim> {
        match &self.ending {
            LoggedEnding::Line(entry, _) => entry.event.victim(),
            LoggedEnding::Boot(_) => None,
        }
    }
}
