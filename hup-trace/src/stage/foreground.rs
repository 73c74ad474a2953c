//! The job in a terminal's foreground, and the state in which it leaves that terminal.
//!
//! A shell repairs its terminal as soon as a job ends or stops. To see what the job left, the stage
//! holds the shell with SIGSTOP, which the job cannot tell from a shell that is slow.

use anyhow::{Context, Result, ensure};

use super::{DEADLINE, Stage, rest::SETTLING};
use crate::{
    machine::processes::{self, ThreadStatus},
    signal::Signal,
    trace::{Handback, Modes, Pid, State},
};

/// What a shell is waiting for.
pub struct ForegroundJob {
    /// The first of `children`.
    pub top: Pid,
    group: Pid,
    /// The shell's own children in it: more than one, for a pipeline.
    children: Vec<Pid>,
}

fn is_stopped(pid: Pid) -> bool {
    ThreadStatus::read(pid, pid).and_then(|status| status.state()) == Some(State::Stopped)
}

impl Stage<'_> {
    /// The modes that a command gets, which differ from those at the prompt and from shell to shell.
    /// It runs one that waits for a line, and looks.
    pub fn learn_modes(&mut self) -> Result<Modes> {
        self.type_line("/bin/sh -c 'read line'")?;
        let started = self.wait(DEADLINE, |stage, still| still && stage.foreground_job().is_some())?;
        ensure!(started, "the shell did not give a command the foreground: {}", self.screen().join(" | "));
        let modes = self.terminal()?.0.modes()?;
        self.type_line("")?;
        let prompted = self.wait(DEADLINE, |stage, still| still && stage.prompting_shell().is_some())?;
        ensure!(prompted, "the shell did not take its terminal back: {}", self.screen().join(" | "));
        self.terminal()?.0.clear_screen();
        Ok(modes)
    }

    /// `None` if the shell is at its prompt, or has been replaced by a command.
    pub fn foreground_job(&self) -> Option<ForegroundJob> {
        let shell = self.shells().last()?;
        if self.shell_was_replaced() || self.prompting_shell().is_some() {
            return None;
        }
        let mut children = Vec::new();
        for pid in self.cast.children_of(shell) {
            if let Some(stat) = processes::stat(pid) {
                children.push((pid, stat.pgrp as Pid));
            }
        }
        // The shell waits for what it started last.
        let &(_, group) = children.last()?;
        children.retain(|&(_, other)| other == group);
        let children: Vec<Pid> = children.into_iter().map(|(pid, _)| pid).collect();
        Some(ForegroundJob { top: *children.first()?, group, children })
    }

    /// Whether the command has taken the shell's place, with `exec`.
    pub fn shell_was_replaced(&self) -> bool {
        self.shells().last().is_some_and(|shell| self.cast.was_replaced(shell))
    }

    /// Whether the shell is still waiting for this job.
    pub fn is_in_front(&self, job: &ForegroundJob) -> bool {
        self.foreground_job().is_some_and(|now| now.group == job.group)
    }

    pub fn hold_shell(&mut self) -> Result<()> {
        let shell = self.terminal()?.1;
        self.cast.set_aside(shell);
        self.send(shell, Signal::STOP)?;
        ensure!(self.wait(DEADLINE, |_, _| is_stopped(shell))?, "the shell did not stop");
        Ok(())
    }

    pub fn release_shell(&mut self) -> Result<()> {
        let shell = self.terminal()?.1;
        // The command may have killed it.
        if self.is_alive(shell) { self.send(shell, Signal::CONT) } else { Ok(()) }
    }

    /// The terminal as the shell would find it. `None` while the shell would go on waiting for the job.
    pub fn handback(&mut self, job: &ForegroundJob) -> Result<Option<Handback>> {
        let living: Vec<Pid> = job.children.iter().copied().filter(|&pid| self.is_alive(pid)).collect();
        if !self.is_led() || !living.iter().copied().all(is_stopped) {
            return Ok(None);
        }
        let pty = self.terminal()?.0;
        let foreground = pty.foreground().context("cannot read the terminal's foreground group")?;
        let modes = pty.modes()?;
        Ok(Some(Handback { top: job.top, stopped: !living.is_empty(), group: job.group, foreground, modes }))
    }

    /// Types `fg` into a shell that has just been released, and waits for that to take effect.
    pub fn resume(&mut self, job: &ForegroundJob) -> Result<()> {
        let is_held_up = |stage: &Self| job.children.iter().any(|&pid| stage.is_alive(pid) && is_stopped(pid));
        let prompted = self.wait(DEADLINE, |stage, _| stage.prompting_shell().is_some())?;
        ensure!(prompted, "the shell did not notice that its job had stopped");
        self.wait_until_still()?;
        self.type_line("fg")?;
        // A job may stop again at once, which only its last census can show.
        self.wait(SETTLING, |stage, _| !is_held_up(stage))?;
        self.wait_until_still()?;
        // A wrapper may take its time to continue what it has stopped.
        if self.cast.living().any(is_stopped) {
            self.come_to_rest(SETTLING)?;
        }
        Ok(())
    }

    /// Whether all that the shell has started is stopped.
    pub fn is_all_stopped(&self) -> bool {
        self.cast.living().all(is_stopped)
    }
}
