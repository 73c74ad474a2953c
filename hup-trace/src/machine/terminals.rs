//! Which terminal an open device is. A pty is known by its devpts instance and its index.

use std::{
    fs, io,
    os::{
        fd::{AsRawFd, FromRawFd, OwnedFd},
        unix::fs::MetadataExt,
    },
};

use nix::sys::statfs::{DEVPTS_SUPER_MAGIC, statfs};
use smol_str::{SmolStr, format_smolstr};

use super::proc_files;
use crate::trace::{OpenTerminal, Pid};

const PTY_SLAVE_MAJOR: u32 = 136;
const CONTROLLING: libc::dev_t = libc::makedev(5, 0);
const CONSOLE: libc::dev_t = libc::makedev(5, 1);
const PTMX: libc::dev_t = libc::makedev(5, 2);
/// /dev/null and its like, of which nearly every process has one open.
const MEMORY_MAJOR: u32 = 1;

/// The name of an open /dev/tty when the terminal behind it cannot be found out.
pub const UNNAMED: &str = "tty";

/// An open character device.
pub struct Device {
    pub descriptor: u32,
    pub number: u64,
    pub file_system: u64,
    pub deleted: bool,
}

/// The name of the terminal with this device number; empty for 0.
pub fn name(device: u64) -> SmolStr {
    match (libc::major(device), libc::minor(device)) {
        (0, _) => SmolStr::default(),
        (PTY_SLAVE_MAJOR, minor) => format_smolstr!("pts/{minor}"),
        (major, minor) => match fs::read_link(format!("/sys/dev/char/{major}:{minor}")) {
            Ok(target) => target.file_name().unwrap_or_default().to_string_lossy().into(),
            Err(_) => format_smolstr!("{major}:{minor}"),
        },
    }
}

pub fn is_pty(device: u64) -> bool {
    libc::major(device) == PTY_SLAVE_MAJOR
}

impl Device {
    /// Whether it is /dev/tty, which stands for whatever terminal its opener had.
    pub fn is_alias(&self) -> bool {
        self.number == CONTROLLING
    }

    /// `None` if it is no terminal.
    pub fn terminal(&self, pid: Pid) -> Option<OpenTerminal> {
        let open = OpenTerminal { descriptor: self.descriptor, deleted: self.deleted, ..OpenTerminal::default() };
        match self.number {
            PTMX => self.master(pid),
            CONTROLLING => Some(self.behind_alias(pid)),
            CONSOLE => Some(OpenTerminal { name: console(), ..open }),
            pty if is_pty(pty) && self.is_only_a_path(pid) => None,
            pty if is_pty(pty) => Some(OpenTerminal { name: name(pty), devpts: self.file_system, ..open }),
            line if is_line(line) => Some(OpenTerminal { name: name(line), ..open }),
            _ => None,
        }
    }

    /// Whether it was opened with O_PATH, as the guard of a kept terminal does. That opens no terminal.
    fn is_only_a_path(&self, pid: Pid) -> bool {
        // The link's own permissions are the mode in which the file was opened. The streams are spared the question.
        let link = || fs::symlink_metadata(format!("/proc/{pid}/fd/{}", self.descriptor));
        self.descriptor > 2 && link().is_ok_and(|link| link.mode() & (libc::S_IRUSR | libc::S_IWUSR) == 0)
    }

    /// The kernel could be asked through a copy of the descriptor, but if the owner closed its
    /// own meanwhile, hup-trace would be the one to hang the terminal up.
    fn master(&self, pid: Pid) -> Option<OpenTerminal> {
        let descriptor = self.descriptor;
        let info = fs::read_to_string(format!("/proc/{pid}/fdinfo/{descriptor}")).ok()?;
        let field = |name| info.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        let name = format_smolstr!("pts/{}", field("tty-index:")?);
        let file_system = statfs(format!("/proc/{pid}/fd/{descriptor}").as_str()).ok()?;
        let devpts = if file_system.filesystem_type() == DEVPTS_SUPER_MAGIC {
            self.file_system
        } else {
            field("mnt_id:").and_then(|mount| devpts_beside(mount, pid)).unwrap_or(0)
        };
        Some(OpenTerminal { name, devpts, descriptor, master: true, deleted: false })
    }

    fn behind_alias(&self, pid: Pid) -> OpenTerminal {
        let controlling = proc_files::stat(pid).map_or(0, |stat| u64::from(stat.tty_nr as u32));
        let (device, deleted) = match ask_device(pid, self.descriptor) {
            Ok(device) => (device, false),
            Err(error) if error.raw_os_error() == Some(libc::EIO) => (0, true),
            Err(_) => (controlling, false),
        };
        let name = if device == 0 { UNNAMED.into() } else { name(device) };
        OpenTerminal { name, descriptor: self.descriptor, deleted, ..OpenTerminal::default() }
    }
}

