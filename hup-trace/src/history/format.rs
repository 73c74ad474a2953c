//! The lines of a history's files.

use std::{collections::BTreeMap, fs::File, hash::Hasher, io::Read};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Deserializer;
use siphasher::sip::SipHasher13;

use super::coverage::{GapKind, Period};
use crate::{
    analysis::account::{Label, Weight},
    encoding, printable,
    trace::{Lines, Moment, is_default},
};

/// The version that this release writes, and the newest that it reads.
pub const FORMAT: u32 = 2;
const MAX_MISSING: usize = 16;

/// The first line of each file, under the key `history`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Heading {
    /// 0 for an empty file.
    pub format: u32,
    /// In the ledger: the machine, when the history was begun, and how many seals follow the spans.
    #[serde(skip_serializing_if = "is_default")]
    pub host: String,
    #[serde(skip_serializing_if = "is_default")]
    pub began: Moment,
    #[serde(skip_serializing_if = "is_default")]
    pub seals: usize,
    /// In a user's file: the secret of its seal, and how many lines it once had beyond those that follow.
    #[serde(skip_serializing_if = "is_default")]
    pub salt: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub removed: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub thinned: Thinned,
    /// The times for which answers were found to be lost.
    #[serde(skip_serializing_if = "is_default")]
    pub missing: Vec<(Period, GapKind)>,
}

/// What has been taken out of a user's file to make room.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Thinned {
    /// For each weight, the time of the latest answer that was dropped.
    pub dropped: BTreeMap<Weight, Moment>,
    /// The time of the latest event that is still counted, but whose own pid and time are no longer known.
    pub folded: Option<Moment>,
}

/// The ledger's witness to how many lines a user's file has had. Only who can read that file can tell the number.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Seal {
    pub uid: u32,
    pub digest: u64,
    /// The user's answers since this time could not be written.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unwritten: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
struct FirstLine {
    history: Heading,
}

impl Heading {
    pub fn line(&self) -> Vec<u8> {
        line_of(&FirstLine { history: Self { format: FORMAT, ..self.clone() } })
    }

    /// For the file with this heading, when `lines` follow it.
    pub fn digest(&self, lines: u64) -> u64 {
        self.digest_of_total(self.removed.saturating_add(lines))
    }

    fn digest_of_total(&self, total: u64) -> u64 {
        let mut hasher = SipHasher13::new_with_keys(self.salt, 0);
        hasher.write(&total.to_le_bytes());
        // Tools such as jq keep only 53 bits of a number.
        hasher.finish() >> 12
    }

    /// Whether the file has all the lines that it had when it was sealed. It may have gained more since.
    pub fn fits(&self, seal: &Seal, lines: u64) -> bool {
        (0..=lines).rev().any(|sealed| self.digest(sealed) == seal.digest)
    }

    pub fn note_missing(&mut self, period: Period, kind: GapKind) {
        self.missing.retain(|(known, _)| known.from < period.from || known.until > period.until);
        self.missing.push((period, kind));
        if self.missing.len() > MAX_MISSING {
            let (oldest, _) = self.missing.remove(0);
            let (next, _) = &mut self.missing[0];
            *next = Period { from: oldest.from.min(next.from), until: oldest.until.max(next.until) };
        }
    }
}

pub fn line_of(value: &impl Serialize) -> Vec<u8> {
    // These types have no map with keys that JSON lacks, which is the only way to fail.
    let mut line = printable::json(serde_json::to_string(value).unwrap_or_default()).into_bytes();
    line.push(b'\n');
    line
}

pub type FileLines = Lines<Box<dyn Read + Send>>;

/// A file that a later release wrote.
#[derive(Debug)]
pub struct TooNew(u32);

impl std::fmt::Display for TooNew {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let format = self.0;
        write!(
            f,
            "the history has format {format}, newer than the format {FORMAT} that this version reads; upgrade hup-trace"
        )
    }
}

/// Reads a file as far as its heading, however it was re-saved. An empty one is what a crash can leave.
pub fn open(file: File) -> Result<(Heading, FileLines)> {
    let mut lines = Lines::new(encoding::to_utf8(encoding::inflate(file)?)?);
    if !lines.advance()? || lines.line.iter().all(|&byte| byte == 0) {
        return Ok((Heading::default(), lines));
    }
    let first: FirstLine = serde_json::from_slice(&lines.line).ok().context("its first line is not a history's")?;
    ensure!(first.history.format <= FORMAT, TooNew(first.history.format));
    Ok((first.history, lines))
}

/// `None` if the line is damaged.
pub fn label_of(line: &[u8]) -> Option<Label> {
    #[derive(Deserialize)]
    struct Labelled {
        label: Label,
    }
    match line.strip_prefix(br#"{"label":"#) {
        Some(rest) if line.trim_ascii_end().ends_with(b"}") => {
            Label::deserialize(&mut Deserializer::from_slice(rest)).ok()
        }
        // A tool that sorts keys has moved it.
        _ => serde_json::from_slice::<Labelled>(line).ok().map(|line| line.label),
    }
}
