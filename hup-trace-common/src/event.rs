//! The events in the ring buffer. Each starts with a [`Head`]. Process ids are those of the
//! loader's pid namespace, and 0 for a process outside it. An event may be cut short, and the
//! rest then counts as zeros.

use bytemuck::{Pod, Zeroable};

pub const RING_BYTES: u32 = 8 << 20;
/// While a flood is shed, its [`Flood`] notice is repeated this often.
pub const FLOOD_NOTICE_NS: u64 = 100_000_000;
/// A process's reads of a dead terminal are reported at most this often, and so are its writes.
pub const REFUSAL_NOTICE_NS: u64 = 1_000_000_000;
pub const ARGUMENT_BYTES: usize = 512;
pub const PIPES_READ: usize = 4;
/// A [`Task::login_uid`] that is not set.
pub const NO_LOGIN: u32 = u32::MAX;
/// [`Devices`] covers 64 descriptors for each of these.
pub const DEVICE_WORDS: usize = 16;

/// What can go through the ring.
pub trait Event: Pod {
    /// Its [`Head::kind`].
    const KIND: u64;

    fn head(&mut self) -> &mut Head;
}

macro_rules! events {
    ($($name:ident = $kind:literal),*) => {$(
        impl Event for $name {
            const KIND: u64 = $kind;

            #[inline(always)]
            fn head(&mut self) -> &mut Head {
                &mut self.head
            }
        }
    )*};
}
events!(Generate = 1, Deliver = 2, Fork = 3, Exec = 4, Exit = 5, Flood = 6, Refused = 7);

/// Bits of [`Task::flags`].
pub mod task_flag {
    pub const LEADER: u16 = 1;
    pub const HUP_BLOCKED: u16 = 2;
    pub const KERNEL_THREAD: u16 = 4;
}

/// Values of [`Generate::detail_kind`], each named after a method of [`Detail`].
pub mod detail {
    pub const NONE: u8 = 0;
    pub const TERMINAL: u8 = 1;
    pub const FILE: u8 = 2;
    pub const LOCKED_PIPE: u8 = 3;
    pub const RESOURCES: u8 = 4;
    pub const FAULT: u8 = 5;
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
    /// Some other sentinel.
    pub const UNKNOWN: u8 = 4;
}

/// Bits that describe a process group. None is set unless the group was looked at to the end.
pub mod group {
    pub const KNOWN: u8 = 1;
    /// A member has a parent in another group of the session, so the group is not orphaned.
    pub const ATTACHED: u8 = 2;
    pub const HAS_STOPPED: u8 = 4;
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
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Head {
    pub kind: u64,
    /// CLOCK_BOOTTIME, in nanoseconds.
    pub time: u64,
    pub drops: Drops,
}

/// A process as it is at the event. Names end at their first NUL.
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
    /// Tells apart the pts/0 of one container from that of another.
    pub devpts: u32,
    pub login_uid: u32,
    pub flags: u16,
    pub parent_death_signal: u8,
    pub hup_action: u8,
}

impl Task {
    #[inline(always)]
    pub fn is_leader(&self) -> bool {
        self.flags & task_flag::LEADER != 0
    }
}

/// A terminal that its session is losing; `name` is empty if there is none.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Terminal {
    pub name: [u64; 2],
    pub foreground: u32,
    pub devpts: u32,
    /// A bit for each low descriptor on which the leader has it open.
    pub descriptors: u32,
    pub opens: u32,
    pub master_closed: u32,
    /// The running task is a kernel worker, in this terminal's `hangup_work`.
    pub hangup_work: u32,
    /// The queue that such a worker is serving.
    pub workqueue: [u8; 24],
}

/// Where descriptors 0 to 2 lead.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Streams {
    pub pipes: [u64; 3],
    pub terminal: [u64; 2],
    pub devpts: u32,
    pub on_terminal: u16,
    pub hung_up: u16,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct File {
    pub is_open: u64,
    pub pipe: u64,
    pub cgroup_file: [u8; 24],
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Io {
    pub known: u64,
    pub reads: u64,
    pub read_bytes: u64,
    pub writes: u64,
    pub written_bytes: u64,
}

/// Who traces a thread. `flags` is its `task_struct.ptrace`, and 0 if nobody does.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Ptracer {
    pub pid: u32,
    pub flags: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Seccomp {
    pub syscall: i32,
    pub mode: u16,
    pub syscall_is_32_bit: u8,
    pub took_signal: u8,
}

/// As getrlimit(2) gives them, and the nanoseconds that count against the first two.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Limits {
    pub cpu_soft: u64,
    pub cpu_hard: u64,
    pub cpu_used: u64,
    pub file_size: u64,
}

/// In pages: what a process holds, and the tightest limit of its cgroups.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Memory {
    /// A rough count, which can be below zero.
    pub resident: i64,
    pub max: u64,
    pub usage: u64,
    pub ooms: u64,
    pub has_limit: u32,
    pub limits_unread: u32,
    /// That of the limit, where 0 is the unified one. Only then does `levels_up` mean anything.
    pub hierarchy: u32,
    pub levels_up: u32,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Resources {
    pub limits: Limits,
    pub memory: Memory,
}

