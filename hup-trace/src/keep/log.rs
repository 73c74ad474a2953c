//! The file that takes a kept job's output.
//!
//! When what the holder has added would pass the limit, the first quarter of it stays, the last quarter is moved up
//! behind that, and a line between them counts what is gone. What the file held before is never touched.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    sys::statvfs::fstatvfs,
    unistd::geteuid,
};

const PRIVATE: u32 = 0o600;
const NULL: libc::dev_t = libc::makedev(1, 3);
/// A cut moves this far at most, to reach the start of a line.
const LONG_LINE: usize = 1024;

pub(super) struct HolderLog {
    file: File,
    limit: u64,
    /// Where this holder's part begins.
    start: u64,
    /// The length after the last write, by which it notices that the user has emptied the file.
    length: u64,
    cut: Option<Cut>,
    /// Bytes that could not be written, and that the log does not yet tell of.
    lost: usize,
    is_at_line_start: bool,
}

/// The line that stands for the output that was dropped.
#[derive(Clone, Copy)]
struct Cut {
    start: u64,
    end: u64,
    dropped: u64,
}

impl HolderLog {
    /// Call it as the user, who can then name no file that is not theirs to write.
    /// A quarter of `limit` must hold the longest read of a terminal.
    pub fn open(path: &Path, limit: u64) -> Result<Self> {
        let is_usable = |found: &fs::Metadata| found.is_file() || found.rdev() == NULL;
        ensure!(fs::metadata(path).as_ref().map_or(true, is_usable), "it is not a regular file");
        // Another user may have laid a symlink in a shared folder, to have this one's files written to.
        let own = geteuid().as_raw();
        let follows = own != 0 && fs::symlink_metadata(path).is_ok_and(|it| it.is_symlink() && it.uid() == own);
        // Without O_NONBLOCK, to open a FIFO would wait for a reader.
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY | if follows { 0 } else { libc::O_NOFOLLOW };
        let file =
            match File::options().read(true).append(true).create(true).mode(PRIVATE).custom_flags(flags).open(path) {
                Err(_) if !follows && path.is_symlink() => bail!("it is a symlink; name the file itself"),
                opened => opened?,
            };
        let found = file.metadata()?;
        ensure!(is_usable(&found), "it is not a regular file");
        if found.is_file() {
            ensure!(found.uid() == own, "it is another user's file");
            // The last block of an existing file may have room for a line, when the disk has none for more.
            let disk = fstatvfs(&file)?;
            let room = if own == 0 { disk.blocks_free() } else { disk.blocks_available() };
            ensure!(room > 0 || disk.blocks() == 0, "its disk is full");
        }
        let length = found.len();
        Ok(Self { file, limit, start: length, length, cut: None, lost: 0, is_at_line_start: true })
    }

    /// Unlike all later lines, the first must be written: the user is still there to choose another file.
    pub fn begin(&mut self, text: &str) -> io::Result<()> {
        self.file.write_all(line(text).as_bytes())
    }

    /// What does not fit on the disk is dropped, since the job would otherwise block.
    pub fn append(&mut self, output: &[u8]) {
        self.tell_of_loss();
        self.lost += if self.lost == 0 { self.write(output) } else { output.len() };
    }

    pub fn note(&mut self, text: &str) {
        self.tell_of_loss();
        self.write_note(text);
    }

    fn tell_of_loss(&mut self) {
        if self.lost > 0 && self.write_note(&format!("{} bytes could not be written here, and are lost", self.lost)) {
            self.lost = 0;
        }
    }

    fn write_note(&mut self, text: &str) -> bool {
        let line_break = if self.is_at_line_start { "" } else { "\n" };
        self.write(format!("{line_break}{}", line(text)).as_bytes()) == 0
    }

    /// Returns how many bytes were left unwritten.
    fn write(&mut self, mut bytes: &[u8]) -> usize {
        if self.make_room(bytes.len() as u64).is_err() {
            return bytes.len();
        }
        while let Ok(length @ 1..) = self.file.write(bytes) {
            self.is_at_line_start = bytes[length - 1] == b'\n';
            self.length += length as u64;
            bytes = &bytes[length..];
            if bytes.is_empty() {
                break;
            }
        }
        bytes.len()
    }

