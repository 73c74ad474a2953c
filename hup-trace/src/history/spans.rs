//! The file of spans. Its lines are padded to one length and overwritten in place, so that a full disk cannot keep
//! it from saying that the disk is full, and no crash can leave half of one.

use std::{
    fs::{File, Permissions},
    io,
    os::unix::fs::{FileExt, PermissionsExt},
    path::Path,
};

use anyhow::Result;

use super::{
    coverage::Span,
    folder,
    format::{self, Heading},
};
use crate::trace::Moment;

/// It divides a page, so no line lies on two.
const LINE: u64 = 256;
const FEWEST: u64 = 16;
const MOST: u64 = 2048;

/// When all its lines are in use, the oldest span gives way.
pub struct SpanFile {
    file: File,
    capacity: u64,
    pub last_number: u64,
}

/// The spans in their order.
pub fn read(file: File) -> Result<(Heading, Vec<Span>)> {
    let (heading, mut lines) = format::open(file)?;
    let mut spans: Vec<Span> = Vec::new();
    while lines.advance()? {
        // A damaged one leaves a gap, which is the truth.
        spans.extend(serde_json::from_slice(&lines.line).ok());
    }
    spans.sort_by_key(|span| span.number);
    Ok((heading, spans))
}

impl SpanFile {
    /// A new one takes about `room` bytes.
    pub fn open(folder: &Path, host: &str, now: Moment, room: u64) -> Result<Self> {
        let path = folder.join(folder::SPANS);
        let file = folder::create(&path)?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        let (mut heading, spans) = read(File::open(&path)?)?;
        if spans.is_empty() {
            heading.began = now;
        }
        heading.host = host.chars().filter(char::is_ascii_graphic).take(64).collect();

        let present = file.metadata()?.len() / LINE;
        let lines = if spans.is_empty() { (room / LINE).clamp(FEWEST, MOST) } else { present.max(FEWEST) };
        let opened = Self { file, capacity: lines - 1, last_number: spans.last().map_or(0, |last| last.number) };
        opened.write_line(0, heading.line())?;
        let blanks: Vec<u8> = (present.max(1)..lines).flat_map(|_| padded(Vec::new())).collect();
        opened.file.write_all_at(&blanks, present.max(1) * LINE)?;
        Ok(opened)
    }

    pub fn write(&mut self, span: &Span) -> io::Result<()> {
        self.last_number = span.number;
        self.write_line(1 + span.number % self.capacity, format::line_of(span))
    }

    pub fn size(&self) -> u64 {
        (self.capacity + 1) * LINE
    }

    fn write_line(&self, index: u64, line: Vec<u8>) -> io::Result<()> {
        self.file.write_all_at(&padded(line), index * LINE)
    }
}

fn padded(mut line: Vec<u8>) -> Vec<u8> {
    line.pop();
    line.resize(LINE as usize - 1, b' ');
    line.push(b'\n');
    line
}
