//! The text report of `why`.

use std::io;

use super::{
    Page,
    Tone::{Faint, Plain, Strong, Warning},
    text, words,
};
use crate::{
    analysis::{
        Basis,
        answers::{Answer, Condition},
    },
    trace::SECOND,
};

/// Beyond this many matches, each gets a line.
const IN_FULL: usize = 3;
/// How many lines a list may have.
const LISTED: usize = 10;

/// `now` is in nanoseconds since 1970.
pub fn write(page: &mut Page, answers: &[Answer], now: u64) -> io::Result<()> {
    let (first, rest) = answers.split_at(answers.len().min(if page.style.verbose { usize::MAX } else { IN_FULL }));
    for (index, answer) in first.iter().enumerate() {
        if index > 0 {
            page.gap()?;
            page.line(&[(Faint, &"─".repeat(super::page::WIDTH))])?;
        }
        in_full(page, answer, now)?;
    }
    list(page, "other matches", &Vec::from_iter(rest), usize::MAX, now)?;
    page.flush()
}

/// `period` is the time that the recordings were searched for, if any could be.
pub fn overview(page: &mut Page, answers: &[Answer], period: Option<&str>, now: u64) -> io::Result<()> {
    let (lost, living): (Vec<_>, Vec<_>) = answers.iter().partition(|it| matches!(it.condition, Condition::Dead(..)));
    let (stopped, left): (Vec<_>, Vec<_>) = living.iter().partition(|it| matches!(it.condition, Condition::Stopped(_)));
    let most = if page.style.verbose { usize::MAX } else { LISTED };
    if let Some(period) = period.filter(|_| lost.is_empty()) {
        page.indented(0, Plain, &format!("No loss to a closing terminal is recorded {period}."))?;
    }
    if living.is_empty() {
        page.indented(0, Plain, "No process is stopped, or left over from a terminal.")?;
    }
    list(page, &format!("lost to a close {}", period.unwrap_or_default()), &lost, most, now)?;
    list(page, "stopped now", &stopped, most, now)?;
    list(page, "left over now", &left, most, now)?;
    if !answers.is_empty() {
        page.gap()?;
        page.indented(0, Faint, "`hup-trace why PID` tells more, and what to do.")?;
    }
    page.flush()
}

fn list(page: &mut Page, title: &str, answers: &[&Answer], most: usize, now: u64) -> io::Result<()> {
    if answers.is_empty() {
        return Ok(());
    }
    page.gap()?;
    page.indented(0, Strong, title)?;
    for answer in answers.iter().take(most) {
        let when = answer.when.map(|when| format!("{}: ", ago(when, now))).unwrap_or_default();
        page.hanging((Faint, "- "), Plain, &(when + &words::headline(answer)))?;
    }
    match answers.len().saturating_sub(most) {
        0 => Ok(()),
        more => page.indented(2, Faint, &format!("… and {more} more; --verbose shows all")),
    }
}

fn ago(when: u64, now: u64) -> String {
    format!("{} ago", words::roughly(now.saturating_sub(when)))
}

fn in_full(page: &mut Page, answer: &Answer, now: u64) -> io::Result<()> {
    page.indented(0, Strong, &words::headline(answer))?;
    if let Some(command) = answer.process.command() {
        page.hanging((Faint, "  $ "), Faint, command)?;
    }
    let on = answer.process.has_terminal().then(|| format!(", on {}", answer.process.tty));
    page.indented(2, Faint, &(words::surroundings(&answer.process) + &on.unwrap_or_default()))?;

    page.gap()?;
    let mut dated = None;
    for point in words::chain(answer) {
        if let Some(when) = point.when.filter(|&when| dated.is_none_or(|last: u64| when.saturating_sub(last) >= SECOND))
        {
            let clock = words::wall_clock(when, 0).replace('T', " ");
            page.line(&[(Faint, &format!("{} UTC, {}", clock.split('.').next().unwrap_or_default(), ago(when, now)))])?;
            dated = Some(when);
        }
        let lead = if point.basis == Basis::Inferred { (Warning, "  inferred  ") } else { (Faint, "  seen      ") };
        page.hanging(lead, Plain, &point.text)?;
    }
    page.gap()?;
    answer.notes.iter().try_for_each(|note| page.indented(0, Plain, &words::note(note)))?;
    page.gap()?;
    answer.remedies.iter().try_for_each(|remedy| text::remedy(page, remedy))
}
