//! One round: start the command, let it settle, end the terminal, and watch what follows.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::{Bench, progress::Progress};
use crate::{
    analysis::{DeathCause, Fate, FateRecord, Record, Why},
    report::trial::Round,
    stage::{Ending, Leader, Setting, Stage},
    trace::{Mark, Scene},
};

/// The longest that the command gets to settle, and that its survivors are watched.
pub const SETTLING: Duration = Duration::from_secs(5);
pub const WATCHING: Duration = Duration::from_secs(10);
/// What has not stirred for this long is at rest.
const QUIET: Duration = Duration::from_millis(300);
/// On a busy machine, a process may need this long just to get a CPU.
const SCHEDULING: Duration = Duration::from_millis(500);
const GLANCE: Duration = Duration::from_millis(50);

/// A timed wait counts as work if what follows it would still be seen within the bound.
fn soon(bound: Duration) -> Duration {
    bound * 4 / 5
}

impl Bench<'_> {
    /// `keep` is asked whether the survivors are to be left running.
    pub(super) fn play(
        &mut self,
        line: &str,
        (end, number): (Ending, u32),
        progress: &mut Progress,
        keep: impl FnOnce(&Round) -> bool,
    ) -> Result<(Round, Vec<Record>)> {
        let (options, shell) = (self.options, &self.shell);
        let scene = Scene {
            scenario: Scene::TRIAL.into(),
            title: line.into(),
            shell: shell.name.clone(),
            end: Some(end.to_string().into()),
            round: Some(number),
            ..Scene::default()
        };
        let leader = match options.leader {
            true => Leader::Script { shell, line },
            false => Leader::Interactive { shell, login: options.login },
        };
        let setting = Setting { leader, parts: None, surroundings: self.surroundings.as_ref() };
        let mut stage = Stage::new(&mut self.live, scene, setting)?;
        stage.begin()?;
        if !options.leader {
            stage.mark(Mark::Command(stage.shells().last().unwrap_or(0)))?;
            stage.type_line(line)?;
        }
        let settled = settle(&mut stage, options.after, progress)?;
        let (screen, could_exit) = (stage.screen(), !stage.is_led() || stage.prompting_shell().is_some());
        ensure!(
            could_exit || end != Ending::Exit || !options.leader,
            "the leader is still running, and only it can decide to exit; use --end close, or --after to wait longer"
        );
        end_terminal(&mut stage, end)?;
        let at_rest = watch(&mut stage, options.grace, progress)?;

        let records = stage.conclude()?;
        let fates = records.iter().filter_map(Record::as_fate).cloned().collect();
        let lost = records.iter().any(|record| matches!(record, Record::Lost(_)));
        let round = Round { end, fates, lost, settled, at_rest, could_exit, screen };
        if keep(&round) {
            stage.keep_survivors()?;
        }
        Ok((round, records))
    }
}

/// False if the command was still at work when the bound was reached. Like a real terminal,
/// this one does not outlast its leader.
fn settle(stage: &mut Stage, after: Option<Duration>, progress: &mut Progress) -> Result<bool> {
    let (start, bound) = (Instant::now(), after.unwrap_or(SETTLING));
    let mut stirred = start;
    while stage.is_led() && start.elapsed() < bound {
        progress.show("letting the command settle", start.elapsed(), bound);
        if stage.stirs(GLANCE.min(bound.saturating_sub(start.elapsed())), soon(SETTLING))? {
            stirred = Instant::now();
        } else if after.is_none() && stirred.elapsed() >= QUIET {
            return Ok(true);
        }
    }
    if after.is_some() {
        stage.wait(SCHEDULING, |stage, still| still || !stage.is_led())?;
    }
    Ok(after.is_some() || !stage.is_led())
}

fn end_terminal(stage: &mut Stage, end: Ending) -> Result<()> {
    // What /proc shows now is the baseline for a death on the dead terminal.
    stage.fates_so_far()?;
    stage.mark(Mark::Ending)?;
    if end != Ending::Close && stage.is_led() {
        stage.end(end)?;
        stage.wait(SCHEDULING, |_, still| still)?;
    }
    // A terminal emulator closes the master once its shell has gone.
    stage.end(Ending::Close)?;
    stage.wait(SCHEDULING, |_, still| still)?;
    stage.wait_out_nap()
}

/// False if a survivor that might yet die was still at work when the bound was reached.
fn watch(stage: &mut Stage, grace: Option<Duration>, progress: &mut Progress) -> Result<bool> {
    let (start, bound) = (Instant::now(), grace.unwrap_or(WATCHING));
    let (mut stirred, mut looked, mut at_rest) = (start, start, grace.is_some());
    while start.elapsed() < bound && !stage.is_deserted() {
        progress.show("watching the survivors", start.elapsed(), bound);
        if stage.stirs(GLANCE.min(bound.saturating_sub(start.elapsed())), soon(WATCHING))? {
            stirred = Instant::now();
        }
        if grace.is_none() && looked.elapsed() >= QUIET {
            let needed = stage.fates_so_far()?.iter().map(quiet_needed).max().unwrap_or_default();
            (looked, at_rest) = (Instant::now(), stirred.elapsed() >= needed);
            if at_rest {
                break;
            }
        }
    }
    if grace.is_some() {
        stage.wait(SCHEDULING, |_, still| still)?;
    }
    Ok(at_rest || stage.is_deserted())
}

/// For how long nothing must stir before this fate is taken as final.
fn quiet_needed(fate: &FateRecord) -> Duration {
    // Watching cannot decide a race that is over, or what logind would do to a real session.
    let is_open = |kind| kind != DeathCause::SessionCleanup && !(kind == DeathCause::Hangup && fate.race);
    match fate.fate {
        // A handler may be waiting for what cannot be seen from outside, such as another machine.
        Fate::Survived if fate.at_work => Duration::MAX,
        Fate::Survived if matches!(fate.why, Some(Why::HandlerRan | Why::ReadFromQueue)) => QUIET,
        Fate::Survived if fate.risks.iter().any(|risk| is_open(risk.kind)) => QUIET,
        _ => Duration::ZERO,
    }
}
