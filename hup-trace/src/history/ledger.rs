//! The ledger, coverage.jsonl: a heading, the spans, and a seal for each user.
//!
//! Its lines are padded to one length and overwritten in place, so that a full disk cannot keep it from saying that
//! the disk is full, and no crash can leave half a line.

use std::{
    collections::BTreeMap,
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::{FileExt, PermissionsExt},
    path::Path,
};

use anyhow::Result;

use super::{
    coverage::Span,
    folder::{self, Stamp},
    format::{self, Heading, Seal, TooNew, line_of},
};
use crate::{failure::tell, trace::Moment};

/// It divides a page, so no line lies on two.
const LINE: u64 = 256;
const FEWEST: u64 = 16;
const MOST: u64 = 2048;

#[derive(Default)]
pub struct Contents {
    pub heading: Heading,
    /// In their order.
    pub spans: Vec<Span>,
    pub seals: BTreeMap<u32, Seal>,
    /// How many lines the file has, blank ones too.
    lines: u64,
}

impl Contents {
    pub fn read(file: File) -> Result<Self> {
        let (heading, mut lines) = format::open(file)?;
        let mut contents = Self { heading, ..Self::default() };
        while lines.advance()? {
            // A damaged span leaves a gap, which is the truth.
            if let Ok(span) = serde_json::from_slice(&lines.line) {
                contents.spans.push(span);
            } else if let Ok(seal) = serde_json::from_slice::<Seal>(&lines.line) {
                contents.seals.insert(seal.uid, seal);
            }
        }
        contents.lines = lines.count.saturating_sub(1);
        contents.spans.sort_by_key(|span| span.number);
        // Without a user's seal, the loss of their file would not show.
        if contents.seals.len() < contents.heading.seals {
            contents.spans.clear();
        }
        Ok(contents)
    }
}

/// It holds all its lines in memory too, so that it can write the file anew.
pub struct Ledger {
    heading: Heading,
    /// A span's place is its number, counted round. So when all are in use, the oldest span gives way.
    spans: Vec<Option<Span>>,
    seals: Vec<Seal>,
    last_number: u64,
    /// `None` until the disk has had room for it.
    file: Option<(File, Stamp)>,
}

impl Ledger {
    /// A new one takes about `room` bytes. Nothing is written until [`Ledger::restore`].
    pub fn read(folder: &Path, host: &str, now: Moment, room: u64) -> Result<Self> {
        let found = folder::with_gzip(folder.join(folder::LEDGER)).into_iter().find_map(|path| File::open(path).ok());
        let Contents { heading, spans, seals, lines } = match found.map(Contents::read).transpose() {
            Err(error) if error.is::<TooNew>() => return Err(error),
            Err(error) => {
                tell(format_args!(
                    "warning: {} is damaged, so the earlier coverage is lost: {error:#}",
                    folder::LEDGER
                ));
                Contents::default()
            }
            Ok(contents) => contents.unwrap_or_default(),
        };
        let lines = if spans.is_empty() { room / LINE } else { lines.saturating_sub(seals.len() as u64) };
        let mut ledger = Self {
            heading: Heading {
                host: host.chars().filter(char::is_ascii_graphic).take(64).collect(),
                began: if spans.is_empty() { now } else { heading.began },
                seals: seals.len(),
                ..Heading::default()
            },
            spans: vec![None; lines.clamp(FEWEST, MOST) as usize - 1],
            seals: seals.into_values().collect(),
            last_number: 0,
            file: None,
        };
        for span in spans {
            ledger.remember(span);
        }
        Ok(ledger)
    }

    /// Whether the file that it writes to is still the one that readers find.
    pub fn is_in_place(&self, folder: &Path) -> bool {
        self.file.as_ref().is_some_and(|(_, stamp)| Stamp::of(&folder.join(folder::LEDGER)) == Some(*stamp))
    }

    /// Writes the whole file.
    pub fn restore(&mut self, folder: &Path) -> io::Result<()> {
        let path = folder.join(folder::LEDGER);
        let spans = self.spans.iter().map(|span| span.as_ref().map(line_of).unwrap_or_default());
        let lines = [self.heading.line()].into_iter().chain(spans).chain(self.seals.iter().map(line_of));
        let text: Vec<u8> = lines.flat_map(padded).collect();
        let replace = || {
            let mut file = folder::create_anew(&folder::replacement_of(&path))?;
            file.set_permissions(Permissions::from_mode(0o644))?;
            file.write_all(&text)?;
            file.sync_data()?;
            fs::rename(folder::replacement_of(&path), &path)?;
            Ok(file)
        };
        let file = match replace() {
            // On a full disk, only the old file's own blocks can be had.
            Err(error) if folder::is_full(&error) && path.metadata().is_ok_and(|old| old.len() == self.size()) => {
                let file = folder::create(&path)?;
                file.write_all_at(&text, 0)?;
                file
            }
            replaced => replaced?,
        };
        self.file = Stamp::of(&path).map(|stamp| (file, stamp));
        Ok(())
    }

    pub fn next_number(&self) -> u64 {
        self.last_number.saturating_add(1)
    }

    fn remember(&mut self, span: Span) -> usize {
        let place = (span.number % self.spans.len() as u64) as usize;
        self.last_number = span.number;
        self.spans[place] = Some(span);
        place
    }

    pub fn write_span(&mut self, span: &Span) -> io::Result<()> {
        let place = self.remember(span.clone());
        self.write_line(1 + place, line_of(span))
    }

    pub fn seals(&self) -> &[Seal] {
        &self.seals
    }

    pub fn write_seal(&mut self, seal: Seal) -> io::Result<()> {
        let known = self.seals.iter().position(|known| known.uid == seal.uid);
        if known.is_some_and(|place| self.seals[place] == seal) {
            return Ok(());
        }
        self.write_line(1 + self.spans.len() + known.unwrap_or(self.seals.len()), line_of(&seal))?;
        if let Some(place) = known {
            self.seals[place] = seal;
            return Ok(());
        }
        self.seals.push(seal);
        self.heading.seals = self.seals.len();
        let size = self.size();
        if let Some((_, stamp)) = &mut self.file {
            stamp.length = size;
        }
        self.write_line(0, self.heading.line())
    }

    pub fn size(&self) -> u64 {
        (1 + self.spans.len() + self.seals.len()) as u64 * LINE
    }

    fn write_line(&self, index: usize, line: Vec<u8>) -> io::Result<()> {
        let (file, _) = self.file.as_ref().ok_or(io::Error::from_raw_os_error(libc::ENOSPC))?;
        file.write_all_at(&padded(line), index as u64 * LINE)
    }
}

fn padded(mut line: Vec<u8>) -> Vec<u8> {
    line.pop();
    line.resize(LINE as usize - 1, b' ');
    line.push(b'\n');
    line
}
