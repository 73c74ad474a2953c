//! The kernel's lines about a process that it ended.
//!
//! A process chooses its own name, of up to 15 bytes. So each phrase that is looked for after a name is too long to fit
//! in one together with a pid.

use crate::signal::Signal;
use crate::trace::system_log::{LogEvent, LoggedShortage, Victim};

const SHORTAGES: [(&str, LoggedShortage); 3] = [
    ("Out of memory", LoggedShortage::Machine),
    ("Out of memory (oom_kill_allocating_task)", LoggedShortage::Machine),
    ("Memory cgroup out of memory", LoggedShortage::Cgroup),
];

/// What comes before a name, what comes after its pid, and the signal. These are x86's.
const FAULTS: [(&str, &str, i32); 6] = [
    ("", "]: segfault at ", libc::SIGSEGV),
    ("traps: ", "] general protection fault", libc::SIGSEGV),
    ("traps: ", "] trap invalid opcode ip:", libc::SIGILL),
    ("traps: ", "] trap divide error ip:", libc::SIGFPE),
    ("traps: ", "] trap stack segment ip:", libc::SIGBUS),
    ("traps: ", "] trap int3 ip:", libc::SIGTRAP),
];

/// The level rules out warnings, some of which quote a path that a user chose.
pub fn event(level: i32, line: &str) -> Option<LogEvent> {
    match level {
        libc::LOG_ERR => oom_kill(line),
        libc::LOG_INFO => fault(line),
        _ => None,
    }
}

fn oom_kill(line: &str) -> Option<LogEvent> {
    let (reason, rest) = line.split_once(": Killed process ")?;
    let &(_, shortage) = SHORTAGES.iter().find(|(known, _)| *known == reason)?;
    let (pid, rest) = rest.split_once(" (")?;
    let (comm, sizes) = rest.rsplit_once(") total-vm:")?;
    let mut resident_bytes: u64 = 0;
    for (_, size) in sizes.split(", ").filter_map(|part| part.split_once("-rss:")) {
        let kibibytes: u64 = size.strip_suffix("kB")?.parse().ok()?;
        resident_bytes = resident_bytes.saturating_add(kibibytes.saturating_mul(1024));
    }
    Some(LogEvent::OomKill { victim: Victim::parse(pid, comm)?, shortage, resident_bytes })
}

fn fault(line: &str) -> Option<LogEvent> {
    // The end of a fault's line names a file, which can be called anything, and it can become a line of its own.
    if line.starts_with(" in ") {
        return None;
    }
    let victim = |before: &str, after: &str| {
        let (process, _) = line.strip_prefix(before)?.split_once(after)?;
        let (comm, pid) = process.rsplit_once('[')?;
        Victim::parse(pid, comm)
    };
    let on_x86 = FAULTS.iter().find_map(|&(before, after, signal)| {
        Some(LogEvent::Fault { victim: victim(before, after)?, signal: Signal::new(signal)? })
    });
    // A "translation fault" there is a SIGSEGV, or a SIGBUS if it was in a mapped file.
    on_x86.or_else(|| Some(LogEvent::Exception { victim: victim("", "]: unhandled exception: ")? }))
}
