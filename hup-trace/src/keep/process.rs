//! A process that cannot be mistaken for a later one with its pid.

use std::{
    io,
    os::fd::{FromRawFd, OwnedFd},
};

use serde::{Deserialize, Serialize};

use crate::{machine::processes, trace::Pid};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub pid: Pid,
    pub start: u64,
}

impl Identity {
    pub(super) fn pidfd(self) -> io::Result<OwnedFd> {
        // SAFETY: the call takes no pointer, and returns a new descriptor or -1.
        let pidfd = unsafe { new_descriptor(libc::syscall(libc::SYS_pidfd_open, self.pid, 0)) }?;
        if processes::stat(self.pid).is_none_or(|stat| stat.starttime != self.start) {
            return Err(io::Error::from_raw_os_error(libc::ESRCH));
        }
        Ok(pidfd)
    }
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
