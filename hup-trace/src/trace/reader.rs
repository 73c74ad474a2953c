//! Reads a recording, however it was re-saved.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::Value;

use super::{FORMAT, Fact, Header};
use crate::encoding;

const MAX_LINE: usize = 1 << 20;

pub struct Reader {
    input: BufReader<Box<dyn Read + Send>>,
    line: Vec<u8>,
    number: u64,
    /// The number of a last line that was cut off, once it has been reached.
    pub cut_off: Option<u64>,
}

impl Reader {
    pub fn open(input: impl Read + Send + 'static) -> Result<(Header, Self)> {
        let input = BufReader::with_capacity(1 << 16, encoding::to_utf8(input)?);
        let mut reader = Self { input, line: Vec::new(), number: 0, cut_off: None };
        ensure!(reader.next_line()?, "the file is empty, so it is not a recording");
        Ok((header(&reader.line)?, reader))
    }

    pub fn next_fact(&mut self) -> Result<Option<Fact>> {
        if !self.next_line()? {
            return Ok(None);
        }
        let error = match str::from_utf8(&self.line) {
            Ok(text) => match serde_json::from_str(text) {
                Ok(fact) => return Ok(Some(fact)),
                Err(error) => anyhow!(error),
            },
            Err(error) => anyhow!(error),
        };
        let parses = serde_json::from_slice::<Value>(&self.line).is_ok();
        // An editor may have added a newline after the cut.
        if !parses && self.only_blanks_follow()? {
            self.cut_off = Some(self.number);
            return Ok(None);
        }
        if header(&self.line).is_ok() {
            bail!("line {} starts another recording; explain one at a time", self.number);
        }
        let cause = error.to_string().replace(" at line 1 column", " at column");
        bail!("line {} is damaged: {cause}", self.number)
    }

    pub fn line_length(&self) -> usize {
        self.line.len()
    }

    /// Moves to the next line that is not blank.
    fn next_line(&mut self) -> Result<bool> {
        loop {
            self.line.clear();
            self.number += 1;
            let mut limited = self.input.by_ref().take(MAX_LINE as u64 + 2);
            if limited.read_until(b'\n', &mut self.line).context("cannot read it")? == 0 {
                return Ok(false);
            }
            let length = self.line.len() - usize::from(self.line.ends_with(b"\n"));
            let length = length - usize::from(self.line.ends_with(b"\r\n"));
            ensure!(
                length <= MAX_LINE,
                "line {} is too long: over 1 MiB, which no line of a recording is",
                self.number
            );
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
    }

    fn only_blanks_follow(&mut self) -> io::Result<bool> {
        let mut rest = Vec::new();
        self.input.by_ref().take(4096).read_to_end(&mut rest)?;
        Ok(rest.len() < 4096 && rest.trim_ascii().is_empty())
    }
}

fn header(line: &[u8]) -> Result<Header> {
    let Ok(mut first) = serde_json::from_slice::<Value>(line) else {
        if line.starts_with(br#"{"recording""#) {
            bail!("the recording is cut off or damaged in its header, the first line");
        }
        bail!("not a hup-trace recording: its first line is not JSON");
    };
    let Some(header) = first.get_mut("recording").map(Value::take) else {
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
        Some(_) => serde_json::from_value(header).context("the recording's header is damaged"),
    }
}
