//! What the probe is told about the machine, and which signals it is to report.

use std::{fs, path::Path, process};

use hup_trace_common::{field::Field, settings::Settings};

use super::{btf::Offsets, hook};
use crate::{
    failure::CannotTrace,
    machine,
    signal::{DefaultAction, Signal},
};

/// Whose events the kernel passes on.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Machine,
    /// The machine's, with every signal that comes to a process from outside it.
    MachineInFull,
    OwnDescendants,
}

/// Call it before starting a thread, for the sake of [`machine::pid_namespace`].
pub fn choose(signals: &[Signal], scope: Scope, offsets: &Offsets) -> Result<Settings, CannotTrace> {
    let mask = |wanted: fn(&Signal) -> bool| Signal::mask(&Signal::all().filter(wanted).collect::<Vec<_>>());
    let delivered = Signal::mask(signals) | mask(|signal| signal.is_fateful());
    // Every thread of every process that exits is delivered a SIGKILL, which says nothing.
    let generated = delivered | Signal::KILL.bit();
    Ok(Settings {
        generated,
        delivered,
        fatal: mask(|signal| signal.default_action() == DefaultAction::Terminate),
        from_outside: if scope == Scope::MachineInFull { !(generated | Signal::CHLD.bit()) } else { 0 },
        pid_namespace: machine::pid_namespace()?,
        ancestor: if scope == Scope::OwnDescendants { process::id() } else { 0 },
        cgroup_hierarchy: version_1_hierarchy().unwrap_or(0),
        stack_bytes: stack_bytes(offsets),
        logs: log::log_enabled!(log::Level::Info).into(),
        has_spares: (!hook::spares().is_empty()).into(),
    })
}

/// The id of the hierarchy in which systemd tracks processes, on a machine with no unified one.
fn version_1_hierarchy() -> Option<u32> {
    let is_unified = |folder| Path::new(folder).join("cgroup.controllers").exists();
    if ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"].into_iter().any(is_unified) {
        return None;
    }
    let memberships = fs::read("/proc/self/cgroup").ok()?;
    String::from_utf8_lossy(&memberships).lines().find_map(|line| line.split_once(":name=systemd:")?.0.parse().ok())
}

/// THREAD_SIZE, which is not in BTF.
fn stack_bytes(offsets: &Offsets) -> u32 {
    let page = procfs::page_size() as u32;
    page.max(if offsets.has(Field::TaskKasanDepth) { 32 << 10 } else { 16 << 10 })
}
