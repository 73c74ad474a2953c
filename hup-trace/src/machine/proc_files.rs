//! The folders and plain files of /proc.

use std::{
    fs::{self, File},
    io::Read,
};

use procfs::{FromRead, process::Stat};

use crate::trace::Pid;

pub fn numbered_entries(folder: &str) -> impl Iterator<Item = Pid> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

pub fn pids() -> impl Iterator<Item = Pid> {
    numbered_entries("/proc")
}

pub fn threads(pid: Pid) -> impl Iterator<Item = Pid> {
    numbered_entries(&format!("/proc/{pid}/task"))
}

/// Reads a file of /proc, where a process's name can be any bytes.
pub fn read(path: String) -> Option<String> {
    let mut bytes = Vec::with_capacity(2048);
    // Through `take`, which does not ask for the size that /proc does not know.
    File::open(path).ok()?.take(1 << 20).read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

pub fn stat(pid: Pid) -> Option<Stat> {
    Stat::from_read(read(format!("/proc/{pid}/stat"))?.as_bytes()).ok()
}
