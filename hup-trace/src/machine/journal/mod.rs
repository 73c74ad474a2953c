//! What a stock system keeps about deaths: the journal or, failing that, the kernel's log.
//!
//! Any user can write any text to the journal. So a line counts only if its author is shown by the fields that journald
//! adds itself, and a process's name is never allowed to pass for the text around it.

mod boots;
mod entries;
mod journalctl;
mod kernel_lines;
mod kmsg;
#[cfg(test)]
pub mod tests;

use std::{fs, ops::Range, os::unix::fs::MetadataExt};

use crate::trace::{
    Moment,
    system_log::{Log, LogSource},
};

const INITIAL_PID_NAMESPACE: u64 = 0xEFFF_FFFC;

/// Reads at least this span. Of units' ends, it reads only those of `units`.
pub fn read(span: &Range<Moment>, units: &[String]) -> Log {
    let mut log = Log::default();
    if let Err(obstacle) = journalctl::read(span, units, &mut log) {
        log.unread.push((LogSource::Journal, obstacle));
        if let Err(obstacle) = kmsg::read(&mut log) {
            log.unread.push((LogSource::Kernel, obstacle));
        }
    }
    let namespace = fs::metadata("/proc/self/ns/pid");
    log.is_in_container = namespace.is_ok_and(|namespace| namespace.ino() != INITIAL_PID_NAMESPACE);
    log
}
