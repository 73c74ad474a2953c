//! `--ready` and `--ready-port`: waiting until the command has really started.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::progress::Progress;
use crate::{
    cli::Try,
    stage::{Stage, rest::QUIET},
};

const DEFAULT_BOUND: Duration = Duration::from_secs(60);
/// A program often says that it is ready just before it sets its handlers, or starts its last child.
const LAST_STEPS: Duration = Duration::from_secs(1);

/// Fails, with the command's output, if the command ends or the time runs out first.
pub fn wait(stage: &mut Stage, options: &Try, progress: &mut Progress) -> Result<()> {
    let bound = options.after.unwrap_or(DEFAULT_BOUND);
    let start = Instant::now();
    let mut worked = start;
    let mut has_ended = false;
    while let Some(lack) = lack(stage, options) {
        if has_ended || start.elapsed() >= bound {
            let when = if has_ended { "before it ended".into() } else { format!("within {} s", bound.as_secs_f32()) };
            bail!("the command was not ready {when}: {lack}.\nThe terminal showed:\n  {}", stage.screen().join("\n  "));
        }
        progress.show("waiting until the command is ready", start.elapsed(), bound);
        let left = bound.saturating_sub(start.elapsed());
        if stage.stirs(left, bound)? || !stage.is_idle(left) {
            worked = Instant::now();
        }
        has_ended = stage.is_deserted() || worked.elapsed() >= QUIET;
    }
    stage.come_to_rest(LAST_STEPS).map(drop)
}

/// `None` once the command is ready.
fn lack(stage: &Stage, options: &Try) -> Option<String> {
    if let Some(pattern) = options.ready.as_ref().filter(|_| !stage.has_shown_pattern()) {
        return Some(format!("no line of its output matched `{pattern}`"));
    }
    let port = options.ready_port.filter(|&port| !stage.listens_on(port))?;
    Some(format!("none of its processes was seen to listen on TCP port {port}"))
}
