//! The process that keeps a kept terminal private.
//!
//! As they let go of a pty, screen and dropbear give its device file to root and open it to everyone, since they
//! expect it to vanish. Undoing that takes two capabilities. The holder reads what its user sends, so they are left
//! with this second process, which reads nothing, has no master, and ends when the holder does.

use std::{
    fs::{self, File, Permissions},
    io::{Read, Write},
    os::{
        fd::{AsFd, AsRawFd},
        unix::{
            fs::{MetadataExt, PermissionsExt, chown},
            net::UnixStream,
        },
    },
    process,
};

use anyhow::{Context, Result};
use caps::Capability::{CAP_CHOWN, CAP_DAC_READ_SEARCH, CAP_FOWNER};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        inotify::{AddWatchFlags, InitFlags, Inotify},
        prctl,
    },
    unistd::{ForkResult, fork},
};

use super::{
    master::Master,
    privileges,
    process::{close_streams, release_code},
};
use crate::machine::Invoker;

/// How often it looks, if its user has no inotify instance left.
const CHECK_MILLISECONDS: u8 = 100;

/// The guard ends when this is dropped.
pub(super) struct Guard {
    _lifeline: UnixStream,
}

/// Call it while the process has one thread, and nothing open that the guard must not have but the master.
pub(super) fn start(master: Master, user: &Invoker) -> Result<(Master, Guard)> {
    let device = master.device()?;
    let (mut holders_end, guards_end) = UnixStream::pair()?;
    // SAFETY: there is only one thread, so the child may call anything.
    if let ForkResult::Child = unsafe { fork() }? {
        drop((master, holders_end));
        process::exit(run(&device, guards_end, user).is_err().into());
    }
    drop(guards_end);
    holders_end.read_exact(&mut [0]).ok().context("the process that keeps the terminal private did not start")?;
    Ok((master, Guard { _lifeline: holders_end }))
}

fn run(device: &File, mut lifeline: UnixStream, user: &Invoker) -> Result<()> {
    prctl::set_name(c"hup-trace-guard")?;
    close_streams()?;
    // Unlike the name in /dev/pts, this can never come to mean a later terminal.
    let path = format!("/proc/self/fd/{}", device.as_raw_fd());
    let owner = device.metadata()?.uid();
    prctl::set_keepcaps(true)?;
    privileges::become_user(user)?;
    privileges::keep_only(&[CAP_CHOWN, CAP_FOWNER, CAP_DAC_READ_SEARCH])?;
    let changes = Inotify::init(InitFlags::IN_NONBLOCK).ok();
    let changes = changes.filter(|changes| changes.add_watch(path.as_str(), AddWatchFlags::IN_ATTRIB).is_ok());
    privileges::keep_only(&[CAP_CHOWN, CAP_FOWNER])?;
    make_private(&path, owner);
    lifeline.write_all(&[0])?;
    release_code();

    let timeout = if changes.is_some() { PollTimeout::NONE } else { CHECK_MILLISECONDS.into() };
    loop {
        let files = [Some(lifeline.as_fd()), changes.as_ref().map(Inotify::as_fd)].into_iter().flatten();
        let mut files = Vec::from_iter(files.map(|file| PollFd::new(file, PollFlags::POLLIN)));
        match poll(&mut files, timeout) {
            Ok(_) if files[0].any() != Some(false) => return Ok(()),
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        if let Some(changes) = &changes {
            let _ = changes.read_events();
        }
        make_private(&path, owner);
    }
}

/// Without root, the terminal's owner was the user too, and can have changed nothing that the user cannot.
fn make_private(path: &str, owner: u32) {
    let Ok(device) = fs::metadata(path) else { return };
    if device.mode() & 0o077 != 0 {
        let _ = fs::set_permissions(path, Permissions::from_mode(0o600));
    }
    if device.uid() != owner {
        let _ = chown(path, Some(owner), None);
    }
}