/// A fault of the processor's, as the kernel's siginfo describes it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Trap {
    pub time: u64,
    pub address: u64,
    /// The address of the instruction.
    pub instruction: u64,
    pub code: i32,
    pub signal: u32,
}

/// A thread's last fault, and the names of the files that are mapped at its two addresses.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Fault {
    pub trap: Trap,
    /// The thread blocks the fault's signal, as it does inside the handler.
    pub is_masked: u64,
    pub file: [u8; 48],
    pub code_file: [u8; 48],
}

/// Room for the one further thing that some signals need.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Detail([u64; size_of::<Fault>() / 8]);

impl Detail {
    /// The terminal of a session leader that the kernel hangs up.
    #[inline(always)]
    pub fn terminal(&mut self) -> &mut Terminal {
        self.start::<{ size_of::<Terminal>() / 8 }, _>()
    }

    /// The open file that the system call's first argument would name.
    #[inline(always)]
    pub fn file(&mut self) -> &mut File {
        self.start::<{ size_of::<File>() / 8 }, _>()
    }

    /// The inode of the readerless pipe that the running task has locked, or 0.
    #[inline(always)]
    pub fn locked_pipe(&mut self) -> &mut u64 {
        &mut self.0[0]
    }

    /// Those of the target.
    #[inline(always)]
    pub fn resources(&mut self) -> &mut Resources {
        self.start::<{ size_of::<Resources>() / 8 }, _>()
    }

    /// That of the running thread.
    #[inline(always)]
    pub fn fault(&mut self) -> &mut Fault {
        bytemuck::cast_mut(&mut self.0)
    }

    #[inline(always)]
    fn start<const WORDS: usize, T: Pod>(&mut self) -> &mut T {
        bytemuck::cast_mut::<[u64; WORDS], T>(self.0.first_chunk_mut().expect("no detail is larger than `Fault`"))
    }
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Generate {
    pub head: Head,
    pub running_pending: u64,
    /// Bytes read so far from the running task's terminal.
    pub running_input: u64,
    /// The low half of the count.
    pub target_sleeps: u32,
    pub syscall: i32,
    pub syscall_arguments: [u32; 4],
    pub code: i32,
    pub target_tracer: Ptracer,
    /// The target's `signal_struct.flags`, after the signal took effect.
    pub target_flags: u16,
    pub target_exit_code: u16,
    pub result: u8,
    pub signal: u8,
    pub info: u8,
    pub process_wide: u8,
    pub target_action: u8,
    pub target_blocked: u8,
    pub target_parent_death_signal: u8,
    pub target_group: u8,
    pub running_exiting: u8,
    pub running_master_closed: u8,
    /// The running thread is the target, so `running` may be left out.
    pub running_is_target: u8,
    pub syscall_is_32_bit: u8,
    /// No thread of the target is left. Older kernels set no flag when the last one exits by itself.
    pub target_has_ended: u8,
    pub target_lease_breaking: u8,
    pub detail_kind: u8,
    /// The sender and the target are forks of one parent, and run its program. All such senders share a tally.
    pub from_sibling: u8,
    /// One more than the index of the tally that counts its repeats, or 0 if none does.
    pub tally: u64,
    pub target: Task,
    /// The task on the CPU, which need not be the sender.
    pub running: Task,
    pub detail: Detail,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Deliver {
    pub head: Head,
    pub pid: u32,
    pub signal: u8,
    pub action: u8,
    /// Looked at for stop signals only, and only as far as to tell whether it is orphaned.
    pub group: u8,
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
    pub streams: Streams,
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
    pub streams: Streams,
    pub pending: u64,
    pub input: u64,
    /// As wait(2) reports it.
    pub status: u32,
    pub old_foreground: u32,
    pub oom_victim: u64,
    pub failure: Failure,
    pub terminal: Terminal,
}

/// What is read of a process whose status is not 0.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Failure {
    /// Inodes, and then zeros.
    pub pipes_read: [u64; PIPES_READ],
    pub io: Io,
    /// This and the next are read only if the status is a signal.
    pub tracer: Ptracer,
    pub seccomp: Seccomp,
}

/// Signal events between these two processes are being shed.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Flood {
    pub head: Head,
    pub sender: u32,
    pub target: u32,
}

/// A read or write of a terminal that has hung up.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Refused {
    pub head: Head,
    pub pid: u32,
    pub write: u32,
}

/// What the task iterator writes for a thread that has either signal. It is not in the ring.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Hidden {
    pub pid: u32,
    pub parent_death_signal: u32,
    pub stop_signal: u32,
}

/// What the other task iterator writes for each process.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Devices {
    pub pid: u32,
    /// How many descriptors it has room for, which may be more than `bits` covers.
    pub table_size: u32,
    /// One for each descriptor with a character device that may be a terminal.
    pub bits: [u64; DEVICE_WORDS],
}
