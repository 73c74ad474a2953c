//! What tracing needs of the machine, checked one at a time so that an error can name its cause.

use std::{env, fs};

use caps::{CapSet, Capability};
use hup_trace_common::registers;

use super::btf;
use crate::failure::CannotTrace;

/// On success, it says what was found.
pub type Requirement = fn() -> Result<String, CannotTrace>;

pub const CHECKS: [(&str, Requirement); 4] =
    [("architecture", architecture), ("capabilities", capabilities), ("lockdown", lockdown), ("btf", kernel_types)];

pub fn check_all() -> Result<(), CannotTrace> {
    CHECKS.iter().try_for_each(|(_, check)| check().map(drop))
}

fn architecture() -> Result<String, CannotTrace> {
    match env::consts::ARCH {
        known if known == registers::OWN.architecture && cfg!(target_endian = "little") => Ok(known.into()),
        other => Err(CannotTrace::new(
            format!("the probe reads the registers of x86-64 and arm64, and this machine is {other}"),
            "`explain`, `why --from` and `inspect` work on any architecture.",
        )),
    }
}

fn capabilities() -> Result<String, CannotTrace> {
    let held = caps::read(None, CapSet::Effective).unwrap_or_default();
    let missing: Vec<String> = [Capability::CAP_BPF, Capability::CAP_PERFMON]
        .iter()
        .filter(|needed| !held.contains(needed) && !held.contains(&Capability::CAP_SYS_ADMIN))
        .map(ToString::to_string)
        .collect();
    if missing.is_empty() {
        return Ok("CAP_BPF and CAP_PERFMON, or CAP_SYS_ADMIN".into());
    }
    let lack = match &missing[..] {
        [one] => format!("this process lacks {one}"),
        _ => "this process has neither CAP_BPF nor CAP_PERFMON".into(),
    };
    let binary = env::current_exe().unwrap_or("hup-trace".into());
    Err(CannotTrace::new(
        lack,
        format!(
            "Run it with sudo, or let everyone who can run this file trace:\n  \
             sudo setcap cap_bpf,cap_perfmon=ep {}",
            binary.display()
        ),
    ))
}

fn lockdown() -> Result<String, CannotTrace> {
    let modes = fs::read_to_string("/sys/kernel/security/lockdown").unwrap_or_default();
    if modes.contains("[confidentiality]") {
        return Err(CannotTrace::new(
            "kernel lockdown is in confidentiality mode, which forbids BPF to read kernel memory",
            "Boot with lockdown=integrity instead.",
        ));
    }
    Ok("BPF may read kernel memory".into())
}

fn kernel_types() -> Result<String, CannotTrace> {
    fs::File::open(btf::PATH).map(|_| btf::PATH.into()).map_err(btf::unreadable)
}

/// Attaching the probe makes this check too.
pub fn fields() -> Result<String, CannotTrace> {
    btf::KernelTypes::read(&[]).map(|types| format!("all {} that the probe reads", types.offsets.0.len()))
}
