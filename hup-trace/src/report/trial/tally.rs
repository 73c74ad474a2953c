//! What the two tables of `try` share.

use std::io;

use crate::{
    analysis::trial::Round,
    checks::Check,
    report::{
        Page, Style,
        Tone::{Faint, Strong},
        text, words,
    },
};

/// More processes than this in one list are folded into a count.
const ROWS: usize = 20;

/// The rounds of one command line.
pub struct Tally<'a> {
    pub line: &'a str,
    pub shell: &'a str,
    pub kernel: &'a str,
    pub rounds: &'a [Round],
    pub check: Option<&'a Check>,
    pub offers_fix: bool,
}

pub(super) fn most_rows(style: Style) -> usize {
    if style.verbose { usize::MAX } else { ROWS }
}

impl Tally<'_> {
    pub(super) fn begin(&self, style: Style) -> io::Result<Page> {
        let mut page = Page::new(style);
        page.hanging((Strong, "try: "), Strong, self.line)?;
        page.indented(0, Faint, &words::on_linux(self.shell, self.kernel))?;
        page.gap()?;
        Ok(page)
    }

    pub(super) fn by_ending(&self) -> impl Iterator<Item = &[Round]> {
        self.rounds.chunk_by(|one, other| one.end == other.end)
    }

    pub(super) fn is_untraced(&self) -> bool {
        self.rounds.iter().any(|round| round.untraced)
    }

    pub(super) fn count(&self, test: impl Fn(&Round) -> bool) -> usize {
        self.rounds.iter().filter(|round| test(round)).count()
    }

    pub(super) fn print_time_watched(&self, page: &mut Page) -> io::Result<()> {
        let fates = self.rounds.iter().flat_map(|round| &round.fates);
        let Some(watched) = super::words::time_watched(fates) else { return Ok(()) };
        page.indented(0, Faint, &format!("What lived on was watched for up to {watched} after the end."))
    }

    pub(super) fn finish(&self, mut page: Page) -> io::Result<()> {
        if self.is_untraced() {
            page.indented(0, Faint, super::words::UNCHECKED)?;
        }
        if let Some(check) = self.check {
            page.gap()?;
            text::check(&mut page, check, 0)?;
        }
        page.flush()
    }
}
