//! Other processes, and the chores of this one.

use std::{
    fs::File,
    io,
    os::fd::{FromRawFd, OwnedFd},
};

use nix::unistd::{dup2_stderr, dup2_stdin, dup2_stdout};
use procfs::process::{MMPermissions, MMapPath, Process};

use crate::{machine::processes, trace::Identity};

/// For this very process, and not a later one with its pid.
pub(super) fn pidfd_of(Identity(pid, start): Identity) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and returns a new descriptor or -1.
    let pidfd = unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_open, pid, 0)) }?;
    if processes::stat(pid).is_none_or(|stat| stat.starttime != start) {
        return Err(io::Error::from_raw_os_error(libc::ESRCH));
    }
    Ok(pidfd)
}

/// # Safety
/// `result` must be what a system call has just returned: -1, or a descriptor that nothing else owns.
pub(super) unsafe fn new_descriptor(result: libc::c_long) -> io::Result<OwnedFd> {
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the caller has promised that.
    Ok(unsafe { OwnedFd::from_raw_fd(result as i32) })
}

/// Points stdin, stdout and stderr at /dev/null.
pub(super) fn close_streams() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    dup2_stdin(&null)?;
    dup2_stdout(&null)?;
    Ok(dup2_stderr(&null)?)
}

/// Starting up, and reading /proc, map megabytes of code that a long wait does not need.
pub(super) fn release_code() {
    let Ok(maps) = Process::myself().and_then(|own| own.maps()) else { return };
    for map in maps {
        let is_code = map.perms.contains(MMPermissions::EXECUTE) && !map.perms.contains(MMPermissions::WRITE);
        if is_code && matches!(map.pathname, MMapPath::Path(_)) {
            let (start, end) = map.address;
            // SAFETY: code is never written to, so a page that is needed again comes back the same from its file.
            unsafe { libc::madvise(start as *mut libc::c_void, (end - start) as usize, libc::MADV_DONTNEED) };
        }
    }
}