/// Whether the device is a serial line or a virtual console.
fn is_line(device: u64) -> bool {
    let major = libc::major(device);
    let minor = libc::minor(device);
    major != MEMORY_MAJOR
        && match fs::read_link(format!("/sys/dev/char/{major}:{minor}/subsystem")) {
            Ok(class) => class.ends_with("tty"),
            // Without sysfs, or once it is unplugged: ttyN and ttyS, ttyACM, ttyUSB, ttyAMA, hvc.
            Err(_) => matches!(major, 4 | 166 | 188 | 204 | 229),
        }
}

/// The line behind /dev/console, from sysfs, which leaves the console itself alone.
fn console() -> SmolStr {
    let active = fs::read_to_string("/sys/class/tty/console/active").unwrap_or_default();
    active.split_whitespace().last().unwrap_or("console").into()
}

/// A ptmx outside devpts makes its ptys in the instance that is mounted on `pts` beside it.
fn devpts_beside(mount: &str, pid: Pid) -> Option<u64> {
    // A process that has changed its root or its namespace no longer sees that mount itself.
    let parent = std::iter::once_with(|| proc_files::stat(pid).map_or(1, |stat| stat.ppid as Pid));
    [std::process::id(), pid].into_iter().chain(parent).chain([1]).find_map(|viewer| {
        let mounts = fs::read(format!("/proc/{viewer}/mountinfo")).ok()?;
        devpts_in(&String::from_utf8_lossy(&mounts), mount)
    })
}

fn devpts_in(mountinfo: &str, ptmx_mount: &str) -> Option<u64> {
    let mounts: Vec<Vec<&str>> = mountinfo.lines().map(|line| line.splitn(6, ' ').collect()).collect();
    let devpts_on = |below: &str| {
        mounts.iter().find_map(|mount| match mount[..] {
            [id, parent, device, _, path, rest] if parent == below && path.ends_with("/pts") => {
                if rest.contains(" - devpts ") { Some((id, device)) } else { None }
            }
            _ => None,
        })
    };
    // /dev/ptmx can be a bind mount of the one file.
    let folder = match mounts.iter().find(|mount| mount[0] == ptmx_mount).map(Vec::as_slice) {
        Some([_, parent, _, _, path, _]) if path.ends_with("/ptmx") => parent,
        _ => ptmx_mount,
    };
    // One instance can be mounted over another.
    let (_, device) = std::iter::successors(devpts_on(folder), |&(id, _)| devpts_on(id)).take(mounts.len()).last()?;
    let (major, minor) = device.split_once(':')?;
    Some(libc::makedev(major.parse().ok()?, minor.parse().ok()?))
}

/// Asks through a copy of the descriptor, which opens nothing. A terminal that has hung up gives EIO.
fn ask_device(pid: Pid, descriptor: u32) -> io::Result<u64> {
    let owned = |result: libc::c_long| match result {
        ..0 => Err(io::Error::last_os_error()),
        // SAFETY: the call has just returned this descriptor, so nothing else owns it.
        new => Ok(unsafe { OwnedFd::from_raw_fd(new as i32) }),
    };
    // SAFETY: the call takes no pointer.
    let process = owned(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
    // SAFETY: the call takes no pointer.
    let copy = owned(unsafe { libc::syscall(libc::SYS_pidfd_getfd, process.as_raw_fd(), descriptor, 0) })?;
    if nix::sys::stat::fstat(&copy)?.st_rdev != CONTROLLING {
        return Err(io::ErrorKind::NotFound.into());
    }
    let mut device: libc::c_uint = 0;
    // SAFETY: the file is a terminal, to which this request means "write one unsigned int".
    match unsafe { libc::ioctl(copy.as_raw_fd(), libc::TIOCGDEV, &mut device) } {
        0 => Ok(device.into()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_master_belongs_to_the_instance_beside_its_ptmx() {
        let mounts = "\
            20 1 0:6 / /dev rw - devtmpfs udev rw\n\
            21 20 0:24 / /dev/pts rw shared:3 - devpts devpts rw\n\
            30 1 0:50 / /box/dev rw - tmpfs tmpfs rw\n\
            31 30 0:51 / /box/dev/pts rw - devpts devpts rw\n\
            32 30 0:6 /ptmx /box/dev/ptmx rw - devtmpfs udev rw\n\
            40 1 0:60 / /twice/dev rw - tmpfs tmpfs rw\n\
            41 40 0:61 / /twice/dev/pts rw - devpts devpts rw\n\
            42 41 0:62 / /twice/dev/pts rw - devpts devpts rw\n";
        let found = ["20", "30", "32", "40", "99"].map(|mount| devpts_in(mounts, mount));
        assert_eq!(found, [Some(24), Some(51), Some(51), Some(62), None]);
    }
}
