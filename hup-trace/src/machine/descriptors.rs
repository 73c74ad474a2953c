//! The terminals and pipes that a process has open.

use std::{
    fs::{self, File},
    mem::MaybeUninit,
    os::fd::AsRawFd,
};

use smol_str::format_smolstr;

use super::{errands, proc_files::numbered_entries, sockets, terminals::Device};
use crate::trace::{OpenPipe, OpenTerminal, Pid};

/// These keep the line of a terminal server with thousands of ptys within a recording's limit.
const MAX_TERMINALS: usize = 4096;
const MAX_PIPES: usize = 1024;

/// How many of a process's descriptors to read.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// stdin, stdout and stderr.
    Streams,
    /// All, for terminals only.
    Terminals,
    All,
}

#[derive(Default)]
pub struct Descriptors {
    pub terminals: Vec<OpenTerminal>,
    /// Which of those were opened as /dev/tty.
    pub aliases: Vec<u32>,
    pub pipes: Vec<OpenPipe>,
    pub nohup_out: bool,
    /// One of its streams is a socket whose other end cannot be looked up.
    pub socket_unread: bool,
    /// It has no terminal or pipe but these.
    pub complete: bool,
}

impl Descriptors {
    /// Empty for another user's process, without CAP_SYS_PTRACE, and for one that holds the read up.
    pub fn read(pid: Pid, depth: Depth) -> Self {
        let read = move || match depth {
            Depth::Streams => Self::read_among(pid, 0..3, depth),
            _ => Self::read_among(pid, numbered_entries(&format!("/proc/{pid}/fd")), depth),
        };
        errands::about_process(pid, read).unwrap_or_default()
    }

    pub fn read_among(pid: Pid, descriptors: impl IntoIterator<Item = u32>, depth: Depth) -> Self {
        let Ok(folder) = File::open(format!("/proc/{pid}/fd")) else { return Self::default() };
        let mut found = Self { complete: depth == Depth::All, ..Self::default() };
        for descriptor in descriptors {
            found.add(pid, &folder, descriptor, depth);
        }
        found
    }

    fn add(&mut self, pid: Pid, folder: &File, descriptor: u32, depth: Depth) {
        let Some(file) = cached_status(folder, descriptor, 0) else {
            // The link itself is hidden from those who may not trace the process.
            self.complete &= !fs::read_link(format!("/proc/{pid}/fd/{descriptor}"))
                .is_err_and(|error| error.kind() == std::io::ErrorKind::PermissionDenied);
            return;
        };
        match u32::from(file.stx_mode) & libc::S_IFMT {
            libc::S_IFCHR if self.terminals.len() >= MAX_TERMINALS => self.complete = false,
            libc::S_IFCHR => {
                let device = Device {
                    descriptor,
                    number: libc::makedev(file.stx_rdev_major, file.stx_rdev_minor),
                    file_system: libc::makedev(file.stx_dev_major, file.stx_dev_minor),
                    deleted: file.stx_nlink == 0,
                };
                if device.is_alias() {
                    self.aliases.push(descriptor);
                }
                self.terminals.extend(device.terminal(pid));
            }
            _ if depth == Depth::Terminals => {}
            libc::S_IFIFO if self.pipes.len() >= MAX_PIPES => self.complete = false,
            libc::S_IFIFO => {
                // The link's own permissions are the mode in which the file was opened.
                let mode =
                    cached_status(folder, descriptor, libc::AT_SYMLINK_NOFOLLOW).map_or(0, |link| link.stx_mode.into());
                let reads = mode & libc::S_IRUSR != 0;
                let writes = mode & libc::S_IWUSR != 0;
                if reads || writes {
                    self.pipes.push(OpenPipe { inode: file.stx_ino, descriptor, reads, writes });
                }
            }
            libc::S_IFSOCK => {
                self.pipes.extend(sockets::as_pipe(pid, descriptor, file.stx_ino));
                let is_stream = depth == Depth::All && descriptor <= 2;
                self.socket_unread |= is_stream && sockets::is_out_of_sight(pid, descriptor, file.stx_ino);
            }
            libc::S_IFREG if matches!(descriptor, 1 | 2) => {
                let link = fs::read_link(format!("/proc/{pid}/fd/{descriptor}"));
                self.nohup_out |= link.is_ok_and(|path| path.ends_with("nohup.out"));
            }
            _ => {}
        }
    }

    /// The devpts instance of the pty with this name, if all that are open agree on it.
    pub fn devpts_of(&self, name: &str) -> Option<u64> {
        let slaves = self.terminals.iter().filter(|open| open.name == name && !open.master && !open.deleted);
        let mut instances = slaves.map(|open| open.devpts).filter(|&devpts| devpts != 0);
        instances.next().filter(|&first| instances.all(|other| other == first))
    }
}

/// What the kernel already knows of a file: a dead network mount would never answer.
fn cached_status(folder: &File, descriptor: u32, flags: libc::c_int) -> Option<libc::statx> {
    let name = format_smolstr!("{descriptor}\0");
    let mut status = MaybeUninit::<libc::statx>::zeroed();
    let flags = flags | libc::AT_STATX_DONT_SYNC;
    let wanted = libc::STATX_TYPE | libc::STATX_INO;
    // SAFETY: the name ends in a NUL, the buffer has the size that the call writes, and all
    // zeroes are a valid `statx`.
    unsafe {
        let result = libc::statx(folder.as_raw_fd(), name.as_ptr().cast(), flags, wanted, status.as_mut_ptr());
        if result == 0 { Some(status.assume_init()) } else { None }
    }
}
