//! What the user had when they typed `sudo`, read from the sudo process above hup-trace.

use std::{env, ffi::OsString, io::Read, os::unix::fs::MetadataExt, path::PathBuf};

use procfs::process::Process;

use crate::{programs, trace::Pid};

/// Against a loop, which reused pids could make.
const MAX_DEPTH: usize = 64;
const MAX_PROGRAM_BYTES: u64 = 16 << 20;

/// It may hold secrets, so it is for the user's own command alone, and has no `Debug`.
#[derive(Clone)]
pub struct Surroundings {
    pub variables: Vec<(OsString, OsString)>,
    /// `None` unless sudo has left the user's folder for root's home.
    pub folder: Option<PathBuf>,
    /// `None` if the process that ran sudo is gone. sudo itself takes on root's.
    pub groups: Option<Vec<u32>>,
}

impl Surroundings {
    /// `None` unless the nearest ancestor that is not simply root's is a sudo that this user ran.
    pub fn of(uid: u32) -> Option<Self> {
        let mut ancestors = std::iter::successors(Process::myself().ok(), parent).skip(1).take(MAX_DEPTH);
        let sudo = ancestors.find(|process| is_sudo(process) || !belongs_to(process, 0))?;
        if !is_sudo(&sudo) || started_by(&sudo)? != uid {
            return None;
        }
        let variables = super::environment::read(&sudo)?;
        // With `use_pty` there are two of it.
        let caller = ancestors.find(|process| !is_sudo(process)).filter(|caller| belongs_to(caller, uid));
        let at_home = env::current_dir().is_ok_and(|here| Some(here) == env::home_dir());
        Some(Self {
            variables,
            folder: if at_home { sudo.cwd().ok() } else { None },
            groups: caller.and_then(|caller| Some(caller.status().ok()?.groups)),
        })
    }
}

/// The uid and gid that ran the sudo which is hup-trace's parent, on the kernel's word.
/// Under a sudoers rule with SETENV, the user chooses SUDO_UID and SUDO_GID.
pub fn direct_caller() -> Option<(u32, u32)> {
    let sudo = parent(&Process::myself().ok()?).filter(is_sudo)?;
    Some((started_by(&sudo)?, u32::try_from(*sudo.auxv().ok()?.get(&libc::AT_GID)?).ok()?))
}

/// Whether the process is sudo-rs, which is installed under sudo's name. False if its program cannot be read.
pub fn is_sudo_rs(pid: Pid) -> bool {
    let read = || {
        let mut program = Vec::new();
        let process = Process::new(pid as i32).ok().filter(is_sudo)?;
        process.open_relative("exe").ok()?.take(MAX_PROGRAM_BYTES).read_to_end(&mut program).ok()?;
        Some(program)
    };
    read().is_some_and(|program| memchr::memmem::find(&program, programs::SUDO_RS.as_bytes()).is_some())
}

/// A `Process` holds its folder in /proc open, so it never comes to name another.
fn parent(child: &Process) -> Option<Process> {
    let pid = child.stat().ok()?.ppid;
    let parent = Process::new(pid).ok()?;
    (child.stat().ok()?.ppid == pid).then_some(parent)
}

fn belongs_to(process: &Process, uid: u32) -> bool {
    process.status().is_ok_and(|status| [status.ruid, status.euid] == [uid; 2])
}

/// By its executable, which only root can have made set-user-id root. Any process can take the name.
fn is_sudo(process: &Process) -> bool {
    let path = process.exe().unwrap_or_default();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let file = process.open_relative("exe").ok().and_then(|file| file.metadata().ok());
    programs::is_sudo(name.trim_end_matches(" (deleted)"))
        && file.is_some_and(|file| file.uid() == 0 && file.mode() & libc::S_ISUID != 0)
}

/// The real user at its exec, as the kernel noted it. Some versions change their own ids later.
fn started_by(sudo: &Process) -> Option<u32> {
    let noted = sudo.auxv().ok()?;
    if *noted.get(&libc::AT_EUID)? != 0 {
        return None;
    }
    u32::try_from(*noted.get(&libc::AT_UID)?).ok()
}
