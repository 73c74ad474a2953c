//! The lines of a recording, and the numbers by which a missing one is noticed.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, Result, ensure};
use memchr::{memchr, memmem};

pub const MAX_LINE: usize = 1 << 20;

pub struct Lines<R> {
    input: BufReader<R>,
    pub line: Vec<u8>,
    /// How many lines have been read, and how many bytes.
    pub count: u64,
    pub offset: u64,
    /// The input is compressed, and stopped before its end.
    pub ended_early: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        let input = BufReader::with_capacity(1 << 16, input);
        Self { input, line: Vec::new(), count: 0, offset: 0, ended_early: false }
    }

    /// Moves to the next line that is not blank.
    pub fn advance(&mut self) -> Result<bool> {
        let start = self.offset;
        while self.advance_by_one()? {
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
            ensure!(self.offset - start <= MAX_LINE as u64, "over 1 MiB of it is blank, which no recording is");
        }
        Ok(false)
    }

    pub fn advance_by_one(&mut self) -> Result<bool> {
        self.line.clear();
        self.count += 1;
        if !self.ended_early {
            match self.read_line() {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => self.ended_early = true,
                read => drop(read.context("cannot read it")?),
            }
        }
        self.offset += self.line.len() as u64;
        let length = self.line.len() - usize::from(self.line.ends_with(b"\n"));
        ensure!(length - usize::from(self.line.ends_with(b"\r\n")) <= MAX_LINE, TooLong(self.count));
        Ok(!self.line.is_empty())
    }

    /// As `read_until`, whose search is several times slower. It gives up once the line is too long.
    fn read_line(&mut self) -> io::Result<()> {
        while self.line.len() < MAX_LINE + 2 && !self.line.ends_with(b"\n") {
            let buffer = match self.input.fill_buf() {
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            let length = memchr(b'\n', buffer).map_or(buffer.len(), |end| end + 1);
            self.line.extend_from_slice(&buffer[..length]);
            self.input.consume(length);
        }
        Ok(())
    }

    pub fn only_blanks_follow(&mut self) -> bool {
        let mut rest = Vec::new();
        let read = self.input.by_ref().take(4096).read_to_end(&mut rest);
        let whole = read.err().is_none_or(|error| error.kind() == io::ErrorKind::UnexpectedEof);
        whole && rest.len() < 4096 && rest.trim_ascii().is_empty()
    }
}

#[derive(Debug)]
pub struct TooLong(u64);

impl std::fmt::Display for TooLong {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "line {} is too long: over 1 MiB, which no line of a recording is", self.0)
    }
}

/// The number at the start of `text`, and what follows it.
pub fn leading_number(text: &[u8]) -> Option<(u64, &[u8])> {
    let text = text.trim_ascii_start();
    let (mut number, mut length) = (0_u64, 0);
    while let Some(digit @ b'0'..=b'9') = text.get(length) {
        (number, length) = (number.wrapping_mul(10).wrapping_add((digit - b'0').into()), length + 1);
    }
    (length > 0).then(|| (number, &text[length..]))
}

/// A fact's "n". The writer puts it first, but a tool that sorts keys moves it.
pub fn number_of(line: &[u8]) -> Option<u64> {
    const KEY: &[u8] = br#""n":"#;
    let first = line.iter().position(|&byte| byte == b':').and_then(|colon| line.get(colon + 2..)?.strip_prefix(KEY));
    let value = first.or_else(|| Some(&line[memmem::find(line, KEY)? + KEY.len()..]))?;
    leading_number(value).map(|(number, _)| number)
}

/// The number of the last fact that was read.
#[derive(Clone, Copy, Default)]
pub struct Numbering(pub u64);

impl Numbering {
    /// Moves on to a fact, and returns how many are missing before it.
    pub fn step(&mut self, number: Option<u64>) -> u64 {
        let expected = self.0.saturating_add(1);
        self.0 = number.unwrap_or(expected);
        self.0.saturating_sub(expected)
    }
}
