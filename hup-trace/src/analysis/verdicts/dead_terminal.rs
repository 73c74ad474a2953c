//! Whether a process exited because it failed on a terminal that had gone.
//!
//! No signal marks that. Some kernels let the probe see the failed call. All of them count calls
//! and bytes, and a call that adds no bytes has failed.

use super::evidence::ExitEvidence;
use crate::{
    analysis::{
        Clue, DeathCause, Judged, inferred,
        model::Death,
        observed,
        windows::{AT_ONCE, KNOCK_ON, REACTION},
    },
    trace::Streams,
};

const INPUT: u8 = 0b001;
const STDERR: u8 = 0b100;
const OUTPUT: u8 = 0b110;
/// What programs exit with after an I/O error: most, Rust's and Python's.
const IO_ERROR_STATUSES: [u8; 4] = [1, 2, 101, 120];

pub fn judge(evidence: &ExitEvidence) -> Option<Death> {
    let cause = seen(evidence).or_else(|| by_timing(evidence)).or_else(|| by_counts(evidence))?;
    Some(with_close(evidence, cause))
}

/// Some programs abort when a write fails.
pub fn judge_crash(evidence: &ExitEvidence) -> Option<Death> {
    seen(evidence)?;
    let cause = inferred(DeathCause::DeadTerminal, Clue::CrashAfterRefusal);
    Some(with_close(evidence, cause))
}

fn with_close(evidence: &ExitEvidence, cause: Judged<DeathCause>) -> Death {
    match (cause.value, evidence.close) {
        (DeathCause::DeadTerminal, Some(close)) => Death::new(cause, close.closer.clone(), close.because.clone()),
        _ => Death::without_chain(cause),
    }
}

/// Many programs close their streams as they exit.
fn streams<'a>(evidence: &'a ExitEvidence) -> &'a Streams {
    let now = &evidence.exit.streams;
    let before = &evidence.entry.streams;
    if now.on_terminal & OUTPUT == 0 && before.on_terminal & OUTPUT != 0 { before } else { now }
}

fn is_dead(evidence: &ExitEvidence) -> bool {
    let streams = streams(evidence);
    let closing = evidence.close.is_some_and(|close| close.hung_up && close.is_under(streams));
    streams.hung_up || evidence.exit.streams.hung_up || closing
}

fn seen(evidence: &ExitEvidence) -> Option<Judged<DeathCause>> {
    let refusal = evidence.entry.activity().refused?;
    let window = if evidence.failed() { REACTION } else { KNOCK_ON };
    if evidence.since(refusal.time) > window {
        None
    } else if !refusal.is_write {
        Some(observed(DeathCause::DeadTerminal, Clue::ExitAfterDeadRead))
    } else if evidence.failed() {
        Some(observed(DeathCause::DeadTerminal, Clue::FailureAfterDeadWrite))
    } else {
        None
    }
}

/// A read that is under way ends at the hangup, and no probe sees that one.
fn by_timing(evidence: &ExitEvidence) -> Option<Judged<DeathCause>> {
    let who = &evidence.entry.who;
    let exit = evidence.exit;
    let master_closed = exit.terminal.as_ref().is_some_and(|terminal| terminal.master_closed);
    if who.habits().is_some() && (master_closed || is_dead(evidence)) {
        return Some(inferred(DeathCause::DeadTerminal, Clue::ShellAtEndOfInput));
    }
    let close = evidence.close.filter(|close| close.hung_up && evidence.since(close.since) <= AT_ONCE)?;
    let reads = (exit.streams.on_terminal | evidence.entry.streams.on_terminal) & INPUT != 0;
    let grounds = Clue::ExitAtHangup;
    let in_front = close.session.foreground == Some(who.pgid) && evidence.entry.born < close.since;
    if reads && in_front { Some(inferred(DeathCause::DeadTerminal, grounds)) } else { None }
}

fn by_counts(evidence: &ExitEvidence) -> Option<Judged<DeathCause>> {
    let entry = evidence.entry;
    let streams = streams(evidence);
    let is_dead = is_dead(evidence);
    let closed_under_it = evidence.close.is_some_and(|close| close.is_under(streams));
    let holds_dead = entry.open_terminals().iter().any(|open| open.deleted && open.descriptor > 2);
    if !evidence.failed() || !(is_dead || closed_under_it || holds_dead) || evidence.model.source.sees_refusals {
        return None;
    }
    let undecided = observed(DeathCause::Unknown, Clue::DeadTerminalUnused);
    let Some(now) = evidence.exit.io else { return Some(undecided) };
    let baseline = entry.sighting.as_ref().and_then(|seen| seen.io);
    let then = baseline.unwrap_or_default();
    let dead_throughout = match baseline {
        Some(_) => entry.open_terminals().iter().any(|open| open.deleted),
        None => evidence.close.is_some_and(|close| close.hung_up && entry.born > close.since),
    };
    let writes = now.writes > then.writes;
    let reads = now.reads > then.reads;
    let has_output = streams.on_terminal & OUTPUT != 0 || holds_dead;
    let has_input = streams.on_terminal & INPUT != 0;
    // Bytes that did get written may be earlier output, or the error message itself.
    let bytes_explained = !dead_throughout || streams.on_terminal & STDERR == 0;
    // Threads that hand out work go on writing, whatever has become of the main one.
    let feeds_workers = entry.open_pipes().iter().any(|pipe| pipe.writes && pipe.descriptor > 2);
    let as_io_error = evidence.exit.status.code().is_some_and(|code| IO_ERROR_STATUSES.contains(&code));
    let grounds = if has_output && writes && now.written_bytes == then.written_bytes {
        Clue::WritesFailed
    } else if has_input && reads && now.read_bytes == then.read_bytes && is_dead {
        Clue::ReadsFoundNothing
    } else if has_output && writes && (is_dead || holds_dead) && bytes_explained && as_io_error {
        Clue::FailedWhileWriting
    } else if has_output && writes && is_dead && feeds_workers && as_io_error {
        Clue::FailedBesideWorkers
    } else if (has_output && writes) || (has_input && reads && as_io_error) {
        return Some(undecided);
    } else {
        return None;
    };
    Some(inferred(DeathCause::DeadTerminal, grounds))
}
