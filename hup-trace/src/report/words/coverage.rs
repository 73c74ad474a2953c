//! What the sources of `why` and `log` can speak for, and what is said when they have nothing.

use super::count;
use crate::{
    analysis::{Subject, account::Weight},
    history::{Coverage, Gap, GapKind, Period},
    query::Query,
    trace::{Moment, Pid},
};

/// How many gaps are spelt out, without --verbose.
const GAPS: usize = 3;

pub const ONLY_OWN: &str = "Only your own processes' events were looked up; sudo shows everyone's.";

/// The kind of source that was read.
#[derive(Clone, Copy)]
pub enum Kept {
    History,
    LeanRecording,
    Recording,
}

/// A question that found nothing.
pub struct Miss<'a> {
    pub query: &'a Query,
    /// A process of that name is alive, though the question is about the past.
    pub is_alive: bool,
    pub kept: Kept,
    pub near: Vec<String>,
    pub unstarted: Option<(Pid, Moment)>,
}

pub fn coverage(coverage: &Coverage, asked: Period, now: Moment, verbose: bool) -> Vec<String> {
    if coverage.lacks_ledger {
        return vec!["Which times the history covers is not known: its coverage.jsonl is missing or damaged.".into()];
    }
    let Some(covered) = coverage.period else {
        return vec!["No history or recording was read, so no death could be looked up.".into()];
    };
    let moment = |moment: Moment| if moment == now { "now".into() } else { moment.to_string() };
    let period = |period: Period| format!("from {} until {}", period.from, moment(period.until));
    let mut lines = vec![match covered.overlap(asked) {
        Some(shared) => format!("This covers the time {}.", period(shared)),
        None if asked.from == asked.until => format!("The time asked about begins and ends at {}.", asked.from),
        None => format!("Nothing covers the time asked about, only that {}.", period(covered)),
    }];
    // The latest matter most, and those that the reader would not expect.
    let mut gaps: Vec<&Gap> = coverage.gaps.iter().collect();
    gaps.sort_by_key(|gap| (gap.kind.hides_answers(), gap.period.until));
    let older = if verbose { 0 } else { gaps.len().saturating_sub(GAPS) };
    gaps[older..].sort_by_key(|gap| gap.period.until);
    for shown in &gaps[older..] {
        lines.push(format!("Gap {}: {}.", period(shown.period), gap(shown)));
    }
    if older > 0 {
        lines.push(format!("{} not shown; --verbose lists them.", count(older, "other gap")));
    }
    lines
}

pub fn gap(gap: &Gap) -> String {
    let whose = gap.uid.map(|uid| format!(" of uid {uid}")).unwrap_or_default();
    match gap.kind {
        GapKind::NotWatching => "nothing was watching".into(),
        GapKind::NotRecorded => "nothing was recorded".into(),
        GapKind::BrokenOff => "hup-trace was killed or could not write, or the machine went down".into(),
        GapKind::ClockStepped => "the clock was set forward".into(),
        GapKind::Stalled => "hup-trace is running, but is stopped, stuck, far behind or unable to write".into(),
        GapKind::EventsLost => "events were lost".into(),
        GapKind::WriteFailed if gap.uid.is_some() => format!("the history{whose} could not be written"),
        GapKind::WriteFailed => "the history could not be written, as on a full disk or a read-only one".into(),
        GapKind::Missing => format!("answers{whose} are missing, as their file was removed, cut or damaged"),
        GapKind::Dropped(weight) => format!("{}{whose} were dropped to make room", dropped(weight)),
        GapKind::Folded => format!("repeated events{whose} were folded, and can be found only by name"),
    }
}

/// The answers of this weight.
fn dropped(weight: Weight) -> &'static str {
    match weight {
        Weight::Routine => "routine ends and events",
        Weight::Failed => "failures",
        Weight::Killed => "kills",
        Weight::Crashed => "crashes",
        Weight::Lost => "hangups",
    }
}

fn hides_answers(coverage: &Coverage) -> bool {
    coverage.gaps.iter().any(|gap| gap.kind.hides_answers())
}

/// In place of the overview's list of deaths.
pub fn no_deaths(coverage: &Coverage, quick_failures: u64) -> &'static str {
    if hides_answers(coverage) {
        "Whether anything was killed, crashed or failed is not known: the record has gaps."
    } else if quick_failures > 0 {
        "Nothing was killed or crashed while hup-trace was watching, and only short commands failed."
    } else {
        "Nothing was killed, crashed or failed while hup-trace was watching."
    }
}

/// Why a process that ended while something was watching may still not be found.
pub fn left_out(kept: Kept) -> &'static str {
    match kept {
        Kept::History => {
            "A history leaves out a process that ended within 10 s, by itself or as in `yes | head`, unless it had been \
             signalled; if it failed, it is counted under its name."
        }
        Kept::LeanRecording => {
            "A lean recording leaves out a process that ended by itself, and most of a long run of alike signals, which \
             `explain` counts."
        }
        Kept::Recording => {
            "A recording has every process that ended while it was being made, and the signals that it traced."
        }
    }
}

/// What a count in a line of `log` stands for.
pub fn counts(asked: Period) -> String {
    let reach =
        if asked == Period::ALWAYS { "" } else { " A run is counted whole, even if it reaches outside that time." };
    format!(
        "A line with a count shows the last of its events, which may be of several processes of one program.{reach}"
    )
}

pub fn no_match(miss: &Miss, coverage: &Coverage) -> String {
    let Some(subject) = &miss.query.subject else { return String::new() };
    let when = if miss.query.period == Period::ALWAYS { "" } else { " in the time asked about" };
    let mut text = match miss.is_alive {
        true => format!("a process {subject} is running now"),
        false => format!("there is no living process {subject}"),
    };
    if hides_answers(coverage) {
        text += &format!(", and whether anything happened to one{when} is not known: the record has gaps");
    } else if coverage.period.is_some() {
        text += &format!(", and nothing was recorded about one{when}\n{}", left_out(miss.kept));
    }
    if !miss.near.is_empty() {
        text += &format!("\nThese names come close: {}", miss.near.join(", "));
    }
    if let (Some((pid, when)), Subject::Name(_)) = (miss.unstarted, subject) {
        text += &format!(
            "\nIt may never have started. At {when} a script lost a race: it exited, and its fork was hung up before \
             it could run a program. See `hup-trace why {pid}`."
        );
    }
    text
}

pub fn damaged(answers: u64) -> String {
    format!("warning: passed over {}", count(answers, "damaged answer"))
}

/// Where nothing is watching.
pub fn be_ready(is_root: bool) -> String {
    let ways =
        "  sudo systemctl enable --now hup-trace\n  sudo hup-trace watch --history DIR    # and ask with --from DIR";
    if is_root {
        return format!("to be ready next time, leave one of these running:\n{ways}");
    }
    format!(
        "to be ready next time, you or an administrator must leave one of these running:\n{ways}\n\
         Until then, `hup-trace inspect` tells what a close would do, and needs no privilege."
    )
}
