//! Facts that need no probe: the clock, /proc, users, cgroups and logind.

pub mod arguments;
mod cgroups;
mod clock;
mod containers;
mod descriptors;
mod environment;
pub mod errands;
mod holders;
pub mod journal;
pub mod kept;
pub mod kernel;
pub mod launch;
mod logind;
mod names;
mod proc_files;
pub mod processes;
mod sockets;
pub mod sudo;
mod terminals;
pub mod user;

use std::{fs, os::unix::fs::MetadataExt, process};

pub use clock::{Clock, start_ticks};
pub use holders::Holders;
pub use names::{Names, Told};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
    sys::utsname::uname,
};
pub use sudo::Surroundings;
pub use user::Invoker;

use crate::{
    failure::CannotTrace,
    signal::Signal,
    trace::{FORMAT, Header},
};

const INITIAL_PID_NAMESPACE: u64 = 0xEFFF_FFFC;

pub fn header(clock: &Clock, signals: &[Signal]) -> Header {
    let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    Header {
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        kernel: kernel::release(),
        arch: crate::arch::Arch::OWN,
        host: uname().map(|names| names.nodename().to_string_lossy().into()).unwrap_or_default(),
        boot_id: boot_id.trim().into(),
        start: clock.wall_start,
        signals: signals.to_vec(),
        ..Header::default()
    }
}

/// The inode of this process's pid namespace, or 0 for the initial one.
///
/// After `unshare --pid` alone, /proc still shows the outer namespace and would give wrong pids,
/// so this mounts a private one. Call it before starting a thread.
pub fn pid_namespace() -> Result<u32, CannotTrace> {
    if !proc_is_ours() {
        let none = None::<&str>;
        let _ = unshare(CloneFlags::CLONE_NEWNS)
            .and_then(|()| mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none))
            .and_then(|()| mount(Some("proc"), "/proc", Some("proc"), MsFlags::empty(), none));
    }
    match fs::metadata("/proc/self/ns/pid").map(|namespace| namespace.ino()) {
        Ok(INITIAL_PID_NAMESPACE) if proc_is_ours() => Ok(0),
        Ok(inode) if proc_is_ours() => Ok(inode as u32),
        _ => Err(CannotTrace::new(
            "/proc does not show this pid namespace",
            "Mount one that does, as `unshare --pid --fork --mount-proc` would.",
        )),
    }
}

/// Whether this process is in a pid namespace other than the machine's own.
pub fn is_in_container() -> bool {
    fs::metadata("/proc/self/ns/pid").is_ok_and(|namespace| namespace.ino() != INITIAL_PID_NAMESPACE)
}

fn proc_is_ours() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let pids = status.lines().find_map(|line| line.strip_prefix("NSpid:"));
    pids.is_some_and(|pids| pids.trim() == process::id().to_string())
}
