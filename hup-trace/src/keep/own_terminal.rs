//! The terminal that `attach` is typed in.

use std::{
    fs::File,
    io::{self, IsTerminal, Read, Write},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::fs::OpenOptionsExt,
    },
};

use anyhow::{Context, Result, ensure};
use nix::{
    poll::{PollFd, PollFlags, poll},
    sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr},
};

use super::protocol::Size;

/// Undoes what a full-screen program may have turned on, and leaves the cursor where it is.
const RESET: &str = concat!(
    // Ends a sequence that was cut off.
    "\x18",
    // The other screen. Entering it first makes leaving it harmless.
    "\x1b[?1049h\x1b[?1049l",
    // The scrolling region and the extended keyboards, between a save and a restore of the cursor.
    "\x1b7\x1b[r\x1b[>4m\x1b[<u\x1b8",
    // Mouse and focus reports, bracketed paste, the cursor keys and the keypad.
    "\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l\x1b[?1004l\x1b[?2004l\x1b[?1l\x1b>",
    // The cursor, wrapping, the character set and colours.
    "\x1b[?25h\x1b[?7h\x1b(B\x1b[0m",
);
/// How long a terminal that takes no output may delay the exit.
const PATIENCE_MILLISECONDS: u16 = 1000;

/// It is put back as it was when this is dropped.
pub struct OwnTerminal {
    file: File,
    /// `None` until it has been made raw.
    saved: Option<Termios>,
    has_shown_escapes: bool,
}

impl OwnTerminal {
    pub fn open() -> Result<Self> {
        ensure!(io::stdin().is_terminal(), "attach needs a terminal as its input; over ssh, give ssh -t");
        // Opened anew, since O_NONBLOCK on stdin would be the shell's too.
        let open =
            |path| File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path);
        let file = open("/proc/self/fd/0").or_else(|_| open("/dev/tty")).context("cannot open this terminal")?;
        Ok(Self { file, saved: None, has_shown_escapes: false })
    }

    pub(super) fn make_raw(&mut self) -> io::Result<()> {
        let saved = tcgetattr(&self.file)?;
        let mut raw = saved.clone();
        cfmakeraw(&mut raw);
        tcsetattr(&self.file, SetArg::TCSANOW, &raw)?;
        self.saved.get_or_insert(saved);
        Ok(())
    }

    /// All zeroes if it has none.
    pub(super) fn size(&self) -> Size {
        let mut size = Size::default();
        // SAFETY: the file is a terminal, to which this request means "write four shorts".
        unsafe { libc::ioctl(self.file.as_raw_fd(), libc::TIOCGWINSZ, &mut size) };
        size
    }

    /// `None` once it has hung up.
    pub(super) fn read_keys(&mut self) -> Option<Vec<u8>> {
        let mut keys = [0; 4096];
        match self.file.read(&mut keys) {
            Ok(length @ 1..) => Some(keys[..length].into()),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Some(Vec::new()),
            _ => None,
        }
    }

    /// Returns how much it had room for, or `None` once it has hung up.
    pub(super) fn show(&mut self, output: &[u8]) -> Option<usize> {
        self.has_shown_escapes |= output.contains(&0x1b);
        match self.file.write(output) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Some(0),
            written => written.ok(),
        }
    }
}

impl AsFd for OwnTerminal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

impl Drop for OwnTerminal {
    fn drop(&mut self) {
        let Some(saved) = self.saved.take() else { return };
        let farewell = format!("{}\r\n", if self.has_shown_escapes { RESET } else { "" });
        let mut rest = farewell.as_bytes();
        while !rest.is_empty()
            && poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLOUT)], PATIENCE_MILLISECONDS) == Ok(1)
            && let Some(length @ 1..) = self.show(rest)
        {
            rest = &rest[length..];
        }
        let _ = tcsetattr(&self.file, SetArg::TCSANOW, &saved);
    }
}
