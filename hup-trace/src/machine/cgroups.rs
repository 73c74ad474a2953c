//! The hierarchy in which systemd keeps its units. A cgroup's id is the inode of its folder.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use super::{errands, proc_files};
use crate::trace::{Pid, Process};

struct Hierarchy {
    root: PathBuf,
    /// What /proc/PID/cgroup calls it.
    name: &'static str,
}

static HIERARCHY: LazyLock<Option<Hierarchy>> = LazyLock::new(|| {
    let choices = [
        ("/sys/fs/cgroup", "cgroup.controllers", ""),
        ("/sys/fs/cgroup/unified", "cgroup.controllers", ""),
        ("/sys/fs/cgroup/systemd", "tasks", "name=systemd"),
    ];
    let (root, _, name) = choices.into_iter().find(|(root, sign, _)| Path::new(root).join(sign).exists())?;
    Some(Hierarchy { root: root.into(), name })
});

/// The id and path of a living process's cgroup.
pub fn cgroup_of(pid: Pid) -> Option<(u64, String)> {
    let hierarchy = HIERARCHY.as_ref()?;
    let listing = proc_files::read(format!("/proc/{pid}/cgroup"))?;
    let mut lines = listing.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let (_, path) = lines.find(|(name, _)| *name == hierarchy.name)?;
    Some((fs::metadata(hierarchy.root.join(path.trim_start_matches('/'))).ok()?.ino(), path.into()))
}

pub fn path_of(process: &Process) -> Option<String> {
    if let Some((id, path)) = cgroup_of(process.pid)
        && id == process.cgroup
    {
        return Some(path);
    }
    // The process has exited or moved, but its cgroup may still be there.
    let id = process.cgroup;
    errands::among_files(process.login_uid.unwrap_or(process.uid), move || search(id))?
}

fn search(id: u64) -> Option<String> {
    let root = &HIERARCHY.as_ref()?.root;
    let mut folders = vec![root.clone()];
    while let Some(folder) = folders.pop() {
        if fs::metadata(&folder).is_ok_and(|metadata| metadata.ino() == id) {
            return Some(Path::new("/").join(folder.strip_prefix(root).ok()?).to_string_lossy().into());
        }
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let below = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        folders.extend(below.map(|entry| entry.path()));
    }
    None
}
