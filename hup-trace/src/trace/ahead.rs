//! Parsing is half of the work of a replay, so it runs ahead on a thread of its own.

use std::{mem, panic, sync::mpsc, thread};

use anyhow::Result;

use super::{
    Fact,
    archive::{Facts, Run},
};
use crate::failure::tell;

const BATCH: usize = 512;
const BATCHES_AHEAD: usize = 4;
/// A long line makes a large fact, so it ends its batch.
const LONG_LINE: usize = 4096;

/// Hands over each fact of the run. The outer error is `visit`'s; the inner one is damage to the recording.
pub fn replay(run: Run, mut visit: impl FnMut(Fact) -> Result<()>) -> Result<Result<()>> {
    let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
    let parser = thread::Builder::new().spawn(move || {
        let mut facts = run.facts();
        let mut batch = Vec::new();
        let read = parse(&mut facts, &mut batch, &sender);
        let _ = sender.send(batch);
        (read, facts.cut_off)
    })?;
    for fact in batches.into_iter().flatten() {
        visit(fact)?;
    }
    let (read, cut_off) = parser.join().unwrap_or_else(|panic| panic::resume_unwind(panic));
    for (name, line) in cut_off {
        tell(format_args!("warning: {name} is cut off in line {line}, and was read up to there"));
    }
    Ok(read)
}

fn parse(facts: &mut Facts, batch: &mut Vec<Fact>, batches: &mpsc::SyncSender<Vec<Fact>>) -> Result<()> {
    while let Some(fact) = facts.next_fact()? {
        batch.push(fact);
        let is_full = batch.len() == BATCH || facts.line_length() > LONG_LINE;
        if is_full && batches.send(mem::replace(batch, Vec::with_capacity(BATCH))).is_err() {
            break;
        }
    }
    Ok(())
}
