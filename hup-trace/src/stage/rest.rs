//! Whether real programs are still at work, or have come to rest. docs/try.md has the rule.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Stage, timeout};
use crate::{
    machine::processes::{self, ThreadStatus},
    trace::{Pid, State},
};

/// The longest that a command gets to settle, and that it is watched after an ending.
pub const SETTLING: Duration = Duration::from_secs(5);
pub const WATCHING: Duration = Duration::from_secs(10);
/// What has not stirred for this long is at rest.
pub const QUIET: Duration = Duration::from_millis(300);
/// On a busy machine, a process may need this long just to get a CPU.
const SCHEDULING: Duration = Duration::from_millis(500);
const LOOK: Duration = Duration::from_millis(50);

impl Stage<'_> {
    /// False if something was still at work when the bound was reached.
    pub fn come_to_rest(&mut self, bound: Duration) -> Result<bool> {
        let start = Instant::now();
        let mut stirred = start;
        while start.elapsed() < bound {
            if self.stirs(bound.saturating_sub(start.elapsed()), bound)? {
                stirred = Instant::now();
            }
            if self.is_deserted() || stirred.elapsed() >= QUIET {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Lets each process that is ready to run do so, but does not wait long for one that spins.
    pub fn wait_until_still(&mut self) -> Result<()> {
        self.wait(SCHEDULING, |_, still| still).map(drop)
    }

    /// Serves the stage for a moment, and no longer than the time that is `left`. True if anything ran
    /// meanwhile, or is in a timed wait whose end would still be seen within the `bound`.
    pub fn stirs(&mut self, left: Duration, bound: Duration) -> Result<bool> {
        let was_led = self.is_led();
        let mut rounds = 0;
        let mut ran = false;
        self.wait(left.min(LOOK), |stage, still| {
            // It takes two rounds to see stillness.
            ran |= rounds > 0 && !still;
            rounds += 1;
            stage.is_deserted() || stage.is_led() != was_led
        })?;
        if ran || rounds < 2 {
            return Ok(true);
        }
        let soon = bound * 4 / 5;
        Ok(self.cast.living().any(|pid| !self.only_passes_time(pid) && wakes_within(pid, soon)))
    }

    /// Nothing comes of the timers of a shell at its prompt, or of a sleep(1) that nobody waits for.
    fn only_passes_time(&self, pid: Pid) -> bool {
        let prompting = self.prompting_shell();
        if Some(pid) == prompting {
            return true;
        }
        if !self.cast.runs(pid, "sleep") {
            return false;
        }
        let parent = processes::stat(pid).map(|stat| stat.ppid as Pid);
        parent.is_none_or(|parent| !self.is_alive(parent) || Some(parent) == prompting)
    }
}

pub(super) fn wakes_within(pid: Pid, time: Duration) -> bool {
    let wakes = processes::threads(pid).any(|thread| timeout::of(pid, thread).is_some_and(|left| left < time));
    // A stopped process is still shown in the call that it was in.
    wakes && ThreadStatus::read(pid, pid).and_then(|status| status.state()) != Some(State::Stopped)
}
