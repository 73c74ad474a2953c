//! A copy of a pty's master. It shares its flags with the owner's, so nothing here changes it or writes to it.

use std::{
    fs::File,
    io::{self, Read},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
        unix::fs::{FileExt, MetadataExt},
    },
};

use anyhow::{Context, Result, bail, ensure};

use super::process::{Identity, new_descriptor};
use crate::trace::Pid;

const PTMX: libc::dev_t = libc::makedev(5, 2);

pub struct Master(File);

impl Master {
    pub fn take(owner: Identity, descriptor: u32, terminal: &str) -> Result<Self> {
        let pidfd = owner.pidfd()?;
        // SAFETY: the call takes no pointer, and returns a new descriptor or -1.
        let copy = unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_getfd, pidfd.as_raw_fd(), descriptor, 0)) };
        let master = match copy {
            Ok(copy) => Self(copy.into()),
            Err(error) if error.raw_os_error() == Some(libc::EPERM) => {
                bail!("that takes the right to trace it, which sudo gives")
            }
            Err(error) => return Err(error.into()),
        };
        ensure!(master.name().as_deref() == Some(terminal), "it has closed the terminal meanwhile");
        Ok(master)
    }

    pub(super) fn from_stdin() -> Result<Self> {
        let master = Self(io::stdin().as_fd().try_clone_to_owned()?.into());
        ensure!(master.name().is_some(), "only `hup-trace keep` starts a holder");
        Ok(master)
    }

    /// `None` if the file is no master.
    fn name(&self) -> Option<String> {
        if self.0.metadata().ok()?.rdev() != PTMX {
            return None;
        }
        Some(format!("pts/{}", self.ask(libc::TIOCGPTN)?))
    }

    fn ask(&self, request: libc::Ioctl) -> Option<libc::c_uint> {
        let mut answer: libc::c_uint = 0;
        // SAFETY: the file is a master, to which both requests that come here mean "write one int".
        let result = unsafe { libc::ioctl(self.0.as_raw_fd(), request, &mut answer) };
        if result == 0 { Some(answer) } else { None }
    }

    /// Whom the terminal's device file belongs to.
    pub fn user(&self) -> Result<u32> {
        // O_PATH opens no terminal, and only names its file.
        let flags = libc::O_PATH | libc::O_NOCTTY | libc::O_CLOEXEC;
        // SAFETY: the request takes no pointer, and returns a new descriptor or -1.
        let slave = unsafe { new_descriptor(libc::ioctl(self.0.as_raw_fd(), libc::TIOCGPTPEER, flags).into()) };
        Ok(File::from(slave.context("cannot find out whose terminal it is")?).metadata()?.uid())
    }

    /// What the job has written. Call it only once poll has said that there is something.
    pub(super) fn read<'a>(&self, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        let length = (&self.0).read(buffer)?;
        // In packet mode, which screen turns on, each read begins with a byte of status.
        let is_packet = self.ask(libc::TIOCGPKT).is_some_and(|mode| mode != 0);
        Ok(&buffer[usize::from(is_packet).min(length)..length])
    }
}

impl AsFd for Master {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl From<Master> for OwnedFd {
    fn from(master: Master) -> Self {
        master.0.into()
    }
}

/// The descriptors on which others have the master.
///
/// The kernel tells nobody when one of several descriptors for an open file is closed. But an fdinfo
/// file shows the descriptor as it is at each read, and takes privilege only to open.
pub(super) struct Owners {
    infos: Vec<File>,
    /// The line by which an fdinfo names this pty.
    index: String,
}

impl Owners {
    pub fn open(masters: &[(Pid, u32)], terminal: &str) -> Result<Self> {
        let mut infos = Vec::new();
        for (pid, descriptor) in masters {
            match File::open(format!("/proc/{pid}/fdinfo/{descriptor}")) {
                Ok(info) => infos.push(info),
                Err(error) if is_gone(&error) => {}
                Err(error) => return Err(error).context("cannot watch the terminal's owner"),
            }
        }
        Ok(Self { infos, index: format!("tty-index:\t{}", terminal.trim_start_matches("pts/")) })
    }

    pub fn remain(&self) -> io::Result<bool> {
        let mut text = [0; 1024];
        for info in &self.infos {
            match info.read_at(&mut text, 0) {
                Ok(length) if String::from_utf8_lossy(&text[..length]).lines().any(|line| line == self.index) => {
                    return Ok(true);
                }
                Err(error) if !is_gone(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(false)
    }
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ESRCH))
}
