//! Which terminals a process has.

use std::{fs, os::unix::fs::MetadataExt};

use smol_str::{SmolStr, format_smolstr};

use crate::trace::{OpenTerminal, Pid};

const PTY_SLAVE_MAJOR: u32 = 136;
const PTMX: libc::dev_t = libc::makedev(5, 2);
/// Keeps the line of a terminal server with thousands of ptys within a recording's limit.
const MAX_TERMINALS: usize = 4096;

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

#[derive(Default)]
pub struct Descriptors {
    pub terminals: Vec<OpenTerminal>,
    pub nohup_out: bool,
}

/// Empty for another user's process, without CAP_SYS_PTRACE.
pub fn descriptors(pid: Pid) -> Descriptors {
    let mut found = Descriptors::default();
    for entry in fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten() {
        let Some(descriptor) = entry.file_name().to_str().and_then(|name| name.parse().ok()) else {
            continue;
        };
        let Ok(link) = fs::read_link(entry.path()) else { continue };
        let link = link.to_string_lossy();
        found.nohup_out |= matches!(descriptor, 1 | 2) && link.ends_with("/nohup.out");
        // Asking about other files could hang on a dead network mount.
        let maybe_terminal = ["/dev/pts/", "/dev/tty", "/dev/ptmx", "/dev/hvc"];
        if found.terminals.len() < MAX_TERMINALS
            && maybe_terminal.iter().any(|path| link.contains(path))
            && let Ok(file) = fs::metadata(entry.path())
        {
            found.terminals.extend(open_terminal(pid, descriptor, &file));
        }
    }
    found
}

fn open_terminal(pid: Pid, descriptor: u32, file: &fs::Metadata) -> Option<OpenTerminal> {
    if file.rdev() == PTMX {
        let info = fs::read_to_string(format!("/proc/{pid}/fdinfo/{descriptor}")).ok()?;
        let index = info.lines().find_map(|line| line.strip_prefix("tty-index:"))?;
        // /dev/ptmx lies outside the devpts instance that it makes ptys in.
        let devpts = fs::metadata(format!("/proc/{pid}/root/dev/pts")).ok()?.dev();
        let name = format_smolstr!("pts/{}", index.trim());
        return Some(OpenTerminal { name, devpts, descriptor, master: true, deleted: false });
    }
    let is_pty = libc::major(file.rdev()) == PTY_SLAVE_MAJOR;
    (file.rdev() != 0).then(|| OpenTerminal {
        name: name(file.rdev()),
        devpts: if is_pty { file.dev() } else { 0 },
        descriptor,
        master: false,
        deleted: file.nlink() == 0,
    })
}
