//! From the lines of `journalctl -o json` to entries.

use std::ops::Range;

use foldhash::HashMap;
use serde_json::Value;

use super::{
    kernel_lines,
    log::{Boot, LogEntry, LogEvent, Shutdown, UnitEnd, UnitExit, Victim},
};
use crate::{
    programs::session_of,
    signal::Signal,
    trace::{Moment, SECOND},
};

/// All that is read, beside the time and the boot. Only journald can set those that begin with an underscore.
pub const FIELDS: &str = "_TRANSPORT,_PID,_UID,_SYSTEMD_UNIT,SYSLOG_FACILITY,PRIORITY,MESSAGE,MESSAGE_ID,UNIT,\
                          INVOCATION_ID,EXIT_CODE,EXIT_STATUS,UNIT_RESULT";

// From systemd's catalogue of messages.
pub const SHUTDOWN_BEGINS: &str = "98268866d1d54a499c4e98921d93bc40";
pub const UNIT_STOPPING: &str = "de5b426a63be47a7b6ac3eaac82e2f6f";
const UNIT_SUCCEEDED: &str = "7ad2d189f7e94e70a38c781354912448";
const UNIT_FAILED: &str = "d9b373ed55a64feb8242e02dbe79a49c";

/// A user's own systemd is not among them, since the user can write as it does.
enum Author {
    Kernel,
    Systemd,
    Oomd,
    Logind,
}

struct JournalLine(Value);

impl JournalLine {
    /// Empty if it is missing, or is given twice.
    fn field(&self, name: &str) -> &str {
        self.0[name].as_str().unwrap_or_default()
    }

    fn at(&self) -> Option<Moment> {
        let microseconds: u64 = self.field("__REALTIME_TIMESTAMP").parse().ok()?;
        Some(Moment(microseconds.saturating_mul(1000)))
    }

    /// One that is not printable comes as a list of bytes.
    fn message(&self) -> String {
        match serde_json::from_value::<Vec<u8>>(self.0["MESSAGE"].clone()) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into(),
            Err(_) => self.field("MESSAGE").into(),
        }
    }

    fn author(&self) -> Option<Author> {
        if self.field("_TRANSPORT") == "kernel" {
            // What is written to /dev/kmsg has another facility.
            return (self.field("SYSLOG_FACILITY") == "0").then_some(Author::Kernel);
        }
        if self.field("_TRANSPORT") == "journal" && self.field("_PID") == "1" && self.field("_UID") == "0" {
            return Some(Author::Systemd);
        }
        match self.field("_SYSTEMD_UNIT") {
            "systemd-oomd.service" => Some(Author::Oomd),
            "systemd-logind.service" => Some(Author::Logind),
            _ => None,
        }
    }
}

/// Takes lines, the newest first.
#[derive(Default)]
pub struct Gathered {
    pub entries: Vec<LogEntry>,
    pub oldest: Option<Moment>,
    /// By the id of the boot.
    shutdowns: HashMap<String, Shutdown>,
    /// For the id of each run of a unit, the place of its end in `entries`.
    runs: HashMap<String, usize>,
}

impl Gathered {
    pub fn add(&mut self, json: &[u8]) {
        let Ok(line) = serde_json::from_slice(json).map(JournalLine) else { return };
        let Some(at) = line.at() else { return };
        self.oldest = Some(at);
        let text = line.message();
        let boot = line.field("_BOOT_ID");
        let event = match line.author() {
            Some(Author::Kernel) => {
                line.field("PRIORITY").parse().ok().and_then(|level| kernel_lines::event(level, &text))
            }
            Some(Author::Oomd) => oomd_kill(&text),
            Some(Author::Logind) if line.field("MESSAGE_ID") == SHUTDOWN_BEGINS => {
                self.shutdowns.insert(boot.into(), Shutdown::Announced(at));
                None
            }
            Some(Author::Systemd) if line.field("UNIT") == "shutdown.target" => {
                self.shutdowns.entry(boot.into()).or_insert(Shutdown::Unannounced);
                None
            }
            Some(Author::Systemd) => {
                self.add_unit_end(&line, at, &text);
                session_stop(&line).or_else(|| signalled(line.field("UNIT"), &text))
            }
            Some(Author::Logind) | None => None,
        };
        self.entries.extend(event.map(|event| LogEntry { at, event, text }));
    }

