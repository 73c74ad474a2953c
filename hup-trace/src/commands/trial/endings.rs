//! The ways in which `try` ends a terminal, or asks a command to end.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{progress::Progress, wait};
use crate::{
    analysis::{Fate, trial::End},
    signal::Signal,
    stage::{Ending, ForegroundJob, Keystroke, Stage, rest::SETTLING},
    trace::Mark,
};

/// What is left gets this much longer once the shell has reaped the command, which some wait to see.
const AFTER_REAPING: Duration = Duration::from_secs(2);

/// What the stage knows of how an ending went.
pub struct Ended {
    pub at_rest: bool,
    pub saw_terminal: bool,
}

pub fn carry_out(stage: &mut Stage, end: End, grace: Option<Duration>, progress: &mut Progress) -> Result<Ended> {
    let ending = match end {
        End::Close => Ending::Close,
        End::Exit => Ending::Exit,
        End::Kill => Ending::Kill,
        End::CtrlC | End::CtrlZ | End::Term => return end_command(stage, end, grace, progress),
    };
    end_terminal(stage, ending)?;
    Ok(Ended { at_rest: wait::watch(stage, grace, progress)?, saw_terminal: false })
}

fn end_terminal(stage: &mut Stage, ending: Ending) -> Result<()> {
    // What /proc shows now is the baseline for a death on the dead terminal.
    stage.look_at_command()?;
    stage.mark(Mark::Ending)?;
    if !matches!(ending, Ending::Close) && stage.is_led() {
        stage.end(ending)?;
        stage.wait_until_still()?;
    }
    // A terminal emulator closes the master once its shell has gone.
    stage.end(Ending::Close)?;
    stage.wait_until_still()?;
    stage.wait_out_nap()
}

fn end_command(stage: &mut Stage, end: End, grace: Option<Duration>, progress: &mut Progress) -> Result<Ended> {
    // First, so that the shell cannot go on to another job in the meantime.
    let has_shell = stage.is_led() && !stage.shell_was_replaced();
    if has_shell {
        stage.hold_shell()?;
    }
    let is_running = stage.fates_so_far()?.iter().any(|fate| fate.fate == Fate::Survived);
    stage.mark(Mark::Ending)?;
    let Some(job) = stage.foreground_job() else {
        ensure!(
            !is_running,
            "--end {end} is for a command that stays in the foreground of its shell, and this one has left it; \
             take out any `&`, `exec` or option that makes it a daemon"
        );
        return Ok(Ended { at_rest: true, saw_terminal: false });
    };

    let mut shell_is_waiting = true;
    if end == End::CtrlZ {
        shell_is_waiting = suspend_and_resume(stage, &job)?;
    }
    if end != End::Term {
        stage.press(Keystroke::Interrupt)?;
    } else if stage.is_alive(job.top) {
        stage.send(job.top, Signal::TERM)?;
    }
    let at_rest = wait::watch(stage, grace, progress)?;

    let mut saw_terminal = false;
    if shell_is_waiting && let Some(handback) = stage.handback(&job)? {
        stage.mark(Mark::Left(handback))?;
        saw_terminal = true;
    }
    stage.release_shell()?;
    stage.wait_until_still()?;
    if grace.is_none() {
        wait::watch_until_at_rest(stage, AFTER_REAPING, progress)?;
    }
    Ok(Ended { at_rest: at_rest || stage.is_deserted(), saw_terminal })
}

/// The shell is held before and after. False if it has had the terminal back, and has kept it.
fn suspend_and_resume(stage: &mut Stage, job: &ForegroundJob) -> Result<bool> {
    stage.press(Keystroke::Suspend)?;
    stage.wait_until_still()?;
    if !stage.is_all_stopped() {
        stage.come_to_rest(SETTLING)?;
    }
    stage.look_at_command()?;
    stage.mark(Mark::Suspended)?;
    let Some(handback) = stage.handback(job)? else { return Ok(true) };
    if !handback.stopped {
        return Ok(true);
    }
    stage.mark(Mark::Left(handback))?;

    stage.release_shell()?;
    stage.resume(job)?;
    stage.hold_shell()?;
    stage.look_at_command()?;
    stage.mark(Mark::Resumed)?;
    Ok(stage.is_in_front(job))
}
