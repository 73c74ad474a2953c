//! Looking at the processes of a stage: whether they are still at work, and what /proc shows.

use std::time::Duration;

use anyhow::Result;

use super::{Leader, Stage, timeout};
use crate::{
    analysis::{FateRecord, Record},
    machine::processes,
    probe,
    trace::{Fact, Pid, Question, Time},
};

impl Stage<'_> {
    /// Serves the stage for `time`, or until the last terminal's leader exits. True if anything
    /// ran meanwhile, or is now in a timed wait that is shorter than `soon`.
    pub fn stirs(&mut self, time: Duration, soon: Duration) -> Result<bool> {
        let (was_led, mut rounds, mut ran) = (self.is_led(), 0, false);
        self.wait(time, |stage, still| {
            // It takes two rounds to see stillness.
            (rounds, ran) = (rounds + 1, ran || (rounds > 0 && !still));
            stage.is_deserted() || stage.is_led() != was_led
        })?;
        let wakes_soon =
            |pid| processes::threads(pid).filter_map(|thread| timeout::of(pid, thread)).any(|left| left < soon);
        Ok(ran || rounds < 2 || self.cast.living().any(|pid| !self.only_passes_time(pid) && wakes_soon(pid)))
    }

    /// Nothing comes of the timers of a shell at its prompt, or of a sleep(1) that nobody waits for.
    fn only_passes_time(&self, pid: Pid) -> bool {
        let prompting = self.prompting_shell();
        let is_awaited = || {
            let parent = processes::stat(pid).map(|stat| stat.ppid as Pid);
            parent.is_some_and(|parent| self.is_alive(parent) && Some(parent) != prompting)
        };
        Some(pid) == prompting || (self.cast.runs(pid, "sleep") && !is_awaited())
    }

    /// The last terminal's interactive shell, unless a command has taken its place or the foreground.
    pub fn prompting_shell(&self) -> Option<Pid> {
        let (pty, shell) = self.terminals.last()?;
        let is_interactive = matches!(self.setting.leader, Leader::Interactive { .. });
        let is_there = self.is_alive(*shell) && !self.cast.was_replaced(*shell);
        (is_interactive && is_there && pty.foreground() == Some(*shell)).then_some(*shell)
    }

    /// Whether the last terminal's leader is alive.
    pub fn is_led(&self) -> bool {
        self.shells().last().is_some_and(|leader| self.is_alive(leader))
    }

    /// How things stand with the processes of `try`'s command.
    pub fn fates_so_far(&mut self) -> Result<Vec<FateRecord>> {
        self.take_census(|stage, now| stage.live.analysis.question_of_trial(now))?;
        Ok(self.live.analysis.fates_so_far())
    }

    /// Ends the trace, and returns all its records. What happens from here on is cleanup.
    pub fn conclude(&mut self) -> Result<Vec<Record>> {
        self.take_census(|stage, now| stage.live.analysis.question(now, true))?;
        Ok(std::mem::take(&mut self.records))
    }

    fn take_census(&mut self, question: impl FnOnce(&Self, Time) -> Question) -> Result<()> {
        self.listen()?;
        let now = self.live.clock.now();
        let mut census = processes::census(&question(self, now), now);
        self.add_parent_death_signals(&mut census);
        self.listen()?;
        for fact in census {
            if self.cast.admits(&fact, &[]) {
                self.live.accept(fact)?;
            }
        }
        self.collect_records()
    }

    /// /proc does not show them. They are costly to read, and matter only to a survivor of `try`
    /// whose parent lives, so they are read again only when there is a new one of those.
    fn add_parent_death_signals(&mut self, census: &mut [Fact]) {
        if self.setting.parts.is_some() || self.terminals.iter().any(|(pty, _)| pty.master().is_some()) {
            return;
        }
        let seen = census.iter_mut().filter_map(|fact| if let Fact::Seen(seen) = fact { Some(seen) } else { None });
        let children: Vec<_> = seen.map(|seen| &mut seen.process).filter(|child| self.is_alive(child.ppid)).collect();
        if children.iter().any(|child| !self.parent_death.contains_key(&child.pid)) {
            let signals = probe::hidden_signals().unwrap_or_default().parent_death;
            self.parent_death = children.iter().map(|child| (child.pid, signals.get(&child.pid).copied())).collect();
        }
        for child in children {
            child.parent_death = self.parent_death.get(&child.pid).copied().flatten();
        }
    }
}
