//! The events in the ring buffer. Each starts with a [`Head`]. Process ids are those of the
//! loader's pid namespace, and 0 for a process outside it.

use bytemuck::{Pod, Zeroable};

pub const RING_BYTES: u32 = 8 << 20;
/// While a flood is shed, its [`Flood`] notice is repeated this often.
pub const FLOOD_NOTICE_NS: u64 = 100_000_000;
pub const ARGUMENT_BYTES: usize = 512;

/// Values of [`Head::kind`].
pub mod kind {
    pub const GENERATE: u64 = 1;
    pub const DELIVER: u64 = 2;
    pub const FORK: u64 = 3;
    pub const EXEC: u64 = 4;
    pub const EXIT: u64 = 5;
    pub const FLOOD: u64 = 6;
}

/// Values of every `action` field.
pub mod action {
    pub const DEFAULT: u8 = 0;
    pub const IGNORE: u8 = 1;
    pub const HANDLER: u8 = 2;
}

/// Values of [`Generate::info`].
pub mod info {
    /// The sentinel SEND_SIG_NOINFO.
    pub const NONE: u8 = 0;
    /// The sentinel SEND_SIG_PRIV.
    pub const PRIVILEGED: u8 = 1;
    /// A siginfo on the running task's own kernel stack.
    pub const STACK: u8 = 2;
    /// A siginfo elsewhere: in a timer, or on an interrupt's stack.
    pub const ELSEWHERE: u8 = 3;
}

/// Values of [`Deliver::orphaned`].
pub mod orphaned {
    pub const UNCHECKED: u8 = 0;
    pub const NO: u8 = 1;
    pub const YES: u8 = 2;
}

/// Running totals of dropped events.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Drops {
    /// Found the ring full; they could have been about anyone.
    pub overflowed: u64,
    /// Part of a flood, about the processes named in [`Flood`] notices.
    pub shed: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Head {
    pub kind: u64,
    /// CLOCK_BOOTTIME, in nanoseconds.
    pub time: u64,
    pub drops: Drops,
}

/// A process as it is at the event. Flags are 0 or 1, and names end at their first NUL.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Task {
    pub start: u64,
    pub cgroup: u64,
    pub comm: [u64; 2],
    pub tty: [u64; 2],
    pub exe: [u8; 24],
    pub pid: u32,
    pub ns_pid: u32,
    pub ppid: u32,
    pub pgid: u32,
    pub sid: u32,
    pub uid: u32,
    pub foreground: u32,
    pub leader: u8,
    pub hup_action: u8,
    pub hup_blocked: u8,
    pub kernel_thread: u8,
}

/// A terminal that its session is losing; `name` is empty if there is none.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Terminal {
    pub name: [u64; 2],
    pub foreground: u32,
    /// Tells apart the pts/0 of one container from that of another.
    pub devpts: u32,
    /// A bit for each low descriptor on which the leader has it open.
    pub descriptors: u32,
    pub master_closed: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Generate {
    pub head: Head,
    /// The task on the CPU, which need not be the sender.
    pub running: Task,
    pub target: Task,
    pub terminal: Terminal,
    pub running_pending: u64,
    /// Bytes read so far from the running task's terminal.
    pub running_input: u64,
    pub target_sleeps: u64,
    pub syscall: i32,
    pub syscall_argument: u32,
    pub code: i32,
    /// The target's `signal_struct.flags`, after the signal took effect.
    pub target_flags: u32,
    pub target_exit_code: u32,
    pub signal: u8,
    pub info: u8,
    pub result: u8,
    pub process_wide: u8,
    pub target_action: u8,
    pub target_blocked: u8,
    pub target_parent_death_signal: u8,
    pub running_exiting: u8,
    pub running_has_namespaces: u8,
    pub running_master_closed: u8,
    pub syscall_is_32_bit: u8,
    pub padding: u8,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Deliver {
    pub head: Head,
    pub pid: u32,
    pub signal: u8,
    pub action: u8,
    /// Whether the process group is orphaned; checked for stop signals only.
    pub orphaned: u8,
    /// The init of a pid namespace, on which default actions have no effect.
    pub unkillable: u8,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Fork {
    pub head: Head,
    pub child: Task,
    pub parent: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Exec {
    pub head: Head,
    pub task: Task,
    /// The full length, which may exceed what `arguments` holds.
    pub length: u64,
    pub arguments: [u8; ARGUMENT_BYTES],
}

/// The last thread of a process exits.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Exit {
    pub head: Head,
    pub task: Task,
    pub terminal: Terminal,
    pub pending: u64,
    pub input: u64,
    /// As wait(2) reports it.
    pub status: u64,
}

/// Signal events between these two processes are being shed.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Flood {
    pub head: Head,
    pub sender: u32,
    pub target: u32,
}
