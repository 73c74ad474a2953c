//! The kernel's own log, which holds the latest lines of this boot.

use std::{
    fs::OpenOptions,
    io::{ErrorKind, Read},
    os::unix::fs::OpenOptionsExt,
    time::Duration,
};

use nix::time::{ClockId, clock_gettime};

use super::kernel_lines;
use crate::trace::{
    Moment, SECOND,
    system_log::{Log, LogEntry, LogFlaw, LogObstacle, LogSource, Reach},
};

pub fn read(log: &mut Log) -> Result<(), LogObstacle> {
    let mut file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open("/dev/kmsg")?;
    let awake = uptime(ClockId::CLOCK_MONOTONIC);
    let start = Moment::now().minus(awake);
    let mut oldest = None;
    let mut entries = Vec::new();
    let mut buffer = [0; 8192];
    loop {
        let length = match file.read(&mut buffer) {
            Ok(0) => break,
            Ok(length) => length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            // A record was overwritten before it was read.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => continue,
            Err(error) => return Err(error.into()),
        };
        let Some(record) = KernelRecord::parse(&String::from_utf8_lossy(&buffer[..length]), start) else { continue };
        oldest.get_or_insert(record.at);
        entries.extend(record.entry());
    }
    // In a container it is often /dev/null.
    let from = oldest.ok_or(LogObstacle::Absent)?;
    let mut reach = Reach { source: LogSource::Kernel, from, flaw: None };
    if uptime(ClockId::CLOCK_BOOTTIME) > awake + SECOND {
        reach.flaw = Some(LogFlaw::Suspended);
    }
    entries.reverse();
    log.entries = entries;
    log.reach = Some(reach);
    Ok(())
}

pub struct KernelRecord {
    /// The facility times 8, plus the level. The kernel's facility is 0, which no writer to /dev/kmsg can claim.
    priority: i32,
    at: Moment,
    text: String,
}

impl KernelRecord {
    /// From `priority,sequence,microseconds,flags;text`. Its time counts from `start`.
    pub fn parse(record: &str, start: Moment) -> Option<Self> {
        let (header, text) = record.lines().next()?.split_once(';')?;
        let mut numbers = header.split(',');
        let priority = numbers.next()?.parse().ok()?;
        let microseconds: u64 = numbers.nth(1)?.parse().ok()?;
        Some(Self { priority, at: start.plus(microseconds.saturating_mul(1000)), text: unescape(text) })
    }

    pub fn entry(self) -> Option<LogEntry> {
        Some(LogEntry { at: self.at, event: kernel_lines::event(self.priority, &self.text)?, text: self.text })
    }
}

/// The kernel writes a backslash, and each byte that is not printable ASCII, as `\xNN`.
fn unescape(text: &str) -> String {
    let mut parts = text.split("\\x");
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let Some((digits, rest)) = part.split_at_checked(2) else { continue };
        bytes.extend(u8::from_str_radix(digits, 16));
        bytes.extend(rest.bytes());
    }
    String::from_utf8_lossy(&bytes).into()
}

fn uptime(clock: ClockId) -> u64 {
    clock_gettime(clock).map_or(Duration::ZERO, Duration::from).as_nanos() as u64
}
