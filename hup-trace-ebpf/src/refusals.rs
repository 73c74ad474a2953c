//! The programs on the two functions that stand in for a terminal that has hung up.

use aya_ebpf::{
    macros::{fentry, map},
    maps::LruHashMap,
    programs::FEntryContext,
};
use hup_trace_common::event::{Head, REFUSAL_NOTICE_NS, Refused};

use crate::{
    ring::{self, Ring},
    task::Thread,
    view,
};

const READ: u32 = 0;
const WRITE: u32 = 1;

/// When a process's last refused read, or write, was reported. Left-over programs spin on them.
#[map]
static REPORTED: LruHashMap<[u32; 2], u64> = LruHashMap::with_max_entries(1024, 0);

#[fentry(function = "hung_up_tty_read")]
pub fn hung_up_tty_read(_: FEntryContext) {
    report(READ);
}

#[fentry(function = "hung_up_tty_write")]
pub fn hung_up_tty_write(_: FEntryContext) {
    report(WRITE);
}

#[inline(always)]
fn report(write: u32) {
    let task = Thread::current().main;
    if !view::includes(task) {
        return;
    }
    let pid = view::pid(task);
    let now = ring::now();
    // SAFETY: a map value stays valid memory, even if it is replaced meanwhile.
    let last = REPORTED.get_ptr([pid, write]).map(|last| unsafe { *last });
    if last.is_none_or(|last| now.saturating_sub(last) >= REFUSAL_NOTICE_NS) {
        // If this fails, the next refusal is reported too.
        let _ = REPORTED.insert([pid, write], now, 0);
        Ring::look().send_whole(&mut Refused { head: Head::default(), pid, write });
    }
}
