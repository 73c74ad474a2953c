//! What the loader tells the probe before the verifier sees it.

use bytemuck::{Pod, Zeroable};

/// In a mask, bit `n - 1` stands for signal `n`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Settings {
    /// The signals that are reported whenever they are generated.
    pub generated: u64,
    /// The signals that are reported when they are delivered.
    pub delivered: u64,
    /// Those that terminate a process by default. If not 0, any signal that may end one is reported.
    pub fatal: u64,
    /// The signals that are reported if they come from outside their target. Their repeats are counted.
    pub from_outside: u64,
    /// The inode of the loader's pid namespace, or 0 for the initial one.
    pub pid_namespace: u32,
    /// If not 0, only the descendants of this process are traced.
    pub ancestor: u32,
    /// The version 1 hierarchy in which to find a process's cgroup, or 0 for the unified one.
    pub cgroup_hierarchy: u32,
    /// The size of a task's kernel stack, for kernels that cannot say where its registers are.
    pub stack_bytes: u32,
    /// Whether the loader reads the log. If not, the verifier skips the code that writes it.
    pub logs: u32,
    /// Whether the programs on fork, exec and exit are each followed by a spare.
    pub has_spares: u32,
}
