//! A copy of a pty's master. It shares its flags with the owner's, so nothing may read, write or
//! change it until the owner has gone.

use std::{
    fs::File,
    io::{self, Read, Write},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
        unix::fs::{FileExt, MetadataExt},
    },
};

use anyhow::{Context, Result, bail, ensure};
use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    sys::termios::{FlowArg, LocalFlags, tcflow, tcgetattr},
};

use super::{
    process::{new_descriptor, pidfd_of},
    protocol::Size,
};
use crate::{trace::Identity, trace::Pid};

const PTMX: libc::dev_t = libc::makedev(5, 2);

pub struct Master(File);

impl Master {
    /// `None` without the right to trace the owner.
    pub fn take(owner: Identity, descriptor: u32, terminal: &str) -> Result<Option<Self>> {
        let copy = pidfd_of(owner).and_then(|pidfd| {
            // SAFETY: the call takes no pointer, and returns a new descriptor or -1.
            unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_getfd, pidfd.as_raw_fd(), descriptor, 0)) }
        });
        let master = match copy {
            Ok(copy) => Self(copy.into()),
            Err(error) if error.raw_os_error() == Some(libc::EPERM) => return Ok(None),
            Err(error) if error.raw_os_error() == Some(libc::ENOSYS) => {
                bail!("this kernel lacks pidfd_getfd, which came with Linux 5.6")
            }
            Err(error) => return Err(error.into()),
        };
        ensure!(master.name().as_deref() == Some(terminal), "it has closed the terminal meanwhile");
        Ok(Some(master))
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
        // SAFETY: the file is a master, to which each request that comes here means "write one int".
        let result = unsafe { libc::ioctl(self.0.as_raw_fd(), request, &mut answer) };
        if result == 0 { Some(answer) } else { None }
    }

    /// The terminal's device file. O_PATH opens no terminal, and only names its file.
    pub(super) fn device(&self) -> Result<File> {
        Ok(self.slave(libc::O_PATH).context("cannot find the terminal's device file")?.into())
    }

    fn slave(&self, access: libc::c_int) -> io::Result<OwnedFd> {
        let flags = access | libc::O_NOCTTY | libc::O_CLOEXEC;
        // SAFETY: the request takes no pointer, and returns a new descriptor or -1.
        unsafe { new_descriptor(libc::ioctl(self.0.as_raw_fd(), libc::TIOCGPTPEER, flags).into()) }
    }

    /// Undoes a Ctrl-S, under which the job would wait at its next write for ever.
    pub(super) fn resume_output(&self) {
        let Ok(slave) = self.slave(libc::O_WRONLY | libc::O_NONBLOCK) else { return };
        // TCOON starts only what TCOOFF has stopped.
        let _ = tcflow(&slave, FlowArg::TCOOFF).and_then(|()| tcflow(&slave, FlowArg::TCOON));
    }

    /// Whom the terminal's device file belongs to.
    pub fn user(&self) -> Result<u32> {
        Ok(self.device()?.metadata()?.uid())
    }

    /// The session that the terminal controls, on the kernel's word.
    pub fn session(&self) -> Option<Pid> {
        self.ask(libc::TIOCGSID)
    }

    /// Whether the terminal passes on single keys, as a full-screen program sets it to.
    pub(super) fn is_raw(&self) -> bool {
        tcgetattr(&self.0).is_ok_and(|settings| !settings.local_flags.contains(LocalFlags::ICANON))
    }

    pub(super) fn size(&self) -> Option<Size> {
        let mut size = Size::default();
        // SAFETY: the file is a master, to which this request means "write four shorts".
        (unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TIOCGWINSZ, &mut size) } == 0).then_some(size)
    }

    pub(super) fn resize(&self, size: Size) {
        // SAFETY: the file is a master, to which this request means "read four shorts".
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TIOCSWINSZ, &size) };
    }

    pub(super) fn stop_blocking(&self) -> io::Result<()> {
        Ok(fcntl(&self.0, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(drop)?)
    }

    /// Returns how many of the keys are done with. Those that can never be written are dropped.
    pub(super) fn type_in(&self, keys: &[u8]) -> usize {
        match (&self.0).write(keys) {
            Ok(length) => length,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            Err(_) => keys.len(),
        }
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