    pub fn end_of(&self, boot: &ListedBoot) -> Boot {
        let shutdown = self.shutdowns.get(&boot.id).copied().unwrap_or(Shutdown::NotLogged);
        // The list rounds down.
        Boot { end: boot.span.end.plus(SECOND - 1), shutdown }
    }

    /// systemd tells of one end in up to three lines, of which the last gives the result.
    fn add_unit_end(&mut self, line: &JournalLine, at: Moment, text: &str) {
        let run = line.field("INVOCATION_ID");
        let result = match line.field("MESSAGE_ID") {
            UNIT_SUCCEEDED => "success",
            UNIT_FAILED => line.field("UNIT_RESULT"),
            _ => return self.add_to_unit_end(line, text),
        };
        if !run.is_empty() {
            self.runs.insert(run.into(), self.entries.len());
        }
        let end = UnitEnd { result: result.into(), main_process: None, was_stopped: false };
        let event = LogEvent::UnitEnd { unit: line.field("UNIT").into(), end };
        self.entries.push(LogEntry { at, event, text: text.into() });
    }

    fn add_to_unit_end(&mut self, line: &JournalLine, text: &str) {
        let Some(&place) = self.runs.get(line.field("INVOCATION_ID")) else { return };
        let LogEvent::UnitEnd { end, .. } = &mut self.entries[place].event else { return };
        if line.field("MESSAGE_ID") == UNIT_STOPPING {
            end.was_stopped = true;
        }
        if let Some(exit) = main_process_exit(line, text) {
            end.main_process = Some(exit);
        }
    }
}

fn main_process_exit(line: &JournalLine, text: &str) -> Option<UnitExit> {
    text.strip_prefix(line.field("UNIT"))?.strip_prefix(": Main process exited")?;
    let status: u8 = line.field("EXIT_STATUS").parse().ok()?;
    match line.field("EXIT_CODE") {
        "exited" => Some(UnitExit::Code(status)),
        "killed" | "dumped" => Signal::new(status).map(UnitExit::Signal),
        _ => None,
    }
}

fn signalled(unit: &str, text: &str) -> Option<LogEvent> {
    let rest = text.strip_prefix(unit)?.strip_prefix(": Killing process ")?;
    let (pid, rest) = rest.split_once(" (")?;
    let (comm, signal) = rest.rsplit_once(") with signal ")?;
    let signal = signal.strip_suffix('.')?.parse().ok()?;
    Some(LogEvent::Signalled { victim: Victim::parse(pid, comm)?, unit: unit.into(), signal })
}

fn session_stop(line: &JournalLine) -> Option<LogEvent> {
    if line.field("MESSAGE_ID") != UNIT_STOPPING {
        return None;
    }
    Some(LogEvent::SessionStop { session: session_of(line.field("UNIT"))?.into() })
}

fn oomd_kill(text: &str) -> Option<LogEvent> {
    let (cgroup, _) = text.strip_prefix("Killed ")?.split_once(" due to ")?;
    Some(LogEvent::OomdKill { cgroup: cgroup.into() })
}

pub struct ListedBoot {
    pub id: String,
    /// From its first line to its last, to the second.
    pub span: Range<Moment>,
}

impl ListedBoot {
    /// From a line of `journalctl --list-boots --utc`, which has no JSON before systemd 251.
    pub fn parse(line: &str) -> Option<Self> {
        let words: Vec<&str> = line.split([' ', '—']).filter(|word| !word.is_empty()).collect();
        let [_, id, _, first_day, first_time, "UTC", _, last_day, last_time, "UTC"] = words[..] else { return None };
        Some(Self { id: id.into(), span: utc(first_day, first_time)?..utc(last_day, last_time)? })
    }
}

fn utc(day: &str, time: &str) -> Option<Moment> {
    let timestamp: jiff::Timestamp = format!("{day}T{time}Z").parse().ok()?;
    Some(Moment(timestamp.as_nanosecond().try_into().ok()?))
}
