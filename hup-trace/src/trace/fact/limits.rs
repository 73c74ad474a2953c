//! Facts about what confines a process: its limits, its seccomp mode and its tracer.

use serde::{Deserialize, Serialize};

use crate::trace::{Pid, is_default};

/// Resource limits. `None` is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Limits {
    /// RLIMIT_CPU, in seconds. The kernel raises it by one after each SIGXCPU.
    #[serde(skip_serializing_if = "is_default")]
    pub cpu_soft: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub cpu_hard: Option<u64>,
    /// The nanoseconds that the kernel holds against those two. It counts them only under a limit or a timer.
    #[serde(skip_serializing_if = "is_default")]
    pub cpu_used: u64,
    /// The soft RLIMIT_FSIZE, in bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub file_size: Option<u64>,
}

/// A process's memory, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// Anonymous, file and shared pages together, by the kernel's rough count. 0 if that is not known.
    #[serde(skip_serializing_if = "is_default")]
    pub resident: u64,
    /// Of the memory limits on its cgroup and those above, the one with the least room left.
    #[serde(skip_serializing_if = "is_default")]
    pub limit: Option<MemoryLimit>,
    /// Not all of those cgroups could be read, so there may be a tighter limit.
    #[serde(skip_serializing_if = "is_default")]
    pub limits_unread: bool,
}

/// A cgroup's memory.max and memory.current, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MemoryLimit {
    pub max: u64,
    pub usage: u64,
    /// How often this limit has called for the OOM killer: `oom` in memory.events.local.
    pub ooms: u64,
    /// How many levels it lies above the process's own cgroup. `None` if it is in a version 1 hierarchy.
    #[serde(skip_serializing_if = "is_default")]
    pub levels_up: Option<u32>,
}

/// The process that traces a thread with ptrace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ptracer {
    pub pid: Pid,
    /// It set PTRACE_O_EXITKILL.
    #[serde(skip_serializing_if = "is_default")]
    pub exit_kill: bool,
}

/// A thread under seccomp, as it exits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seccomp {
    pub mode: SeccompMode,
    /// The system call that it last entered; -1 if that is not known, or has a 32-bit number.
    pub syscall: i32,
    /// It took a fatal signal (PF_SIGNALED). Otherwise the kernel made up its status and sent none, or
    /// it was already exiting by itself when a signal ended the other threads.
    #[serde(default, skip_serializing_if = "is_default")]
    pub took_signal: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SeccompMode {
    Strict,
    Filter,
    /// Seccomp has decided to kill it. Early releases of Linux 5.10 have no such mode.
    Dead,
    #[serde(other)]
    Unknown,
}
