//! Looking at the processes of a stage, and at what /proc shows of them.

use std::time::Duration;

use anyhow::Result;

use super::{Leader, Stage};
use crate::{
    analysis::{FateRecord, Record},
    machine::processes,
    probe,
    trace::{Fact, Mark, Pid, Question, Time},
};

impl Stage<'_> {
    /// The last terminal's interactive shell, unless a command has taken its place or the foreground.
    pub fn prompting_shell(&self) -> Option<Pid> {
        let (pty, shell) = self.terminals.last()?;
        let is_interactive = matches!(self.setting.leader, Leader::Interactive { .. });
        let is_there = self.is_alive(*shell) && !self.cast.was_replaced(*shell);
        if is_interactive && is_there && pty.foreground() == Some(*shell) { Some(*shell) } else { None }
    }

    /// Whether the last terminal's leader is alive.
    pub fn is_led(&self) -> bool {
        self.shells().last().is_some_and(|leader| self.is_alive(leader))
    }

    /// How things stand with the processes of `try`'s command.
    pub fn fates_so_far(&mut self) -> Result<Vec<FateRecord>> {
        self.look_at_command()?;
        Ok(self.live.analysis.fates_so_far())
    }

    /// Reads /proc for all that `try`'s command has started.
    pub fn look_at_command(&mut self) -> Result<()> {
        self.take_census(|stage, now| stage.live.analysis.question_of_trial(now))
    }

    /// Ends the trace, and returns all its records. What happens from here on is cleanup.
    pub fn conclude(&mut self) -> Result<Vec<Record>> {
        if self.scanner.is_some() {
            self.catch_up()?;
            self.take_census(|stage, now| Question { last: true, ..stage.live.analysis.question_of_trial(now) })?;
        } else {
            self.take_census(|stage, now| stage.live.analysis.question(now, true))?;
        }
        Ok(std::mem::take(&mut self.records))
    }

    /// A process that keeps forking and exiting can slip through every scan. Unless some other process is seen to
    /// stay, that counts as a loss, so that nobody concludes that all has ended.
    fn catch_up(&mut self) -> Result<()> {
        const STAYING: Duration = Duration::from_millis(100);
        const ATTEMPTS: usize = 10;
        for _ in 0..ATTEMPTS {
            let before = self.cast.players();
            self.wait(STAYING, |stage, still| still && stage.has_seen_all())?;
            let after = self.cast.players();
            if (after.is_empty() && self.has_seen_all()) || after.iter().any(|pid| before.contains(pid)) {
                return Ok(());
            }
        }
        self.live.accept(Fact::Lost { time: self.live.clock.now(), count: 1, flood: false })
    }

    fn take_census(&mut self, question: impl FnOnce(&Self, Time) -> Question) -> Result<()> {
        self.listen()?;
        let now = self.live.clock.now();
        let mut census = processes::census(&question(self, now), now);
        self.add_parent_death_signals(&mut census)?;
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
    fn add_parent_death_signals(&mut self, census: &mut [Fact]) -> Result<()> {
        if self.setting.parts.is_some() || self.terminals.iter().any(|(pty, _)| pty.master().is_some()) {
            return Ok(());
        }
        let seen = census.iter_mut().filter_map(|fact| if let Fact::Seen(seen) = fact { Some(seen) } else { None });
        let children: Vec<_> = seen.map(|seen| &mut seen.process).filter(|child| self.is_alive(child.ppid)).collect();
        if children.iter().any(|child| !self.parent_death.contains_key(&child.pid)) {
            let hidden = if self.live.probe.is_some() { probe::hidden_signals().ok() } else { None };
            let signals = match hidden {
                Some(hidden) => hidden.parent_death,
                None => {
                    self.mark(Mark::ParentDeathUnread)?;
                    Default::default()
                }
            };
            self.parent_death = children.iter().map(|child| (child.pid, signals.get(&child.pid).copied())).collect();
        }
        for child in children {
            child.parent_death = self.parent_death.get(&child.pid).copied().flatten();
        }
        Ok(())
    }
}
