//! The file that takes a kept job's output.

use std::{
    fs::{File, Permissions},
    io::Write,
    os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt},
    path::Path,
};

use anyhow::{Result, ensure};
use jiff::Timestamp;
use nix::unistd::geteuid;

const PRIVATE: u32 = 0o600;
const NULL: libc::dev_t = libc::makedev(1, 3);

pub(super) struct HolderLog {
    file: File,
    /// Bytes that could not be written, and that the log does not yet tell of.
    lost: usize,
    is_at_line_start: bool,
}

impl HolderLog {
    /// Call it as the user, who can then name no file that is not theirs to write.
    pub fn open(path: &Path) -> Result<Self> {
        // Without O_NONBLOCK, to open a FIFO would wait for a reader.
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        let file = File::options().append(true).create(true).mode(PRIVATE).custom_flags(flags).open(path)?;
        let found = file.metadata()?;
        if found.rdev() != NULL {
            ensure!(found.is_file(), "it is not a regular file");
            ensure!(found.uid() == geteuid().as_raw(), "it is another user's file");
            file.set_permissions(Permissions::from_mode(PRIVATE))?;
        }
        Ok(Self { file, lost: 0, is_at_line_start: true })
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
        self.write(format!("{line_break}[hup-trace keep, {:.0}: {text}]\n", Timestamp::now()).as_bytes()) == 0
    }

    /// Returns how many bytes were left unwritten.
    fn write(&mut self, mut bytes: &[u8]) -> usize {
        while let Ok(length @ 1..) = self.file.write(bytes) {
            self.is_at_line_start = bytes[length - 1] == b'\n';
            bytes = &bytes[length..];
            if bytes.is_empty() {
                break;
            }
        }
        bytes.len()
    }
}
