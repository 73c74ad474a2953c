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

use std::ops::Range;

use crate::trace::{
    Moment,
    system_log::{Log, LogSource},
};

/// Reads at least this span. Of units' ends, it reads only those of `units`.
pub fn read(span: &Range<Moment>, units: &[String]) -> Log {
    let mut log = Log::default();
    if let Err(obstacle) = journalctl::read(span, units, &mut log) {
        log.unread.push((LogSource::Journal, obstacle));
        if let Err(obstacle) = kmsg::read(&mut log) {
            log.unread.push((LogSource::Kernel, obstacle));
        }
    }
    log.is_in_container = super::is_in_container();
    log
}
