//! Reads one user's file, and finds out on the way whether anything is missing from it.

use std::{fs::File, path::Path};

use anyhow::Result;
use serde::de::IgnoredAny;

use super::{
    coverage::{GapKind, Period},
    format::{self, FileLines, Heading, Seal},
};
use crate::{
    analysis::account::Label,
    trace::{Moment, SECOND, Time},
};

/// No answer is written longer than this after the time that it bears.
const DELAY: Time = 60 * SECOND;

pub struct AnswersFile {
    uid: u32,
    pub heading: Heading,
    lines: FileLines,
    /// How many whole lines have been read after the heading, and how many of those were damaged.
    pub count: u64,
    pub damaged: u64,
    /// A damaged line may have been about any time until this.
    damaged_until: Option<Moment>,
    /// The file ends in half a line, or could not be read to its end.
    pub is_cut: bool,
}

impl AnswersFile {
    pub fn open(path: &Path, uid: u32) -> Result<Self> {
        let (heading, lines) = format::open(File::open(path)?)?;
        Ok(Self { uid, heading, lines, count: 0, damaged: 0, damaged_until: None, is_cut: false })
    }

    /// Moves on to the next answer.
    pub fn next_label(&mut self) -> Option<Label> {
        while self.next_line() {
            self.count += 1;
            let Some(label) = format::label_of(self.line()).filter(|label| label.uid == self.uid) else {
                self.damaged += 1;
                self.damaged_until = Some(Moment::FOR_EVER);
                continue;
            };
            if self.damaged_until == Some(Moment::FOR_EVER) {
                self.damaged_until = Some(label.time.plus(DELAY));
            }
            return Some(label);
        }
        None
    }

    fn next_line(&mut self) -> bool {
        match self.lines.advance() {
            // A last line that lacks its end is being written, or a crash has left it.
            Ok(true) if !self.line().ends_with(b"\n") => {
                self.is_cut = true;
                serde_json::from_slice::<IgnoredAny>(self.line()).is_ok()
            }
            Ok(has_line) => has_line,
            Err(_) => {
                self.is_cut = true;
                self.damaged_until = Some(Moment::FOR_EVER);
                false
            }
        }
    }

    pub fn line(&self) -> &[u8] {
        &self.lines.line
    }

    /// How many bytes have been read, as they are after gzip and UTF-16 are undone.
    pub fn offset(&self) -> u64 {
        self.lines.offset
    }

    /// Once it has been read to its end: the time until which answers may be missing, beyond what its heading says.
    pub fn missing_until(&self, seal: Option<&Seal>) -> Option<Moment> {
        let is_whole = match seal {
            Some(seal) => self.heading.fits(seal, self.count),
            // Format 1 has no seals.
            None => self.heading.format > 0 && !self.lines.ended_early,
        };
        if is_whole { self.damaged_until } else { Some(Moment::FOR_EVER) }
    }
}

pub fn all_until(until: Moment) -> (Period, GapKind) {
    (Period { from: Moment(0), until }, GapKind::Missing)
}
