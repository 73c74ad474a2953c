//! Reads a recording, however it was re-saved.

use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    FORMAT, Fact, Header, Time, is_default,
    lines::{Lines, Numbering, number_of},
};
use crate::encoding;

/// A file's place in its run, which its header holds beside the [`Header`] that the run shares.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Place {
    /// The number of the last fact in the file before.
    #[serde(skip_serializing_if = "is_default")]
    pub after: u64,
    /// How many of its first facts only sum up the files before.
    #[serde(skip_serializing_if = "is_default")]
    pub recap: u64,
}

pub struct Reader {
    pub(super) lines: Lines<Box<dyn Read + Send>>,
    pub(super) place: Place,
    pub(super) numbering: Numbering,
    numbered: bool,
    /// Facts that are missing, until there is a time to give their loss.
    pub(super) missing: u64,
    after_loss: Option<Fact>,
    pub(super) latest: Time,
    /// The number of a last line that was cut off, once it has been reached.
    pub cut_off: Option<u64>,
}

impl Reader {
    pub fn open(input: impl Read + Send + 'static) -> Result<(Header, Self)> {
        let mut lines = Lines::new(encoding::to_utf8(encoding::inflate(input)?)?);
        ensure!(lines.advance()?, "the file is empty, so it is not a recording");
        let (header, place) = header(&lines.line)?;
        let (numbering, numbered) = (Numbering(place.after), header.format > 1);
        Ok((header, Self { lines, place, numbering, numbered, missing: 0, after_loss: None, latest: 0, cut_off: None }))
    }

    /// A gap in the facts' numbers comes as a `Lost`.
    pub fn next_fact(&mut self) -> Result<Option<Fact>> {
        if self.after_loss.is_some() {
            return Ok(self.after_loss.take());
        }
        let fact = self.parse_line()?;
        let time = fact.as_ref().and_then(Fact::time);
        self.latest = self.latest.max(time.unwrap_or(0));
        if self.missing > 0 && (time.is_some() || fact.is_none()) {
            self.after_loss = fact;
            return Ok(Some(Fact::Lost { time: self.latest, count: std::mem::take(&mut self.missing), flood: false }));
        }
        Ok(fact)
    }

    fn parse_line(&mut self) -> Result<Option<Fact>> {
        if self.cut_off.is_some() || !self.lines.advance()? {
            self.cut_off = self.cut_off.or(self.lines.ended_early.then_some(self.lines.count));
            return Ok(None);
        }
        let (line, count) = (&self.lines.line, self.lines.count);
        let error = match str::from_utf8(line) {
            Ok(text) => match serde_json::from_str(text) {
                Ok(fact) => {
                    let missing = self.numbering.step(if self.numbered { number_of(line) } else { None });
                    self.missing = self.missing.saturating_add(missing);
                    return Ok(Some(fact));
                }
                Err(error) => anyhow!(error),
            },
            Err(error) => anyhow!(error),
        };
        if header(line).is_ok() {
            bail!("line {count} starts another recording; give each as a file of its own");
        }
        // An editor may have added a newline after the cut.
        if serde_json::from_slice::<Value>(line).is_err() && self.lines.only_blanks_follow() {
            self.cut_off = Some(count);
            return Ok(None);
        }
        let cause = error.to_string().replace(" at line 1 column", " at column");
        bail!("line {count} is damaged: {cause}")
    }

    pub fn line_length(&self) -> usize {
        self.lines.line.len()
    }
}

fn header(line: &[u8]) -> Result<(Header, Place)> {
    let Ok(mut first) = serde_json::from_slice::<Value>(line) else {
        if line.starts_with(br#"{"recording""#) {
            bail!("the recording is cut off or damaged in its header, the first line");
        }
        bail!("not a hup-trace recording: its first line is not JSON");
    };
    let Some(header) = first.get_mut("recording").map(Value::take) else {
        if first.get("history").is_some() {
            bail!("this is a part of a history, not a recording; give the history's folder to `hup-trace why --from`");
        }
        if first["type"] == "header" {
            bail!("this is a --json report, not a recording; make a recording with -o FILE");
        }
        bail!("not a hup-trace recording: its first line is not a recording's header");
    };
    match header["format"].as_u64() {
        None | Some(0) => bail!("not a hup-trace recording: its header has no format version"),
        Some(format) if format > FORMAT.into() => bail!(
            "the recording has format {format}, newer than the format {FORMAT} that this \
             version reads; upgrade hup-trace"
        ),
        Some(_) => Header::deserialize(&header)
            .and_then(|shared| Ok((shared, Place::deserialize(&header)?)))
            .context("the recording's header is damaged"),
    }
}
