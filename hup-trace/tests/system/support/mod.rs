//! What the tests share.

mod btf;
mod cgroup;
mod lab;
mod process;
mod sshd;
mod terminal;
mod trace;
mod watcher;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use btf::Btf;
pub use cgroup::Cgroup;
pub use lab::{Lab, NOBODY};
pub use nix::sys::signal::Signal::*;
pub use process::Process;
pub use serde_json::{Value, json};
pub use sshd::{SharedHost, sshd};
pub use terminal::Terminal;
pub use trace::{Trace, hup_to, survivor};
pub use watcher::Watcher;

/// Generous, for an emulated machine. Only a failing test waits for it.
const DEADLINE: Duration = Duration::from_secs(20);

/// `None` if the condition did not come about in time.
pub fn poll<T>(mut condition: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        // Asked first, since one look can outlast the deadline: in a guest, the first one compiles the schema.
        let is_last = start.elapsed() > DEADLINE;
        let found = condition();
        if found.is_some() || is_last {
            return found;
        }
        thread::sleep((start.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(100)));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    assert!(poll(|| condition().then_some(())).is_some(), "timed out waiting until {what}");
}

/// Whether the text has this phrase, however it is wrapped and aligned.
pub fn says(text: &str, phrase: &str) -> bool {
    text.split_whitespace().collect::<Vec<_>>().join(" ").contains(phrase)
}

/// Starts a job under bash, closes its terminal, and waits until the job has died.
pub fn hung_up_job(lab: &Lab, name: &str) -> Process {
    let terminal = Terminal::bash(lab, &format!("fixture as={name}"));
    let job = lab.find(name);
    terminal.close();
    job.wait_for_death();
    job
}
