//! A process's resource limits, and the memory that it and its cgroups hold.

use hup_trace_common::{
    event::{Limits, Memory},
    field::Field,
};

use crate::kernel::{Address, checked_once, has};

const MAX_CGROUP_DEPTH: usize = 32;
/// No limit is the most pages that a `long` of bytes can hold, which is above this for any size of page.
const MAX_REAL_LIMIT: usize = 1 << 44;
const NO_LIMIT: usize = 0;
const TOO_DEEP: usize = 1;

#[inline(always)]
pub fn capture(task: Address, out: &mut Limits) {
    let process = task.follow(Field::TaskSignal);
    out.cpu_soft = process.read(Field::SignalCpuSoft);
    out.cpu_hard = process.read(Field::SignalCpuHard);
    out.file_size = process.read(Field::SignalFileSize);
    out.cpu_used = 0;
    if has(Field::SignalUserTime) && has(Field::SignalSystemTime) {
        out.cpu_used = process.read::<u64>(Field::SignalUserTime) + process.read::<u64>(Field::SignalSystemTime);
    }
}

/// `out` starts as zeros.
#[inline(always)]
pub fn capture_memory(task: Address, out: &mut Memory) {
    if has(Field::MmFilePages) {
        let memory = task.follow(Field::TaskMm);
        let pages = |kind| memory.read::<i64>(kind);
        out.resident = pages(Field::MmFilePages) + pages(Field::MmAnonymousPages) + pages(Field::MmSharedPages);
    }
    if !has(Field::CssSetMemory) {
        // This kernel has no memory controller.
        return;
    }
    if !(has(Field::MemcgState) && has(Field::MemcgMax) && has(Field::MemcgUsage) && has(Field::MemcgOoms)) {
        out.limits_unread = 1;
        return;
    }
    let css_set = task.follow(Field::TaskCgroups);
    match tightest_limit(css_set.follow(Field::CssSetMemory).0) {
        NO_LIMIT => {}
        TOO_DEEP => out.limits_unread = 1,
        state => {
            let memcg = Address(state).container(Field::MemcgState);
            out.has_limit = 1;
            out.max = memcg.read(Field::MemcgMax);
            out.usage = memcg.read(Field::MemcgUsage);
            out.ooms = memcg.read(Field::MemcgOoms);
            let cgroup = Address(state).follow(Field::StateCgroup);
            out.hierarchy = cgroup.follow(Field::CgroupRoot).read(Field::RootHierarchy);
            let own_level: u32 = css_set.follow(Field::CssSetCgroup).read(Field::CgroupLevel);
            out.levels_up = own_level.wrapping_sub(cgroup.read(Field::CgroupLevel));
        }
    }
}

checked_once! {
    /// Memory cgroups are given by their `cgroup_subsys_state`. Of two with the same room, the inner one counts.
    fn tightest_limit(own) {
        let mut tightest = NO_LIMIT;
        let mut state = Address(own);
        for _ in 0..MAX_CGROUP_DEPTH {
            tightest = tighter_limit(tightest, state.0);
            state = state.follow(Field::StateParent);
            if state == Address::NULL {
                return tightest;
            }
        }
        TOO_DEEP
    }

    fn tighter_limit(inner, outer) {
        if pages_left(outer) < pages_left(inner) { outer } else { inner }
    }

    fn pages_left(state) {
        let memcg = Address(state).container(Field::MemcgState);
        let max: usize = memcg.read(Field::MemcgMax);
        if state == NO_LIMIT || max > MAX_REAL_LIMIT {
            return usize::MAX;
        }
        max.saturating_sub(memcg.read(Field::MemcgUsage))
    }
}
