//! Writes a recording, and rotates it.

use std::{
    fs::{self, File, OpenOptions, Permissions},
    io::{self, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt, fchown},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use nix::sys::statvfs::statvfs;
use serde::Serialize;

pub use super::rotation::Rotation;
use super::{Fact, Header, Time, reader::Place, rotation};
use crate::failure::tell;

/// How soon a new file is tried again, when there seemed to be room for it and it failed.
const RETRY: Duration = Duration::from_secs(1);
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

/// A recording that rotates is a service's, and outlasts a full disk: it counts the facts that it
/// cannot write, and goes on in a new file. For any other, a failed write is an error.
pub struct Writer {
    destination: Destination,
    header: Header,
    /// `None` during a gap.
    file: Option<File>,
    buffer: Vec<u8>,
    /// The number of the last fact in the buffer.
    number: u64,
    /// How much is in the file already.
    size: u64,
    /// The part of the file that any new one would begin with too.
    preamble: u64,
    longest_line: u64,
    gap: Option<Outage>,
}

struct Outage {
    lost: u64,
    retry: Instant,
}

impl Writer {
    pub fn create(destination: Destination, header: &Header) -> Result<Self> {
        let (header, buffer) = (header.clone(), Vec::new());
        let mut writer = Self {
            destination,
            header,
            file: None,
            buffer,
            number: 0,
            size: 0,
            preamble: 0,
            longest_line: 0,
            gap: None,
        };
        let is_full = |error: &io::Error| matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT));
        match writer.begin_file(0, &[]) {
            Err(error) if error.downcast_ref().is_some_and(is_full) => writer.begin_gap(error, 0)?,
            begun => begun?,
        }
        writer.destination.force = false;
        Ok(writer)
    }

    pub fn write(&mut self, fact: &Fact) -> Result<()> {
        if let Some(gap) = &mut self.gap {
            gap.lost += 1;
            return Ok(());
        }
        self.append(fact)?;
        if self.buffer.len() >= BUFFER { self.flush() } else { Ok(()) }
    }

    fn append(&mut self, fact: &Fact) -> Result<()> {
        let start = self.buffer.len();
        serde_json::to_writer(&mut self.buffer, fact)?;
        self.buffer.push(b'\n');
        self.number += 1;
        // Every fact is `{"kind":{…}}`, and its number goes first in the inner object.
        let inside = start + 2 + memchr::memchr(b'{', &self.buffer[start + 1..]).context("a fact is not an object")?;
        let end = self.buffer.len();
        let comma = if self.buffer[inside] == b'}' { "" } else { "," };
        write!(self.buffer, "\"n\":{}{comma}", self.number)?;
        let added = self.buffer.len() - end;
        self.buffer[inside..].rotate_right(added);
        self.longest_line = self.longest_line.max((self.buffer.len() - start) as u64);
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        let Err(error) = file.write_all(&self.buffer) else {
            self.size += self.buffer.len() as u64;
            self.buffer.clear();
            return Ok(());
        };
        // Only whole lines stay.
        let reached = file.metadata().map_or(0, |file| file.len().saturating_sub(self.size) as usize);
        let whole = memchr::memrchr(b'\n', &self.buffer[..reached.min(self.buffer.len())]).map_or(0, |end| end + 1);
        let _ = file.set_len(self.size + whole as u64);
        let lost = memchr::memchr_iter(b'\n', &self.buffer[whole..]).count() as u64;
        self.number -= lost;
        // Not the io::Error itself: a broken pipe here is no reason to end quietly.
        let error = anyhow!("cannot write {}: {error}; what was written is kept", self.destination.path.display());
        self.begin_gap(error, lost)
    }

    fn begin_gap(&mut self, error: anyhow::Error, lost: u64) -> Result<()> {
        self.buffer.clear();
        self.file = None;
        if self.destination.rotation.is_none() {
            return Err(error);
        }
        match &mut self.gap {
            Some(gap) => gap.retry = Instant::now() + RETRY,
            None => {
                tell(format_args!("warning: {error:#}; the recording goes on as soon as it can"));
                self.gap = Some(Outage { lost, retry: Instant::now() });
            }
        }
        Ok(())
    }

    /// How many facts the gap that is still open has cost.
    pub fn unwritten(&self) -> Option<u64> {
        self.gap.as_ref().map(|gap| gap.lost)
    }

    /// Marks what has been written so far as the description of the machine that opens each file.
    pub fn end_preamble(&mut self) {
        self.preamble = self.size + self.buffer.len() as u64;
    }

    /// A quiet moment near the limit is taken, so that no story is split between two files.
    pub fn should_rotate(&self, quiet: bool) -> bool {
        let Some(Rotation { max_size, .. }) = self.destination.rotation else { return false };
        if let Some(gap) = &self.gap {
            let disk = || statvfs(rotation::folder_of(&self.destination.path));
            let room = || disk().map_or(u64::MAX, |disk| disk.blocks_free().saturating_mul(disk.fragment_size()));
            return Instant::now() >= gap.retry && room() >= self.preamble + BUFFER as u64;
        }
        let size = self.size + self.buffer.len() as u64;
        let margin = (2 * self.longest_line).max(if quiet { max_size / 8 } else { 0 });
        // A preamble near the limit must not make every fact start a file.
        size + margin > max_size && size - self.preamble >= max_size / 4
    }

    /// Renames the file to the next free number, and starts a new one with the recap.
    pub fn rotate(&mut self, time: Time, mut recap: Vec<Fact>) -> Result<()> {
        self.flush()?;
        let lost = self.unwritten();
        recap.splice(0..0, lost.filter(|&count| count > 0).map(|count| Fact::Lost { time, count, flood: false }));
        // After a gap, the recap is news even to a reader of the file before.
        if let Err(error) = self.begin_file(if lost.is_some() { 0 } else { recap.len() as u64 }, &recap) {
            return self.begin_gap(error, 0);
        }
        if let Some(Outage { lost, .. }) = self.gap.take() {
            tell(format_args!("recording to {} again; {lost} facts were lost", self.destination.path.display()));
        }
        Ok(())
    }

    fn begin_file(&mut self, recap: u64, facts: &[Fact]) -> Result<()> {
        #[derive(Serialize)]
        struct Recording<'a> {
            #[serde(flatten)]
            header: &'a Header,
            #[serde(flatten)]
            place: Place,
        }
        let Destination { path, force, rotation, .. } = self.destination.clone();
        if let Some(rotation) = rotation.filter(|_| !force && rotation::is_ours(&path)) {
            // One that ends within its header holds nothing, and must not push out one that does.
            let is_stub = path.metadata().is_ok_and(|file| file.len() < BUFFER as u64)
                && fs::read(&path).is_ok_and(|bytes| !bytes.contains(&b'\n'));
            let cleared = if is_stub { fs::remove_file(&path) } else { rotation.set_aside(&path) };
            cleared.with_context(|| format!("cannot rotate {}", path.display()))?;
        }
        let mut file = open(&self.destination)?;
        let place = Place { after: self.number, recap };
        let recording = serde_json::to_string(&Recording { header: &self.header, place })?;
        writeln!(self.buffer, "{{\"recording\":{recording}}}")?;
        facts.iter().try_for_each(|fact| self.append(fact))?;
        (self.size, self.preamble) = (self.buffer.len() as u64, self.buffer.len() as u64);
        if let Err(error) = file.write_all(&std::mem::take(&mut self.buffer)) {
            self.number = place.after;
            if rotation.is_none() {
                return Err(anyhow!("cannot write {}: {error}", path.display()));
            }
            // Half a recap would pass for the whole machine.
            let _ = if force { file.set_len(0) } else { fs::remove_file(&path) };
            return Err(error).with_context(|| format!("cannot write {}", path.display()));
        }
        self.file = Some(file);
        Ok(())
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
        (_, name) => anyhow!(error).context(format!("cannot create {name}")),
    })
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
