//! How long `try` waits before an ending, and after it.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::progress::Progress;
use crate::{
    analysis::{Fate, FateRecord},
    stage::{
        Stage,
        rest::{QUIET, SETTLING, WATCHING},
    },
};

/// False if the command was still at work when the bound was reached. Like a real terminal,
/// this one does not outlast its leader.
pub fn settle(stage: &mut Stage, after: Option<Duration>, progress: &mut Progress) -> Result<bool> {
    let bound = after.unwrap_or(SETTLING);
    let start = Instant::now();
    let mut stirred = start;
    while stage.is_led() && start.elapsed() < bound {
        progress.show("letting the command settle", start.elapsed(), bound);
        if stage.stirs(bound.saturating_sub(start.elapsed()), SETTLING)? {
            stirred = Instant::now();
        } else if after.is_none() && stirred.elapsed() >= QUIET {
            return Ok(true);
        }
    }
    if after.is_some() && stage.is_led() {
        stage.wait_until_still()?;
    }
    Ok(after.is_some() || !stage.is_led())
}

/// False if a process that might yet die was still at work when the bound was reached.
pub fn watch(stage: &mut Stage, grace: Option<Duration>, progress: &mut Progress) -> Result<bool> {
    let Some(grace) = grace else { return watch_until_at_rest(stage, WATCHING, progress) };
    let start = Instant::now();
    while start.elapsed() < grace && !stage.is_deserted() {
        progress.show("watching the survivors", start.elapsed(), grace);
        stage.stirs(grace.saturating_sub(start.elapsed()), grace)?;
    }
    stage.wait_until_still()?;
    Ok(true)
}

pub fn watch_until_at_rest(stage: &mut Stage, bound: Duration, progress: &mut Progress) -> Result<bool> {
    let start = Instant::now();
    let mut stirred = start;
    let mut looked = start;
    while start.elapsed() < bound && !stage.is_deserted() {
        progress.show("watching the survivors", start.elapsed(), bound);
        if stage.stirs(bound.saturating_sub(start.elapsed()), bound)? {
            stirred = Instant::now();
        }
        if looked.elapsed() >= QUIET {
            let needed = stage.fates_so_far()?.iter().map(quiet_needed).max().unwrap_or_default();
            if stirred.elapsed() >= needed {
                return Ok(true);
            }
            looked = Instant::now();
        }
    }
    Ok(stage.is_deserted())
}

/// For how long nothing must stir before this fate is taken as final.
fn quiet_needed(fate: &FateRecord) -> Duration {
    if fate.fate != Fate::Survived {
        return Duration::ZERO;
    }
    // A handler may be waiting for what cannot be seen from outside, such as another machine.
    if fate.at_work {
        return Duration::MAX;
    }
    if fate.may_yet_end() { QUIET } else { Duration::ZERO }
}
