//! Names for the uids and cgroup ids in facts, so that a recording needs no machine to read it.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use foldhash::HashSet;
use nix::unistd::{Uid, User};

use crate::trace::{Fact, Pid, Process};

const REMEMBERED: usize = 4096;

static CGROUP_ROOT: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let roots = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"].map(PathBuf::from);
    roots.into_iter().find(|root| root.join("cgroup.controllers").exists())
});

/// Remembers which names have been told.
#[derive(Default)]
pub struct Names {
    users: HashSet<u32>,
    cgroups: HashSet<u64>,
}

impl Names {
    /// The names that `fact` is the first to need.
    pub fn needed_by(&mut self, fact: &Fact) -> Vec<Fact> {
        let mut names = Vec::new();
        for process in fact.processes() {
            if is_new(&mut self.users, process.uid)
                && let Ok(Some(user)) = User::from_uid(Uid::from_raw(process.uid))
            {
                names.push(Fact::User { uid: process.uid, name: user.name.into() });
            }
            if process.cgroup != 0
                && is_new(&mut self.cgroups, process.cgroup)
                && let Some(path) = cgroup_path(process)
            {
                names.push(Fact::Cgroup { id: process.cgroup, path, container: None });
            }
        }
        names
    }
}

fn is_new<T: Eq + std::hash::Hash>(told: &mut HashSet<T>, id: T) -> bool {
    if told.len() >= REMEMBERED {
        told.clear();
    }
    told.insert(id)
}

/// The id and path of a living process's cgroup. An id is the inode of the cgroup's folder.
pub fn cgroup_of(pid: Pid) -> Option<(u64, String)> {
    let listing = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    let path = listing.lines().find_map(|line| line.strip_prefix("0::"))?;
    let folder = CGROUP_ROOT.as_ref()?.join(path.trim_start_matches('/'));
    Some((fs::metadata(folder).ok()?.ino(), path.into()))
}

fn cgroup_path(process: &Process) -> Option<String> {
    if let Some((id, path)) = cgroup_of(process.pid)
        && id == process.cgroup
    {
        return Some(path);
    }
    // The process has exited or moved, but its cgroup may still be there.
    let root = CGROUP_ROOT.as_ref()?;
    let mut folders = vec![root.clone()];
    while let Some(folder) = folders.pop() {
        if fs::metadata(&folder).is_ok_and(|metadata| metadata.ino() == process.cgroup) {
            return Some(Path::new("/").join(folder.strip_prefix(root).ok()?).to_string_lossy().into());
        }
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        folders.extend(below.map(|entry| entry.path()));
    }
    None
}
