//! One pass over a run's files, which notes for each small block of lines what it is about.

use std::{
    fs::File,
    io::{self, BufWriter, Read, Write},
    os::unix::fs::FileExt,
    sync::{Mutex, PoisonError},
    thread,
};

use anyhow::{Context, Result, anyhow, ensure};
use memchr::{memchr_iter, memmem::Finder};

use super::keys::{Key, Kind, keys_of};
use crate::trace::{
    archive::{Part, Seam, Source, Unread, name_of},
    lines::{Lines, Numbering, TooLong, number_of},
};

const BLOCK: u64 = 16 << 10;
/// The share of a file that a thread takes at a time.
const STRETCH: u64 = 4 << 20;
const MAX_THREADS: usize = 4;

pub struct Index {
    pub files: Vec<PlainFile>,
    pub blocks: Vec<Block>,
    /// A key's hash above the number of a block that has it, sorted.
    entries: Vec<u64>,
    pub numbered: bool,
}

/// A file as UTF-8, in which any line can be read at once.
pub struct PlainFile {
    pub name: String,
    pub seam: Seam,
    file: File,
    /// Where its facts begin and end.
    span: (u64, u64),
}

#[derive(Default)]
pub struct Block {
    pub file: usize,
    offset: u64,
    length: usize,
    pub lines: u64,
    /// If its facts are numbered: the number that the first has or would have, and the last.
    pub numbers: Option<(u64, u64)>,
    /// It holds a gap, a damaged line or a fact that bears on every process.
    pub general: bool,
    /// It holds one of the texts that were looked for.
    pub has_text: bool,
}

impl Index {
    pub fn build(parts: Vec<Part>, numbered: bool, texts: &[Finder], unread: &mut Vec<Unread>) -> Self {
        let mut files = Vec::new();
        for (name, (file, error)) in in_parallel(parts, |part| (name_of(&part.path), PlainFile::of(part))) {
            unread.extend(error.map(|error| Unread { name, error }));
            files.extend(file);
        }
        let stretches = files.iter().enumerate().flat_map(|(number, file)| {
            (file.span.0..file.span.1).step_by(STRETCH as usize).map(move |start| (number, start))
        });
        let scans = in_parallel(stretches.collect(), |(number, start)| {
            let mut scan = Scan::default();
            let error = scan.read(&files[number], number, start, numbered, texts).err();
            (number, scan, error)
        });
        let (mut blocks, mut entries, mut broken) = (Vec::new(), Vec::new(), None);
        entries.reserve_exact(scans.iter().map(|(_, scan, _)| scan.entries.len()).sum());
        for (number, scan, error) in scans {
            if broken != Some(number) {
                entries.extend(scan.entries.iter().map(|entry| entry + blocks.len() as u64));
                blocks.extend(scan.blocks);
                broken = error.is_some().then_some(number);
                unread.extend(error.map(|error| Unread { name: files[number].name.clone(), error }));
            }
        }
        entries.sort_unstable();
        Self { files, blocks, entries, numbered }
    }

    /// The blocks that may have this key, in order.
    pub fn blocks_with(&self, key: Key) -> Vec<usize> {
        let hash = hash(key);
        let from = &self.entries[self.entries.partition_point(|&entry| entry < hash)..];
        let mut blocks: Vec<_> =
            from.iter().take_while(|&entry| entry >> 32 == hash >> 32).map(|&entry| entry as u32 as usize).collect();
        blocks.dedup();
        blocks
    }

    pub fn read(&self, block: usize) -> io::Result<Vec<u8>> {
        let Block { file, offset, length, .. } = self.blocks[block];
        let mut bytes = vec![0; length];
        self.files[file].file.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }
}

/// The lines of a block that are not blank, each with its offset.
pub fn lines_of(block: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = 0;
    let lines = memchr_iter(b'\n', block).chain([block.len()]).map(move |end| {
        let start = std::mem::replace(&mut start, end + 1);
        (start, block[start..end].trim_ascii())
    });
    lines.filter(|(_, line)| !line.is_empty())
}

fn hash((topic, number): Key) -> u64 {
    (number ^ (topic as u64) << 56).wrapping_mul(0x9e37_79b9_7f4a_7c15) & !u64::from(u32::MAX)
}

