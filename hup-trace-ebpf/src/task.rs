//! Facts about a task.

use aya_ebpf::helpers::{bpf_get_current_task_btf, generated::bpf_probe_read_kernel_str};
use hup_trace_common::{
    event::{Task, action, orphaned},
    field::Field,
};

use crate::{
    kernel::{Address, Flow, Object, POINTER, element, offset, repeat},
    view::{self, Id},
};

pub const SIGHUP: u64 = 1;
const MAX_GROUP_MEMBERS: u32 = 256;
const LIST_NODE: usize = 2 * POINTER;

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
        // SAFETY: the helper has no preconditions.
        Self::new(unsafe { bpf_get_current_task_btf() }.cast())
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
        let entry = element(Field::SighandActions, index, Field::ActionSize);
        action_of(self.main.follow(Field::TaskSighand).untyped().plus(entry).read(Field::ActionHandler))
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

/// Describes the process that a thread belongs to.
#[inline(never)]
pub fn capture(thread: Thread, out: &mut Task) {
    let task = thread.main;
    out.start = task.read(Field::TaskStart);
    out.comm = task.name(Field::TaskComm);
    out.kernel_thread = view::is_kernel_thread(task).into();
    out.pid = view::id(task, Id::Process);
    out.ns_pid = view::innermost_number(view::pid_of(task, Id::Process));
    out.pgid = view::id(task, Id::Group);
    out.sid = view::id(task, Id::Session);
    out.ppid = view::id(task.follow(Field::TaskParent), Id::Process);
    out.uid = task.follow(Field::TaskCred).read(Field::CredUid);
    let cgroup = task.follow(Field::TaskCgroups).follow(Field::CssSetCgroup);
    out.cgroup = cgroup.follow(Field::CgroupNode).read(Field::NodeId);
    out.leader = thread.process().read::<u32>(Field::SignalIsLeader) as u8;
    out.hup_blocked = thread.blocks(SIGHUP).into();
    let handlers = task.follow(Field::TaskSighand);
    out.hup_action = action_of(handlers.read_at(Field::SighandActions, offset(Field::ActionHandler)));
    out.tty = thread.tty().name(Field::TtyName);
    out.foreground = view::number(thread.tty().follow(Field::TtyForeground));
    // SAFETY: the size is the buffer's, and the helper zeroes that if it cannot read the source.
    unsafe { bpf_probe_read_kernel_str(out.exe.as_mut_ptr().cast(), out.exe.len() as u32, thread.executable().0 as _) };
}

#[inline(always)]
pub fn action_of(handler: u64) -> u8 {
    handler.min(action::HANDLER.into()) as u8
}

/// The test that the kernel is about to make before it obeys a stop signal: has any member of
/// the group a parent in another group of the same session?
#[inline(always)]
pub fn group_is_orphaned(task: Object) -> u8 {
    let (group, session) = (pid_at(task.untyped(), Id::Group), pid_at(task.untyped(), Id::Session));
    let first = group.plus(Id::Group as usize * POINTER).follow(Field::PidTasks);
    let mut search = Search { group, session, next: first, verdict: orphaned::UNCHECKED.into() };
    repeat(MAX_GROUP_MEMBERS, &mut search, check_member);
    search.verdict as u8
}

struct Search {
    group: Address,
    session: Address,
    /// A node in the list of the group's members.
    next: Address,
    verdict: u64,
}

extern "C" fn check_member(_: u64, search: &mut Search) -> Flow {
    if search.next == Address::NULL {
        search.verdict = orphaned::YES.into();
        return Flow::Break;
    }
    let link = offset(Field::TaskPidLinks) + Id::Group as usize * LIST_NODE;
    let member = Address(search.next.0.wrapping_sub(link));
    let parent = member.follow(Field::TaskParent);
    if pid_at(parent, Id::Session) == search.session
        && pid_at(parent, Id::Group) != search.group
        && parent.read::<u32>(Field::TaskTgid) != 1
        && member.read::<u32>(Field::TaskExitState) == 0
    {
        search.verdict = orphaned::NO.into();
        return Flow::Break;
    }
    search.next = Address(search.next.peek());
    Flow::Continue
}

/// The `struct pid` behind one of a task's ids.
#[inline(always)]
pub fn pid_at(task: Address, id: Id) -> Address {
    task.follow(Field::TaskSignal).plus(id as usize * POINTER).follow(Field::SignalPids)
}
