//! The folders and plain files of /proc.

use std::{
    fs::{self, File},
    io::Read,
};

use nix::{errno::Errno, unistd::getsid};
use procfs::{FromRead, process::Stat};

use super::errands;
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

/// Reads one of a process's small files, where its name can be any bytes.
pub fn read(path: String) -> Option<String> {
    let mut file = File::open(path).ok()?;
    let mut bytes = vec![0; 2048];
    let length = file.read(&mut bytes).ok()?;
    // The kernel makes such a file whole at the first read, so a short read has reached its end.
    if length == bytes.len() {
        file.take(1 << 20).read_to_end(&mut bytes).ok()?;
    } else {
        bytes.truncate(length);
    }
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

/// Most of the processes that a close asks about have gone, and are not worth an errand.
pub fn has_gone(pid: Pid) -> bool {
    getsid(Some(nix::unistd::Pid::from_raw(pid as i32))) == Err(Errno::ESRCH)
}

/// A process in the middle of an exec can hold this read up.
pub fn stat(pid: Pid) -> Option<Stat> {
    if has_gone(pid) {
        return None;
    }
    let text = errands::about_process(pid, move || read(format!("/proc/{pid}/stat")))??;
    Stat::from_read(text.as_bytes()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_read_whole_at_any_length() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for length in [0, 2047, 2048, 2049, 10_000] {
            fs::write(&file, "x".repeat(length)).unwrap();
            assert_eq!(read(file.path().to_str().unwrap().into()).unwrap().len(), length);
        }
    }
}
