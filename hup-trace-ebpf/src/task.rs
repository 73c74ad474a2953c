//! Facts about a task.

use aya_ebpf::helpers::generated as helpers;
use hup_trace_common::{
    event::{NO_LOGIN, Ptracer, Task, action, task_flag},
    field::Field,
};

use crate::{
    cgroup,
    kernel::{Address, Object, as_number, element, has},
    tty, view,
};

pub const SIGHUP: u64 = 1;
const PF_EXITING: u32 = 0x4;
const PF_FORKNOEXEC: u32 = 0x40;
const SIGNAL_GROUP_EXIT: u32 = 0x4;

/// A thread, and the main thread of its process.
///
/// The verifier spends a millisecond on each pointer that is read from a tracepoint's own task,
/// searching the kernel's types for how far to trust it. So one is read, and all the rest come
/// from `main`, which it does not trust in the first place.
#[derive(Clone, Copy)]
pub struct Thread {
    pub own: Object,
    pub main: Object,
}

impl Thread {
    #[inline(always)]
    pub fn new(task: *const u8) -> Self {
        let own = Object(task);
        Self { own, main: own.follow(Field::TaskSignal).follow(Field::SignalAnyThread).follow(Field::TaskLeader) }
    }

    #[inline(always)]
    pub fn current() -> Self {
        // SAFETY: the helpers have no preconditions.
        Self::new(unsafe {
            cfg_select! {
                feature = "untyped" => helpers::bpf_get_current_task() as *const u8,
                _ => helpers::bpf_get_current_task_btf().cast(),
            }
        })
    }

    /// The `signal_struct` that all threads of the process share.
    #[inline(always)]
    pub fn process(self) -> Object {
        self.main.follow(Field::TaskSignal)
    }

    #[inline(always)]
    pub fn tty(self) -> Object {
        self.process().follow(Field::SignalTty)
    }

    #[inline(always)]
    pub fn is_exiting(self) -> bool {
        self.own.read::<u32>(Field::TaskFlags) & PF_EXITING != 0
    }

    /// Every thread of its process has exited, or is past the point of return.
    #[inline(always)]
    pub fn has_process_ended(self) -> bool {
        self.process().read::<u32>(Field::SignalLive) == 0
    }

    /// Means something only once its process is ending.
    #[inline(always)]
    pub fn exit_status(self) -> u32 {
        match self.process().read::<u32>(Field::SignalFlags) & SIGNAL_GROUP_EXIT {
            0 => self.own.read(Field::TaskExitCode),
            _ => self.process().read(Field::SignalExitCode),
        }
    }

    #[inline(always)]
    pub fn tracer(self) -> Ptracer {
        let flags: u32 = self.own.read(Field::TaskPtrace);
        if flags == 0 {
            return Ptracer { pid: 0, flags };
        }
        Ptracer { pid: view::pid_at(self.own.untyped().follow(Field::TaskTracer).0) as u32, flags }
    }

    #[inline(always)]
    pub fn pending(self) -> u64 {
        self.own.read::<u64>(Field::TaskPending) | self.process().read::<u64>(Field::SignalPending)
    }

    /// sigwait unblocks its signals while it waits, and keeps the true mask aside.
    #[inline(always)]
    pub fn blocks(self, signal: u64) -> bool {
        let mask = self.own.read::<u64>(Field::TaskBlocked) | self.own.read::<u64>(Field::TaskBlockedBeforeWait);
        mask >> (signal.wrapping_sub(1) & 63) & 1 != 0
    }

    #[inline(always)]
    pub fn action_for(self, signal: u64) -> u8 {
        let index = (signal.wrapping_sub(1) & 63) as usize;
        let entry = element(Field::SighandFirstHandler, index, Field::ActionSize);
        action_of(self.main.follow(Field::TaskSighand).untyped().plus(entry).peek())
    }

    /// Whether both are forks of one parent, and run its program still.
    #[inline(always)]
    pub fn is_sibling_of(self, other: Self) -> bool {
        let are_forks =
            self.main.read::<u32>(Field::TaskFlags) & other.main.read::<u32>(Field::TaskFlags) & PF_FORKNOEXEC != 0;
        let [parent, others_parent] = [self, other].map(|thread| thread.main.follow(Field::TaskParent));
        let program = |task: Object| task.follow(Field::TaskMm).follow(Field::MmExe);
        // Whoever has adopted two daemons runs another program.
        are_forks
            && parent == others_parent
            && program(parent) == program(self.main)
            && program(parent) == program(other.main)
    }

    /// Where the name of its executable is. The main thread has no memory if it exited first.
    #[inline(always)]
    fn executable(self) -> Address {
        let memory = self.main.follow(Field::TaskMm);
        if memory.0.is_null() {
            let file = self.own.untyped().follow(Field::TaskMm).follow(Field::MmExe);
            return file.follow(Field::FileDentry).follow(Field::DentryName);
        }
        Address(memory.follow(Field::MmExe).follow(Field::FileDentry).read(Field::DentryName))
    }
}

/// Spares the verifier a second [`Thread::current`].
#[inline(always)]
pub fn current_address() -> Address {
    // SAFETY: the helper has no preconditions.
    Address(unsafe { helpers::bpf_get_current_task() } as usize)
}

#[inline(always)]
pub fn is_current_exiting() -> bool {
    current_address().read::<u32>(Field::TaskFlags) & PF_EXITING != 0
}

/// Describes the process that a thread belongs to.
#[inline(never)]
pub fn capture(thread: Thread, out: &mut Task) {
    let task = thread.main;
    let process = thread.process();
    out.start = task.read(Field::TaskStart);
    out.comm = task.name(Field::TaskComm);
    out.pid = view::pid(task);
    out.ns_pid = view::innermost_number(process.follow(Field::SignalProcess));
    out.pgid = view::number(process.follow(Field::SignalGroup));
    out.sid = view::number(process.follow(Field::SignalSession));
    out.ppid = view::pid(task.follow(Field::TaskParent));
    out.uid = task.follow(Field::TaskCred).read(Field::CredUid);
    out.login_uid = if has(Field::TaskLoginUid) { task.read(Field::TaskLoginUid) } else { NO_LOGIN };
    out.flags = (process.read::<u32>(Field::SignalIsLeader) as u16 * task_flag::LEADER)
        | (u16::from(thread.blocks(SIGHUP)) * task_flag::HUP_BLOCKED)
        | (u16::from(view::is_kernel_thread(task)) * task_flag::KERNEL_THREAD);
    out.hup_action = action_of(task.follow(Field::TaskSighand).read(Field::SighandFirstHandler));
    out.parent_death_signal = match thread.own.read::<u32>(Field::TaskParentDeathSignal) {
        0 => task.read::<u32>(Field::TaskParentDeathSignal) as u8,
        signal => signal as u8,
    };
    let tty = process.follow(Field::SignalTty);
    out.tty = tty.name(Field::TtyName);
    out.foreground = view::number(tty.follow(Field::TtyForeground));
    let instance = as_number(tty.follow(Field::TtyOtherEnd).read(Field::TtyDriverData), &mut out.cgroup);
    out.devpts = tty::devpts_device(instance) as u32;
    out.cgroup = cgroup::id(task);
    // A short name lies in a buffer longer than this, so it can be copied without looking for its end.
    thread.executable().copy_to(&mut out.exe);
}

#[inline(always)]
pub fn action_of(handler: u64) -> u8 {
    handler.min(action::HANDLER.into()) as u8
}
