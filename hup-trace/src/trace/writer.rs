//! Writes a recording, and rotates it.

use std::{
    ffi::OsString,
    fs::{self, File, OpenOptions, Permissions},
    io::{self, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};

use super::{Fact, Header, reader::Reader};

const BUFFER: usize = 1 << 16;
/// Command lines hold secrets.
const PRIVATE: u32 = 0o600;

/// Where a recording goes.
#[derive(Clone)]
pub struct Destination {
    pub path: PathBuf,
    /// Overwrite what is there, through a symlink if it is one.
    pub force: bool,
    /// The uid and gid to give a new file.
    pub owner: Option<(u32, u32)>,
    pub rotation: Option<Rotation>,
}

#[derive(Clone, Copy)]
pub struct Rotation {
    pub max_size: u64,
    /// How many files to keep, the current one included.
    pub max_files: Option<u32>,
}

pub struct Writer {
    destination: Destination,
    file: File,
    header: Vec<u8>,
    buffer: Vec<u8>,
    size: u64,
    /// The part of `size` that any new file would begin with too.
    preamble: u64,
    longest_line: u64,
}

impl Writer {
    pub fn create(destination: Destination, header: &Header) -> Result<Self> {
        if destination.rotation.is_some() && !destination.force && is_recording(&destination.path) {
            set_aside(&destination)?;
        }
        let header = format!("{{\"recording\":{}}}\n", serde_json::to_string(header)?).into_bytes();
        let file = open(&destination)?;
        let (buffer, size) = (header.clone(), header.len() as u64);
        let mut writer = Self { destination, file, header, buffer, size, preamble: size, longest_line: 0 };
        writer.flush()?;
        Ok(writer)
    }

    pub fn write(&mut self, fact: &Fact) -> Result<()> {
        let before = self.buffer.len();
        serde_json::to_writer(&mut self.buffer, fact)?;
        self.buffer.push(b'\n');
        let length = (self.buffer.len() - before) as u64;
        self.size += length;
        self.longest_line = self.longest_line.max(length);
        if self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        let written = self.file.write_all(&self.buffer);
        self.buffer.clear();
        let path = self.destination.path.display();
        // Not the io::Error itself: a broken pipe here is no reason to end quietly.
        written.map_err(|error| anyhow!("cannot write {path}: {error}; what was written is kept"))
    }

    /// Marks what has been written so far as the description of the machine that opens each file.
    pub fn end_preamble(&mut self) {
        self.preamble = self.size;
    }

    /// A quiet moment near the limit is taken, so that no story is split between two files.
    pub fn should_rotate(&self, quiet: bool) -> bool {
        let Some(Rotation { max_size, .. }) = self.destination.rotation else { return false };
        let margin = (2 * self.longest_line).max(if quiet { max_size / 8 } else { 0 });
        // A preamble near the limit must not make every fact start a file.
        self.size + margin > max_size && self.size - self.preamble >= max_size / 4
    }

    /// Renames the file to the next free number and starts a new one, whose preamble comes next.
    pub fn rotate(&mut self) -> Result<()> {
        self.flush()?;
        set_aside(&self.destination)?;
        self.file = open(&Destination { force: false, ..self.destination.clone() })?;
        self.buffer.extend(&self.header);
        self.size = self.header.len() as u64;
        self.flush()
    }
}

fn open(destination: &Destination) -> Result<File> {
    let path = &destination.path;
    let attempt = || {
        match OpenOptions::new().write(true).create_new(true).mode(PRIVATE).open(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists && destination.force => {
                let file = OpenOptions::new().write(true).create(true).mode(PRIVATE).open(path)?;
                if file.metadata()?.is_file() {
                    file.set_permissions(Permissions::from_mode(PRIVATE))?;
                    file.set_len(0)?;
                } else if destination.rotation.is_some() {
                    return Err(io::Error::other("only a regular file can be rotated"));
                }
                Ok(file)
            }
            created => {
                let file = created?;
                if let Some((uid, gid)) = destination.owner {
                    // Some file systems have no owners, and the recording is still worth having.
                    let _ = fchown(&file, Some(uid), Some(gid));
                }
                Ok(file)
            }
        }
    };
    attempt().map_err(|error| match (error.kind(), path.display()) {
        (io::ErrorKind::AlreadyExists, name) if path.is_symlink() => {
            anyhow!("{name} is a symlink; choose another name, or add --force to follow it")
        }
        (io::ErrorKind::AlreadyExists, name) if !path.is_dir() => {
            anyhow!("{name} already exists; choose another name, or add --force to overwrite it")
        }
        (io::ErrorKind::AlreadyExists, name) => anyhow!("{name} is a directory; name a file"),
        (_, name) => anyhow!("cannot create {name}: {error}"),
    })
}

fn is_recording(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|metadata| metadata.is_file())
        && File::open(path).is_ok_and(|file| Reader::open(file).is_ok())
}

/// Moves FILE to FILE.N, where N rises with time, and deletes the oldest beyond the limit.
fn set_aside(destination: &Destination) -> Result<()> {
    let path = &destination.path;
    let numbered = |number: u64| {
        let mut name = OsString::from(path);
        name.push(format!(".{number}"));
        PathBuf::from(name)
    };
    let attempt = || -> io::Result<()> {
        let folder = path.parent().filter(|parent| *parent != Path::new(""));
        let mut numbers: Vec<u64> = fs::read_dir(folder.unwrap_or(Path::new(".")))?
            .flatten()
            .map(|entry| entry.path())
            .filter(|sibling| sibling.file_stem() == path.file_name())
            .filter_map(|sibling| sibling.extension()?.to_str()?.parse::<u32>().ok())
            .map(u64::from)
            .collect();
        numbers.sort_unstable();
        let next = numbers.last().map_or(1, |last| last + 1);
        fs::rename(path, numbered(next))?;
        numbers.push(next);
        if let Some(limit) = destination.rotation.and_then(|rotation| rotation.max_files) {
            let excess = (numbers.len() + 1).saturating_sub(limit as usize);
            for old in numbers.into_iter().take(excess).map(numbered) {
                if is_recording(&old) {
                    fs::remove_file(old)?;
                }
            }
        }
        Ok(())
    };
    attempt().with_context(|| format!("cannot rotate {}", path.display()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        testing::{config, read, scenes},
        trace::{Exec, Process},
    };

    proptest! {
        #![proptest_config(config(200))]

        #[test]
        fn a_recording_reads_back_as_it_was_written(
            (header, mut facts) in prop::sample::select(scenes()),
            (time, pid, cgroup) in any::<(u64, u32, u64)>(),
            arguments in prop::collection::vec("(?s).*", 1..4),
        ) {
            let process = Process { pid, cgroup, comm: arguments[0].as_str().into(), ..Process::default() };
            facts.push(Fact::Exec(Exec { time, process, arguments, ..Exec::default() }));
            facts.push(Fact::Lost { time, count: cgroup, flood: pid % 2 == 0 });
            facts.extend([Fact::Flood { time, until: cgroup, sender: pid, target: 1 }, Fact::Continued { time }]);

            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("recording");
            let destination = Destination { path: path.clone(), force: false, owner: None, rotation: None };
            let mut writer = Writer::create(destination, &header).unwrap();
            facts.iter().try_for_each(|fact| writer.write(fact)).and_then(|()| writer.flush()).unwrap();
            prop_assert_eq!(read(fs::read(path).unwrap()), (header, facts));
        }
    }
}
