//! The exit status of a process that is not hup-trace's child, without the probe.

use std::{
    fs,
    io::ErrorKind,
    mem,
    os::fd::{AsRawFd, FromRawFd, OwnedFd},
};

use nix::errno::Errno;
use procfs::process::Stat;

use crate::{
    machine::processes,
    trace::{Pid, Status},
};

/// /proc shows the status as 0 to a reader who may not trace the zombie, and refuses that reader its links.
pub fn of_zombie(stat: &Stat) -> Option<Status> {
    let code = stat.exit_code? as u32;
    let pid = stat.pid as Pid;
    let is_shown = || {
        let link = fs::read_link(format!("/proc/{pid}/cwd"));
        link.is_err_and(|error| error.kind() == ErrorKind::NotFound) && processes::start_of(pid) == Some(stat.starttime)
    };
    if code != 0 || is_shown() { Some(Status(code)) } else { None }
}

/// `None` if the process that started then is gone, or the kernel has no pidfd_open.
pub fn open_pidfd(pid: Pid, start: u64) -> Option<OwnedFd> {
    // SAFETY: the call takes no pointers.
    let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) }).ok()?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    let pidfd = unsafe { OwnedFd::from_raw_fd(descriptor as i32) };
    if processes::start_of(pid) == Some(start) { Some(pidfd) } else { None }
}

/// From Linux 6.15 on, a pidfd keeps the status after the parent has reaped the process.
pub fn of_pidfd(pidfd: &OwnedFd) -> Option<Status> {
    let wanted = u64::from(libc::PIDFD_INFO_EXIT);
    // SAFETY: the struct holds only integers, for which zeroes are valid.
    let mut info: libc::pidfd_info = unsafe { mem::zeroed() };
    info.mask = wanted;
    // SAFETY: the request reads and writes one pidfd_info, which outlives the call.
    Errno::result(unsafe { libc::ioctl(pidfd.as_raw_fd(), libc::PIDFD_GET_INFO, &mut info) }).ok()?;
    if info.mask & wanted != 0 { Some(Status(info.exit_code as u32)) } else { None }
}
