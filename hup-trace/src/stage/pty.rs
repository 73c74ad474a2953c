//! The terminal emulator's side of a pty.

use std::{
    fs::{File, OpenOptions},
    io::{Read, Write},
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::{OpenOptionsExt, fchown},
    },
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    fcntl::OFlag,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt},
    sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity},
    sys::termios::{LocalFlags, SetArg, SpecialCharacterIndices, tcgetattr, tcsetattr},
    unistd::tcgetpgrp,
};

use super::ready::Lookout;
use crate::{
    machine::Invoker,
    trace::{Modes, Pid},
};

const SCREEN_BYTES: usize = 1 << 16;
const SCREEN_LINES: usize = 20;
/// Line editors ask where the cursor is and what the terminal can do, and wait for the answer.
const QUERIES: [(&[u8], &[u8]); 2] = [(b"\x1b[6n", b"\x1b[1;1R"), (b"\x1b[0c", b"\x1b[?1;0c")];

pub struct Pty {
    /// The master and a slave, until the terminal is closed.
    ends: Option<(PtyMaster, File)>,
    path: PathBuf,
    output: Vec<u8>,
    pub lookout: Option<Lookout>,
}

impl Pty {
    pub fn open(user: Option<&Invoker>) -> Result<Self> {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        let path = PathBuf::from(ptsname_r(&master)?);
        let slave = open_slave(&path)?;
        if let Some(user) = user {
            fchown(&slave, Some(user.uid), None)?;
        }
        let size = libc::winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: TIOCSWINSZ reads one winsize, which outlives the call.
        Errno::result(unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCSWINSZ, &size) })?;
        Ok(Self { ends: Some((master, slave)), path, output: Vec::new(), lookout: None })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn master(&self) -> Option<&PtyMaster> {
        self.ends.as_ref().map(|(master, _)| master)
    }

    fn ends(&mut self) -> Result<&mut (PtyMaster, File)> {
        self.ends.as_mut().context("the terminal is already closed")
    }

    pub fn foreground(&self) -> Option<Pid> {
        tcgetpgrp(self.master()?).ok().map(|group| group.as_raw() as Pid)
    }

    pub fn write(&mut self, keys: &[u8]) -> Result<()> {
        let (master, slave) = self.ends()?;
        master.write_all(keys).context("the terminal takes no more input")?;
        // A kernel worker carries input across, and polling the slave waits for it.
        poll(&mut [PollFd::new(slave.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)?;
        Ok(())
    }

    /// Reads what was written to the terminal. True if there was any.
    pub fn drain(&mut self) -> bool {
        let Some((master, _)) = &mut self.ends else { return false };
        let before = self.output.len();
        // It ends in an error when there is no more for now, and keeps what it has read.
        let _ = master.take(SCREEN_BYTES as u64).read_to_end(&mut self.output);
        let news = self.output.len() > before;
        if let Some(lookout) = &mut self.lookout {
            lookout.read(&self.output[before..]);
        }
        for (query, answer) in QUERIES {
            let unseen = &self.output[before.saturating_sub(query.len() - 1)..];
            if unseen.windows(query.len()).any(|bytes| bytes == query) {
                // If the input is full, nobody is waiting for the answer.
                let _ = self.write(answer);
            }
        }
        self.output.drain(..self.output.len().saturating_sub(SCREEN_BYTES));
        news
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    pub fn clear_screen(&mut self) {
        self.output.clear();
    }

    pub fn screen(&self) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.output);
        let text = anstream::adapter::strip_str(&text).to_string();
        // After a carriage return, a line is written over.
        let lines = text.lines().filter_map(|line| line.rsplit('\r').map(str::trim_end).find(|part| !part.is_empty()));
        let mut lines: Vec<String> = lines.map(String::from).collect();
        lines.split_off(lines.len().saturating_sub(SCREEN_LINES))
    }

    pub fn modes(&mut self) -> Result<Modes> {
        use SpecialCharacterIndices::{VEOF, VERASE, VINTR, VKILL, VQUIT, VSUSP};
        let (_, slave) = self.ends()?;
        let modes = tcgetattr(&*slave).context("cannot read the terminal's modes")?;
        // These two are the driver's own notes on what is under way.
        let local = modes.local_flags - LocalFlags::PENDIN - LocalFlags::FLUSHO;
        Ok(Modes {
            input: modes.input_flags.bits(),
            output: modes.output_flags.bits(),
            local: local.bits(),
            keys: [VINTR, VQUIT, VSUSP, VERASE, VKILL, VEOF].map(|key| modes.control_chars[key as usize]),
        })
    }

    pub fn set_tostop(&mut self) -> Result<()> {
        let (_, slave) = self.ends()?;
        let mut modes = tcgetattr(&*slave)?;
        modes.local_flags |= LocalFlags::TOSTOP;
        Ok(tcsetattr(&*slave, SetArg::TCSANOW, &modes)?)
    }

    pub fn close(&mut self, reader: Option<Pid>) -> Result<()> {
        self.ends()?;
        ahead_of(reader, || self.ends = None);
        Ok(())
    }

    /// Hangs up this pty alone, where vhangup(2) would hang up the caller's own terminal.
    pub fn vhangup(&mut self, reader: Option<Pid>) -> Result<()> {
        let path = self.path.clone();
        let (_, slave) = self.ends()?;
        // SAFETY: TIOCVHANGUP takes no argument.
        let hung_up = ahead_of(reader, || Errno::result(unsafe { libc::ioctl(slave.as_raw_fd(), libc::TIOCVHANGUP) }));
        hung_up.context("cannot call vhangup, which takes CAP_SYS_ADMIN")?;
        Ok(open_slave(&path).map(|fresh| *slave = fresh)?)
    }
}

pub fn open_slave(path: &Path) -> std::io::Result<File> {
    OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOCTTY).open(path)
}

/// Runs `act` before `reader` can run at all.
///
/// A pty wakes its readers just before it hangs up, so a shell at its prompt may see the end of
/// its input first and begin an ordinary exit. Both orders are real, but a scenario should show
/// the same one every time. Where the scheduler refuses, the hangup still nearly always wins.
fn ahead_of<T>(reader: Option<Pid>, act: impl FnOnce() -> T) -> T {
    let set_policy = |pid: Pid, policy: i32, sched_priority: i32| {
        // SAFETY: the call reads one sched_param, which outlives it.
        unsafe { libc::sched_setscheduler(pid as i32, policy, &libc::sched_param { sched_priority }) == 0 }
    };
    let Some(reader) = reader else { return act() };
    let mut here = CpuSet::new();
    let both = [0, reader].map(|pid| nix::unistd::Pid::from_raw(pid as i32));
    let before = both.map(sched_getaffinity);
    if sched_getcpu().and_then(|cpu| here.set(cpu)).is_ok() {
        let _ = both.map(|pid| sched_setaffinity(pid, &here));
    }
    // A batch process does not take the CPU from another when it wakes.
    let changed = if set_policy(0, libc::SCHED_FIFO, 1) { 0 } else { reader };
    if changed == reader {
        set_policy(reader, libc::SCHED_BATCH, 0);
    }
    let result = act();
    for (pid, cpus) in both.into_iter().zip(before) {
        let _ = cpus.and_then(|cpus| sched_setaffinity(pid, &cpus));
    }
    set_policy(changed, libc::SCHED_OTHER, 0);
    result
}
