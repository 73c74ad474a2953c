//! Finds the holders. Each describes itself in its arguments, since its open files are hidden from its own user.

use std::{
    fs::{self, File},
    io::Read,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use nix::unistd::geteuid;

use super::socket::{self, Connection};
use crate::{
    machine::processes::{self, ThreadStatus},
    trace::{HOLDER, Pid},
};

/// Room for two paths.
const MAX_ARGUMENT_BYTES: u64 = 3 * libc::PATH_MAX as u64;

#[derive(Clone, Debug, PartialEq)]
pub struct Holder {
    pub pid: Pid,
    /// The one user besides root who may attach.
    pub uid: u32,
    /// Such as `pts/3`.
    pub terminal: String,
    pub devpts: u64,
    pub log: String,
    /// `None` for a holder that hup-trace 0.2 started, which cannot be attached.
    pub socket: Option<PathBuf>,
    /// The session that the terminal controlled when it was kept.
    pub session: Option<Pid>,
}

impl Holder {
    /// Each argument ends in a NUL.
    pub(super) fn parse(pid: Pid, uid: u32, arguments: &[u8]) -> Option<Self> {
        let words: Vec<&str> = str::from_utf8(arguments).ok()?.split_terminator('\0').collect();
        let [HOLDER, terminal, devpts, log, ref rest @ ..] = words[..] else { return None };
        // The name becomes part of a path.
        let index: u32 = terminal.strip_prefix("pts/")?.parse().ok()?;
        Some(Self {
            pid,
            uid,
            terminal: format!("pts/{index}"),
            devpts: devpts.parse().ok()?,
            log: log.into(),
            socket: rest.first().map(PathBuf::from),
            session: rest.get(1).and_then(|sid| sid.parse().ok()).filter(|&sid| sid != 0),
        })
    }
}

pub(super) fn all() -> Vec<Holder> {
    let mut holders: Vec<Holder> = processes::pids().filter_map(in_proc).collect();
    // Under hidepid, /proc hides a holder even from its own user.
    for file in fs::read_dir(socket::FOLDER).into_iter().flatten().flatten() {
        let path = file.path();
        let is_own = file.metadata().is_ok_and(|file| file.uid() == geteuid().as_raw());
        if is_own && !holders.iter().any(|holder| holder.socket.as_ref() == Some(&path)) {
            holders.extend(behind_socket(&path));
        }
    }
    holders
}

fn in_proc(pid: Pid) -> Option<Holder> {
    processes::stat(pid).filter(|stat| stat.comm == HOLDER)?;
    let uid = ThreadStatus::read(pid, pid)?.field("Uid").split_whitespace().next()?.parse().ok()?;
    let mut arguments = Vec::new();
    File::open(format!("/proc/{pid}/cmdline")).ok()?.take(MAX_ARGUMENT_BYTES).read_to_end(&mut arguments).ok()?;
    Holder::parse(pid, uid, &arguments)
}

fn behind_socket(path: &Path) -> Option<Holder> {
    let connection = Connection::open(path).ok()?;
    // A holder outside this pid namespace has no pid here.
    let peer = connection.peer().ok().filter(|peer| peer.pid != 0)?;
    Holder::parse(peer.pid, peer.uid, &connection.greeting().ok()?)
}