impl PlainFile {
    /// What could be read, and why the rest could not.
    fn of(part: Part) -> (Option<Self>, Option<anyhow::Error>) {
        let (name, seam, mut problem) = (name_of(&part.path), part.seam, None);
        let attempt = || {
            let mut start = [0; 2];
            let plain = match &part.source {
                Source::File(file)
                    if file.read_exact_at(&mut start, 0).is_ok() && start[0] == b'{' && start[1] != 0 =>
                {
                    Some(file.try_clone()?)
                }
                _ => None,
            };
            let mut lines = part.source.read()?.lines;
            let (file, start) = match plain {
                Some(file) => (file, lines.offset),
                None => {
                    let file = tempfile::tempfile().context("cannot make a temporary file to unpack it into")?;
                    problem = unpack(&mut lines, &file).err();
                    (file, 0)
                }
            };
            anyhow::Ok(Self { name, seam, span: (start, file.metadata()?.len()), file })
        };
        match attempt() {
            Ok(file) => (Some(file), problem),
            Err(error) => (None, Some(error)),
        }
    }
}

fn unpack(lines: &mut Lines<impl Read>, file: &File) -> Result<()> {
    const FAILED: &str = "cannot unpack it into a temporary file";
    let mut output = BufWriter::with_capacity(1 << 16, file);
    while lines.advance()? {
        output.write_all(&lines.line).context(FAILED)?;
    }
    output.flush().context(FAILED)
}

struct ReadAt<'a>(&'a File, u64);

impl Read for ReadAt<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|&length| self.1 += length as u64)
    }
}

#[derive(Default)]
struct Scan {
    blocks: Vec<Block>,
    entries: Vec<u64>,
}

impl Scan {
    /// Takes the lines that begin within the stretch.
    fn read(&mut self, plain: &PlainFile, file: usize, start: u64, numbered: bool, texts: &[Finder]) -> Result<()> {
        let before = start - u64::from(start > plain.span.0);
        let mut lines = Lines::new(ReadAt(&plain.file, before).take(plain.span.1 - before));
        // Its number would count from the stretch, and mislead.
        let unnumbered = |error: anyhow::Error| match error.is::<TooLong>() {
            true => anyhow!("a line is too long: over 1 MiB, which no line of a recording is"),
            false => error,
        };
        if before < start {
            lines.advance_by_one().map_err(unnumbered)?;
        }
        let mut recent = [u64::MAX; 64];
        while before + lines.offset < start + STRETCH && lines.advance_by_one().map_err(unnumbered)? {
            let line = &lines.line[..];
            let kind = Kind::of(line);
            ensure!(kind != Kind::Header, "another recording starts within it, and was not read");
            if self.blocks.last().is_none_or(|block| block.length as u64 >= BLOCK) {
                self.blocks.push(Block { file, offset: before + lines.offset - line.len() as u64, ..Block::default() });
            }
            let number = self.blocks.len() - 1;
            let block = &mut self.blocks[number];
            block.length += line.len();
            if kind == Kind::Damaged && line.trim_ascii().is_empty() {
                continue;
            }
            block.count(if numbered { number_of(line) } else { None });
            block.general |= matches!(kind, Kind::General | Kind::Damaged);
            block.has_text = block.has_text || texts.iter().any(|text| text.find(line).is_some());
            keys_of(line, kind, |key| {
                let entry = hash(key) | number as u64;
                if std::mem::replace(&mut recent[(entry >> 58) as usize], entry) != entry {
                    self.entries.push(entry);
                }
            });
        }
        Ok(())
    }
}

impl Block {
    fn count(&mut self, number: Option<u64>) {
        match (&mut self.numbers, number) {
            (Some((_, last)), _) => {
                let mut numbering = Numbering(*last);
                self.general |= numbering.step(number) > 0;
                *last = numbering.0;
            }
            (None, Some(number)) => self.numbers = Some((number.saturating_sub(self.lines), number)),
            (None, None) => {}
        }
        self.lines += 1;
    }
}

/// The results are in the order of the jobs.
fn in_parallel<J: Send, R: Send>(jobs: Vec<J>, work: impl Fn(J) -> R + Sync) -> Vec<R> {
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS).min(jobs.len());
    let (jobs, results) = (Mutex::new(jobs.into_iter().enumerate()), Mutex::new(Vec::new()));
    let take_turns = || {
        while let Some((number, job)) = jobs.lock().ok().and_then(|mut jobs| jobs.next()) {
            let result = work(job);
            results.lock().unwrap_or_else(PoisonError::into_inner).push((number, result));
        }
    };
    thread::scope(|scope| {
        // Where no thread can be started, this one does it all.
        (1..threads).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, take_turns)));
        take_turns();
    });
    let mut results = results.into_inner().unwrap_or_default();
    results.sort_by_key(|&(number, _)| number);
    results.into_iter().map(|(_, result)| result).collect()
}
