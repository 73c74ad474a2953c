//! What tracing needs of the machine, checked one at a time so that an error can name its cause.

use std::{env, fs, path::Path};

use caps::{CapSet, Capability};
use hup_trace_common::registers;
use nix::unistd::geteuid;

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
    Err(CannotTrace::new(lack, way_to_capabilities(geteuid().is_root(), is_in_container())))
}

fn is_in_container() -> bool {
    ["/.dockerenv", "/run/.containerenv", "/run/systemd/container"].iter().any(|file| Path::new(file).exists())
        || env::var_os("KUBERNETES_SERVICE_HOST").is_some()
}

fn way_to_capabilities(is_root: bool, in_container: bool) -> String {
    const FLAGS: &str =
        "  docker run --cap-add BPF --cap-add PERFMON ...\nWhere Docker does not know those, use --cap-add SYS_ADMIN.";
    match (is_root, in_container) {
        (true, true) => format!("Start this container with both:\n{FLAGS}"),
        (false, true) => format!("Run it as root or with sudo, and start this container with both:\n{FLAGS}"),
        (true, false) => format!(
            "Whatever started it has taken them from root. A systemd unit needs both in CapabilityBoundingSet, and a \
             container must be started with them:\n{FLAGS}"
        ),
        (false, false) => format!(
            "Run it with sudo, or let everyone who can run this file trace:\n  sudo setcap cap_bpf,cap_perfmon=ep {}",
            own_path()
        ),
    }
}

fn own_path() -> String {
    let path = env::current_exe().unwrap_or("hup-trace".into());
    shlex::try_quote(&path.to_string_lossy()).unwrap_or_default().into_owned()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn root_is_not_told_to_use_sudo_and_a_container_is_told_its_flags() {
        for (is_root, in_container) in [(false, false), (true, false), (false, true), (true, true)] {
            let advice = way_to_capabilities(is_root, in_container);
            assert_eq!(advice.contains("sudo"), !is_root, "{advice}");
            assert_eq!(advice.contains("--cap-add BPF --cap-add PERFMON"), is_root || in_container, "{advice}");
        }
    }
}
