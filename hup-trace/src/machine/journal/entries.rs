//! From the lines of `journalctl -o json` to entries.

use foldhash::HashMap;
use serde_json::Value;

use super::{
    boots::{ListedBoot, Milestone},
    kernel_lines,
};
use crate::{
    programs::session_of,
    signal::Signal,
    trace::{
        Moment, Pid, SECOND,
        system_log::{Boot, LogEntry, LogEvent, UnitEnd, UnitExit, Victim},
    },
};

/// All that is read, beside the time and the boot. Only journald can set those that begin with an underscore.
pub const FIELDS: &str = "_TRANSPORT,_PID,_UID,_SYSTEMD_UNIT,SYSLOG_FACILITY,PRIORITY,MESSAGE,MESSAGE_ID,UNIT,\
                          INVOCATION_ID,EXIT_CODE,EXIT_STATUS,UNIT_RESULT,COREDUMP_PID,COREDUMP_COMM,\
                          COREDUMP_SIGNAL";

// From systemd's catalogue of messages.
pub const SHUTDOWN_BEGINS: &str = "98268866d1d54a499c4e98921d93bc40";
pub const UNIT_STOPPING: &str = "de5b426a63be47a7b6ac3eaac82e2f6f";
pub const CORE_DUMPED: &str = "fc2e22bc6ee647b6b90729ab34a250b1";
const UNIT_STARTED: &str = "39f53479d3a045ac8e11786248231fbf";
const UNIT_SUCCEEDED: &str = "7ad2d189f7e94e70a38c781354912448";
const UNIT_FAILED: &str = "d9b373ed55a64feb8242e02dbe79a49c";

/// From the kernel's line about a fault to systemd-coredump's, whose unit may run for this long.
const LONGEST_DUMP: u64 = 300 * SECOND;

/// A user's own systemd is not among them, since the user can write as it does.
enum Author {
    Kernel,
    Systemd,
    Oomd,
    Earlyoom,
    Coredump,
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
            "earlyoom.service" => Some(Author::Earlyoom),
            unit if unit.starts_with("systemd-coredump@") => Some(Author::Coredump),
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
    milestones: HashMap<String, Vec<(Moment, Milestone)>>,
    /// For each process that dumped core, the place of its crash in `entries`.
    dumps: HashMap<Pid, usize>,
    /// earlyoom's next line said that it had sent no signal.
    earlyoom_held_back: bool,
    /// For the id of each run of a unit, the place of its end in `entries`.
    runs: HashMap<String, usize>,
}

impl Gathered {
    pub fn add(&mut self, json: &[u8]) {
        let Ok(line) = serde_json::from_slice(json).map(JournalLine) else { return };
        let Some(at) = line.at() else { return };
        self.oldest = Some(at);
        let mut text = line.message();
        if let Some(milestone) = milestone(&line) {
            self.milestones.entry(line.field("_BOOT_ID").into()).or_default().push((at, milestone));
            return;
        }
        let event = match line.author() {
            Some(Author::Kernel) => {
                let event = line.field("PRIORITY").parse().ok().and_then(|level| kernel_lines::event(level, &text));
                event.filter(|event| !self.is_told_by_dump(event, at))
            }
            Some(Author::Oomd) => oomd_kill(&text),
            Some(Author::Earlyoom) => {
                // The command line may hold secrets.
                text.truncate(text.find(", cmdline \"").unwrap_or(text.len()));
                let was_sent = !self.earlyoom_held_back;
                self.earlyoom_held_back = text.starts_with("dryrun") || text.starts_with("kill failed");
                earlyoom_kill(&text).filter(|_| was_sent)
            }
            Some(Author::Coredump) => {
                // A stack trace follows.
                text.truncate(text.find('\n').unwrap_or(text.len()));
                let event = crash(&line);
                self.dumps.extend(event.iter().filter_map(LogEvent::victim).map(|it| (it.pid, self.entries.len())));
                event
            }
            Some(Author::Systemd) => {
                self.add_unit_end(&line, at, &text);
                session_stop(&line).or_else(|| signalled(line.field("UNIT"), &text))
            }
            Some(Author::Logind) | None => None,
        };
        self.entries.extend(event.map(|event| LogEntry { at, event, text }));
    }

    /// Its soft reboots, and then its own end.
    pub fn ends_of(&self, boot: &ListedBoot) -> Vec<Boot> {
        boot.ends(self.milestones.get(&boot.id).into_iter().flatten().rev().copied())
    }

    /// One crash is told once, by systemd-coredump's line and with the time of the kernel's.
    fn is_told_by_dump(&mut self, event: &LogEvent, at: Moment) -> bool {
        let (LogEvent::Fault { victim, .. } | LogEvent::Exception { victim }) = event else { return false };
        let Some(place) = self.dumps.remove(&victim.pid) else { return false };
        let dump = &mut self.entries[place];
        if dump.at.since(at) > LONGEST_DUMP {
            return false;
        }
        dump.at = at;
        if let LogEvent::CoreDump { victim, signal } = dump.event.clone() {
            dump.event = LogEvent::Fault { victim, signal };
        }
        true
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

fn milestone(line: &JournalLine) -> Option<Milestone> {
    match (line.author()?, line.field("UNIT"), line.field("MESSAGE_ID")) {
        (Author::Logind, _, SHUTDOWN_BEGINS) => Some(Milestone::Announced),
        (Author::Systemd, "shutdown.target", UNIT_STARTED) => Some(Milestone::ShutDown),
        (Author::Systemd, "sysinit.target", UNIT_STARTED) => Some(Milestone::StartedUp),
        _ => None,
    }
}

fn oomd_kill(text: &str) -> Option<LogEvent> {
    let forms = [("Killed ", " due to "), ("Marked ", " for killing due to ")];
    let (cgroup, _) = forms.iter().find_map(|(before, after)| text.strip_prefix(before)?.split_once(after))?;
    Some(LogEvent::OomdKill { cgroup: cgroup.into() })
}

/// As in `sending SIGTERM to process 7 uid 1000 "job": badness 900, VmRSS 80 MiB`. Old versions give no uid.
fn earlyoom_kill(text: &str) -> Option<LogEvent> {
    let (signal, rest) = text.strip_prefix("sending ")?.split_once(" to process ")?;
    let signal = signal.parse().ok().filter(|signal| [Signal::TERM, Signal::KILL].contains(signal))?;
    let (ids, rest) = rest.split_once(" \"")?;
    let (comm, _) = rest.rsplit_once("\": ")?;
    Some(LogEvent::EarlyoomKill { victim: Victim::parse(ids.split(' ').next()?, comm)?, signal })
}

/// Ctrl-\ and a resource limit dump core too, and are no crashes.
fn crash(line: &JournalLine) -> Option<LogEvent> {
    if line.field("MESSAGE_ID") != CORE_DUMPED {
        return None;
    }
    let signal = Signal::new(line.field("COREDUMP_SIGNAL").parse::<u8>().ok()?)?;
    let crashes = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGABRT];
    let victim = Victim::parse(line.field("COREDUMP_PID"), line.field("COREDUMP_COMM"))?;
    crashes.contains(&signal.number()).then_some(LogEvent::CoreDump { victim, signal })
}
