//! Whether a process exited because it failed on a terminal that had gone.
//!
//! No signal marks that. Some kernels let the probe see the failed call. All of them count calls
//! and bytes, and a call that adds no bytes has failed.

use super::death::{Ending, unexplained};
use crate::{
    analysis::{
        DeathCause, Judged, inferred,
        model::Death,
        observed,
        windows::{AT_ONCE, KNOCK_ON, REACTION},
    },
    trace::{Io, Streams},
};

const INPUT: u8 = 0b001;
const STDERR: u8 = 0b100;
const OUTPUT: u8 = 0b110;
/// What programs exit with after an I/O error: most, Rust's and Python's.
const IO_ERROR_STATUSES: [u8; 4] = [1, 2, 101, 120];

pub fn judge(ending: &Ending) -> Option<Death> {
    let cause = seen(ending).or_else(|| by_timing(ending)).or_else(|| by_counts(ending))?;
    Some(match (cause.value, ending.close) {
        (DeathCause::DeadTerminal, Some(close)) => Death::new(cause, close.closer.clone(), close.because.clone()),
        _ => unexplained(cause),
    })
}

/// Many programs close their streams as they exit.
fn streams<'a>(ending: &'a Ending) -> &'a Streams {
    let (now, before) = (&ending.exit.streams, &ending.entry.streams);
    if now.on_terminal & OUTPUT == 0 && before.on_terminal & OUTPUT != 0 { before } else { now }
}

fn is_dead(ending: &Ending) -> bool {
    let streams = streams(ending);
    let closing = ending.close.is_some_and(|close| close.hung_up && close.is_under(streams));
    streams.hung_up || ending.exit.streams.hung_up || closing
}

fn seen(ending: &Ending) -> Option<Judged<DeathCause>> {
    match ending.entry.history().refused? {
        (time, true) if ending.failed() && ending.since(time) <= REACTION => {
            Some(observed(DeathCause::DeadTerminal, "it wrote to the dead terminal, and then exited with an error"))
        }
        (time, false) if ending.since(time) <= if ending.failed() { REACTION } else { KNOCK_ON } => {
            Some(observed(DeathCause::DeadTerminal, "it read from the dead terminal, and then exited"))
        }
        _ => None,
    }
}

/// A read that is under way ends at the hangup, and no probe sees that one.
fn by_timing(ending: &Ending) -> Option<Judged<DeathCause>> {
    let (who, exit) = (&ending.entry.who, ending.exit);
    let master_closed = exit.terminal.as_ref().is_some_and(|terminal| terminal.master_closed);
    if who.habits().is_some() && (master_closed || is_dead(ending)) {
        return Some(inferred(DeathCause::DeadTerminal, "a shell leaves when its terminal gives no more input"));
    }
    let close = ending.close.filter(|close| close.hung_up && ending.since(close.since) <= AT_ONCE)?;
    let reads = (exit.streams.on_terminal | ending.entry.streams.on_terminal) & INPUT != 0;
    let evidence = "it was in the foreground with the terminal as its input, and exited the moment that hung up";
    let in_front = close.session.foreground == Some(who.pgid) && ending.entry.born < close.since;
    (reads && in_front).then_some(inferred(DeathCause::DeadTerminal, evidence))
}

fn by_counts(ending: &Ending) -> Option<Judged<DeathCause>> {
    let (entry, streams, is_dead) = (ending.entry, streams(ending), is_dead(ending));
    let closed_under_it = ending.close.is_some_and(|close| close.is_under(streams));
    let holds_dead = entry.open_terminals().iter().any(|open| open.deleted && open.descriptor > 2);
    if !ending.failed() || !(is_dead || closed_under_it || holds_dead) || ending.model.source.sees_refusals {
        return None;
    }
    let undecided = observed(DeathCause::Unknown, "it failed with the dead terminal open, but no use of that was seen");
    let Some(now) = ending.exit.io else { return Some(undecided) };
    let baseline = entry.sighting.as_ref().and_then(|seen| seen.io);
    let then = baseline.unwrap_or(Io::default());
    let dead_throughout = match baseline {
        Some(_) => entry.open_terminals().iter().any(|open| open.deleted),
        None => ending.close.is_some_and(|close| close.hung_up && entry.born > close.since),
    };
    let (writes, reads) = (now.writes > then.writes, now.reads > then.reads);
    let (has_output, has_input) = (streams.on_terminal & OUTPUT != 0 || holds_dead, streams.on_terminal & INPUT != 0);
    // Bytes that did get written may be earlier output, or the error message itself.
    let bytes_explained = !dead_throughout || streams.on_terminal & STDERR == 0;
    let as_io_error = ending.exit.status.code().is_some_and(|code| IO_ERROR_STATUSES.contains(&code));
    let evidence = if has_output && writes && now.written_bytes == then.written_bytes {
        "its output was on the dead terminal, and all its last writes failed"
    } else if has_input && reads && now.read_bytes == then.read_bytes && is_dead {
        "its input was the dead terminal, and all its last reads found nothing"
    } else if has_output && writes && (is_dead || holds_dead) && bytes_explained && as_io_error {
        "it had been writing, and failed with its output on the dead terminal"
    } else {
        return ((has_output && writes) || (has_input && reads && as_io_error)).then_some(undecided);
    };
    Some(inferred(DeathCause::DeadTerminal, evidence))
}
