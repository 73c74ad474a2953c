//! Which limit a process ran into: one of its own, its cgroup's memory, or the machine's.

use super::evidence::Situation;
use crate::{
    analysis::model::{Detail, Exhausted, Shortage},
    trace::{Info, Memory, MemoryLimit, SECOND},
};

/// A cgroup's count of its memory is batched for each CPU, so it can fail a charge this far below its limit.
const SLACK: u64 = 4 << 20;

/// The resource limit that this signal of the kernel's enforces.
pub fn exceeded(Situation { event, .. }: &Situation) -> Option<Detail> {
    let limits = event.target_state.limits?;
    if event.running.pid != event.target.pid {
        return None;
    }
    let seconds = match (event.signal.number(), event.info) {
        (libc::SIGXFSZ, Info::None) => return Some(Detail::FileSizeLimit { bytes: limits.file_size? }),
        (libc::SIGXCPU, Info::Privileged) => limits.cpu_soft?,
        (libc::SIGKILL, Info::Privileged) => limits.cpu_hard?,
        _ => return None,
    };
    // RLIMIT_RTTIME and the OOM killer send the same signals.
    if limits.cpu_used < seconds.saturating_mul(SECOND) {
        return None;
    }
    Some(Detail::CpuLimit { seconds })
}

/// What ran out, should this SIGKILL turn out to be the OOM killer's.
pub fn shortage(situation: &Situation) -> Option<Shortage> {
    let memory = situation.event.target_state.memory?;
    let resident = if memory.resident == 0 { None } else { Some(memory.resident) };
    Some(Shortage { exhausted: exhausted(&memory, situation.target.who.cgroup_path()), resident })
}

fn exhausted(memory: &Memory, own_path: Option<&str>) -> Exhausted {
    match memory.limit {
        Some(limit) if limit.ooms > 0 && is_full(&limit) => {
            let path = own_path.zip(limit.levels_up).and_then(|(path, levels)| ancestor(path, levels));
            Exhausted::Cgroup { path, limit: limit.max }
        }
        // It has called for the OOM killer before, and may have freed memory since.
        Some(limit) if limit.ooms > 0 || is_full(&limit) => Exhausted::Unknown,
        _ if memory.limits_unread => Exhausted::Unknown,
        _ => Exhausted::Machine,
    }
}

fn is_full(limit: &MemoryLimit) -> bool {
    limit.max.saturating_sub(limit.usage) <= SLACK.max(limit.max / 50)
}

/// `None` if it lies above the root of the cgroup namespace.
fn ancestor(mut path: &str, levels: u32) -> Option<String> {
    for _ in 0..levels {
        path = path.rsplit_once('/')?.0;
    }
    if path.is_empty() { None } else { Some(path.into()) }
}
