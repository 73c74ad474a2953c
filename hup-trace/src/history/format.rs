//! The lines of a history's files.

use std::{collections::BTreeMap, fs::File, io::Read};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use serde_json::Deserializer;

use super::answer::Label;
use crate::{
    analysis::answers::Weight,
    encoding, printable,
    trace::{Lines, Moment, is_default},
};

/// The version that this release writes, and the newest that it reads.
const FORMAT: u32 = 1;

/// The first line of each file, under the key `history`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Heading {
    format: u32,
    /// Only in the file of spans: the machine, and when the history was begun.
    #[serde(skip_serializing_if = "is_default")]
    pub host: String,
    #[serde(skip_serializing_if = "is_default")]
    pub began: Moment,
    /// Only in a user's file.
    #[serde(skip_serializing_if = "is_default")]
    pub thinned: Thinned,
}

/// What has been taken out of a user's file to make room.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Thinned {
    /// For each weight, the time of the latest answer that was dropped.
    pub dropped: BTreeMap<Weight, Moment>,
    /// The time of the latest death that is still counted, but whose pid is no longer known.
    pub folded: Option<Moment>,
}

#[derive(Serialize, Deserialize)]
struct FirstLine {
    history: Heading,
}

impl Heading {
    pub fn line(&self) -> Vec<u8> {
        line_of(&FirstLine { history: Self { format: FORMAT, ..self.clone() } })
    }
}

pub fn line_of(value: &impl Serialize) -> Vec<u8> {
    // These types have no map with keys that JSON lacks, which is the only way to fail.
    let mut line = printable::json(serde_json::to_string(value).unwrap_or_default()).into_bytes();
    line.push(b'\n');
    line
}

pub type FileLines = Lines<Box<dyn Read + Send>>;

/// Reads a file as far as its heading, however it was re-saved. An empty one is what a crash can leave.
pub fn open(file: File) -> Result<(Heading, FileLines)> {
    let mut lines = Lines::new(encoding::to_utf8(encoding::inflate(file)?)?);
    if !lines.advance()? || lines.line.iter().all(|&byte| byte == 0) {
        return Ok((Heading::default(), lines));
    }
    let first: FirstLine = serde_json::from_slice(&lines.line).ok().context("its first line is not a history's")?;
    let format = first.history.format;
    if format > FORMAT {
        bail!(
            "the history has format {format}, newer than the format {FORMAT} that this version reads; upgrade hup-trace"
        );
    }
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
