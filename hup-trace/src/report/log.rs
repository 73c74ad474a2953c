//! The report of `log`: a line for each event, which is never wrapped, so that grep finds it whole.

use std::io;

use super::{
    Format, Page, Report, Style,
    Tone::{Faint, Plain, Strong},
    json::{Json, coverage::CoverageLine, event::EventLine},
    words::{self, Kept},
};
use crate::{
    history::{Answer, Coverage, Period},
    trace::{Header, Moment},
};

pub enum Log {
    Text { page: Page, is_empty: bool, has_count: bool },
    Json(Json),
}

impl Log {
    pub fn start(format: Format, style: Style, header: &Header) -> io::Result<Self> {
        if format == Format::Json {
            return Ok(Self::Json(Json::start(header)?));
        }
        Ok(Self::Text { page: Page::new(style), is_empty: true, has_count: false })
    }

    pub fn event(&mut self, event: &Answer) -> io::Result<()> {
        self.write(event, |page| {
            let text = words::event_in_a_line(event) + &words::how_often(&event.label);
            page.line(&[(Faint, &format!("{}  ", event.label.time)), (Plain, &text)])
        })
    }

    /// For the last of some alike events, whose label counts them all.
    pub fn group(&mut self, group: &Answer) -> io::Result<()> {
        self.write(group, |page| {
            let count = format!("{:>7}  ", group.label.repeats());
            let last = format!(" (last at {})", group.label.time);
            page.line(&[(Strong, &count), (Plain, &words::event_in_a_line(group)), (Faint, &last)])
        })
    }

    fn write(&mut self, event: &Answer, as_text: impl FnOnce(&mut Page) -> io::Result<()>) -> io::Result<()> {
        match self {
            Self::Json(json) => json.write(&EventLine::from(event)),
            Self::Text { page, is_empty, has_count } => {
                *is_empty = false;
                *has_count |= event.label.earlier > 0;
                as_text(page)
            }
        }
    }

    pub fn finish(
        self,
        coverage: &Coverage,
        asked: Period,
        now: Moment,
        kept: Kept,
        only_user: Option<u32>,
    ) -> io::Result<()> {
        match self {
            Self::Json(mut json) => {
                json.write(&CoverageLine::new(coverage, 0, &[]))?;
                json.finish()
            }
            Self::Text { mut page, is_empty, has_count } => {
                if is_empty && coverage.period.is_some() {
                    page.indented(0, Plain, "No such event is on record.")?;
                }
                page.gap()?;
                let mut limits = words::coverage(coverage, asked, now, page.style.verbose);
                if has_count {
                    limits.push(words::counts(asked));
                }
                if coverage.period.is_some() {
                    limits.push(words::left_out(kept).into());
                    limits.extend(only_user.map(|_| words::ONLY_OWN.into()));
                }
                limits.iter().try_for_each(|line| page.indented(0, Faint, line))?;
                page.flush()
            }
        }
    }
}