    fn make_room(&mut self, wanted: u64) -> io::Result<()> {
        let length = self.file.metadata()?.len();
        if length < self.length {
            (self.start, self.cut) = (self.start.min(length), None);
        }
        self.length = length;
        if length - self.start + wanted <= self.limit {
            return Ok(());
        }
        // In append mode, Linux ignores the offset of a write.
        fcntl(&self.file, FcntlArg::F_SETFL(OFlag::empty()))?;
        let result = self.drop_middle();
        fcntl(&self.file, FcntlArg::F_SETFL(OFlag::O_APPEND))?;
        result
    }

    fn drop_middle(&mut self) -> io::Result<()> {
        let quarter = self.limit / 4;
        let old = self.cut.unwrap_or_else(|| {
            let start = self.next_line(self.start + quarter);
            Cut { start, end: start, dropped: 0 }
        });
        let tail = self.next_line(self.length - quarter);
        let dropped = old.dropped + (tail - old.end);
        let text = format!("{dropped} bytes were dropped here, to keep the log within {} bytes", self.limit);
        let note = format!("\n{}", line(&text));
        self.file.write_all_at(note.as_bytes(), old.start)?;
        let end = old.start + note.len() as u64;

        let mut buffer = vec![0; 64 << 10];
        let mut moved = 0;
        // Another process may be appending, so the end of the file is no bound.
        while moved < 2 * quarter
            && let length @ 1.. = self.file.read_at(&mut buffer, tail + moved)?
        {
            self.file.write_all_at(&buffer[..length], end + moved)?;
            moved += length as u64;
        }
        self.file.set_len(end + moved)?;
        (self.length, self.cut) = (end + moved, Some(Cut { start: old.start, end, dropped }));
        Ok(())
    }

    fn next_line(&self, offset: u64) -> u64 {
        let mut bytes = [0; LONG_LINE];
        let length = self.file.read_at(&mut bytes, offset).unwrap_or(0);
        offset + memchr::memchr(b'\n', &bytes[..length]).map_or(0, |end| end as u64 + 1)
    }
}

fn line(text: &str) -> String {
    format!("[hup-trace keep, {:.0}: {text}]\n", Timestamp::now())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    const MIN_SIZE: u64 = 64_000;

    #[test]
    fn a_log_keeps_its_start_and_its_end_and_counts_the_rest() {
        for (lines, is_cut) in [(5_000, false), (13_000, true), (200_000, true)] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let earlier = "earlier\n".repeat(20_000);
            fs::write(&file, &earlier).unwrap();
            let mut log = HolderLog::open(file.path(), MIN_SIZE).unwrap();
            let output: String = (0..lines).map(|number| format!("{number}\n")).collect();
            for part in output.as_bytes().chunks(4095) {
                log.append(part);
                assert!(fs::metadata(&file).unwrap().len() <= earlier.len() as u64 + MIN_SIZE);
            }
            let text = fs::read_to_string(&file).unwrap();
            let added = text.strip_prefix(&earlier).unwrap();
            let Some((head, rest)) = added.split_once("\n[hup-trace keep, ") else {
                assert!(!is_cut && added == output);
                continue;
            };
            let (note, tail) = rest.split_once("]\n").unwrap();
            let dropped: usize = note.split(' ').nth(1).unwrap().parse().unwrap();
            assert!(is_cut && head.len() > 15_000 && tail.len() > 15_000, "{lines}");
            assert_eq!([head, tail], [&output[..head.len()], &output[head.len() + dropped..]]);
        }
    }

    #[test]
    fn a_log_that_its_user_empties_starts_afresh() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut log = HolderLog::open(file.path(), MIN_SIZE).unwrap();
        (0..100).for_each(|_| log.append(&[b'a'; 1000]));
        fs::write(&file, "").unwrap();
        (0..65).for_each(|_| log.append(&[b'b'; 1000]));
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.starts_with("bbb") && text.contains(" 32000 bytes were dropped"), "{}", text.replace('b', ""));
    }

    #[test]
    fn a_file_keeps_its_mode_and_only_an_ordinary_users_own_symlink_is_followed() {
        let folder = tempfile::tempdir().unwrap();
        let [old, new, link] = ["old", "new", "link"].map(|name| folder.path().join(name));
        fs::write(&old, "").unwrap();
        fs::set_permissions(&old, fs::Permissions::from_mode(0o755)).unwrap();
        for (path, mode) in [(&old, 0o755), (&new, PRIVATE)] {
            HolderLog::open(path, MIN_SIZE).unwrap();
            assert_eq!(fs::metadata(path).unwrap().mode() & 0o777, mode);
        }
        symlink(&old, &link).unwrap();
        assert_eq!(HolderLog::open(&link, MIN_SIZE).is_err(), geteuid().is_root());
    }
}
