//! `why`, for a terminal.

use std::io;

use super::layout::{Block, Layout};
use crate::{
    analysis::Basis,
    report::{
        Page,
        Tone::{Faint, Plain, Strong, Warning},
        page::WIDTH,
        text, words,
    },
    trace::{Moment, SECOND},
};

pub fn write(page: &mut Page, layout: &Layout) -> io::Result<()> {
    for (index, block) in layout.in_full.iter().enumerate() {
        if index > 0 {
            page.gap()?;
            page.line(&[(Faint, &"─".repeat(WIDTH))])?;
        }
        in_full(page, block, layout.now)?;
    }
    for list in &layout.lists {
        page.gap()?;
        page.indented(0, Strong, list.title)?;
        for (_, line) in &list.lines {
            page.hanging((Faint, "- "), Plain, line)?;
        }
    }
    for section in &layout.logged {
        page.gap()?;
        page.indented(0, Strong, section.title)?;
        for logged in section.found {
            page.hanging((Faint, "- "), Plain, &words::logged_summary(logged))?;
            for line in super::logged::grounds(logged, layout.now) {
                page.indented(2, Faint, &line)?;
            }
        }
    }
    page.gap()?;
    for line in &layout.all_clear {
        page.indented(0, Plain, line)?;
    }
    page.gap()?;
    if !layout.lists.is_empty() {
        page.indented(0, Faint, "`hup-trace why PID` tells more, and what to do.")?;
    }
    for line in &layout.limits {
        page.indented(0, Faint, line)?;
    }
    page.flush()
}

fn in_full(page: &mut Page, block: &Block, now: Moment) -> io::Result<()> {
    let answer = &block.lead;
    page.indented(0, Strong, &answer.summary)?;
    if let Some(command) = answer.command() {
        page.hanging((Faint, "  $ "), Faint, command)?;
    }
    page.indented(2, Faint, &block.particulars)?;

    page.gap()?;
    let mut dated: Option<Moment> = None;
    for point in &block.timeline {
        if let Some(when) = point.when
            && dated.is_none_or(|last| when.since(last) >= SECOND)
        {
            page.line(&[(Faint, &format!("{when}, {}", words::ago(when, now)))])?;
            dated = Some(when);
        }
        let lead = if point.basis == Basis::Inferred { (Warning, "  inferred  ") } else { (Faint, "  seen      ") };
        page.hanging(lead, Plain, &point.text)?;
    }

    page.gap()?;
    for (label, text) in words::behind_it(answer) {
        page.hanging((Faint, &format!("{label:<12}")), Plain, &text)?;
    }
    page.gap()?;
    for note in &answer.notes {
        page.indented(0, Plain, note)?;
    }
    if !block.members.is_empty() {
        page.gap()?;
        page.indented(0, Faint, "in the same job:")?;
        for member in &block.members {
            page.hanging((Faint, "- "), Plain, member)?;
        }
    }
    page.gap()?;
    answer.remedies.iter().try_for_each(|remedy| text::remedy(page, remedy))
}
