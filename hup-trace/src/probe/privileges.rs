//! Giving up capabilities once the probe is attached.

use anyhow::{Context, Result};
use caps::{CapSet, Capability, CapsHashSet};

/// To see which terminals other users' processes have open.
pub const READ_PROC: [Capability; 2] = [Capability::CAP_SYS_PTRACE, Capability::CAP_DAC_READ_SEARCH];
/// To make files in the invoking user's folders, and give them to that user.
pub const MANAGE_FILES: [Capability; 3] = [Capability::CAP_CHOWN, Capability::CAP_DAC_OVERRIDE, Capability::CAP_FOWNER];
/// To start a shell as the invoking user, signal it, schedule it and hang up its terminal; and to ask
/// the kernel which of its processes have set PR_SET_PDEATHSIG.
pub const STAGE: [Capability; 7] = [
    Capability::CAP_SETUID,
    Capability::CAP_SETGID,
    Capability::CAP_KILL,
    Capability::CAP_SYS_NICE,
    Capability::CAP_SYS_ADMIN,
    Capability::CAP_BPF,
    Capability::CAP_PERFMON,
];
/// For a stage's reaper: to start a shell as the invoking user, kill what that starts, and remove its folder.
pub const REAPER: [Capability; 5] = [
    Capability::CAP_SETUID,
    Capability::CAP_SETGID,
    Capability::CAP_KILL,
    Capability::CAP_DAC_OVERRIDE,
    Capability::CAP_FOWNER,
];

pub fn may_read_any_process() -> bool {
    caps::has_cap(None, CapSet::Permitted, Capability::CAP_SYS_PTRACE).unwrap_or(false)
}

/// Capabilities belong to a thread, so call this before starting any.
pub fn keep_only(kept: &[Capability]) -> Result<()> {
    let attempt = || {
        let held = caps::read(None, CapSet::Permitted)?;
        let kept: CapsHashSet = kept.iter().copied().filter(|one| held.contains(one)).collect();
        caps::clear(None, CapSet::Inheritable)?;
        caps::set(None, CapSet::Effective, &kept)?;
        caps::set(None, CapSet::Permitted, &kept)
    };
    attempt().context("cannot give up capabilities")
}
