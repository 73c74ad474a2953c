//! Facts about a task.

use aya_ebpf::helpers::{bpf_get_current_task_btf, generated::bpf_probe_read_kernel_str};
use hup_trace_common::{
    event::{Task, action, orphaned},
    field::Field,
};

use crate::{
    kernel::{Address, Object, POINTER, offset},
    view::{self, Id},
};

pub const SIGHUP: u64 = 1;
const MAX_GROUP_MEMBERS: usize = 24;
const LIST_NODE: usize = 2 * POINTER;

#[inline(always)]
pub fn current() -> Option<Object> {
    // SAFETY: the helper has no preconditions.
    Object::new(unsafe { bpf_get_current_task_btf() }.cast())
}

/// Describes the process that a thread belongs to.
#[inline(never)]
pub fn capture(task: Object, out: &mut Task) {
    let main = task.follow(Field::TaskLeader).unwrap_or(task);
    out.start = main.read(Field::TaskStart);
    out.comm = main.name(Field::TaskComm);
    out.kernel_thread = view::is_kernel_thread(task).into();
    out.pid = view::id(task, Id::Process);
    out.ns_pid = view::pid_of(task, Id::Process).map_or(0, view::innermost_number);
    out.pgid = view::id(task, Id::Group);
    out.sid = view::id(task, Id::Session);
    out.ppid = task.follow(Field::TaskParent).map_or(0, |parent| view::id(parent, Id::Process));
    out.uid = task.follow(Field::TaskCred).map_or(0, |cred| cred.read(Field::CredUid));
    out.cgroup = cgroup(task).unwrap_or(0);
    out.leader = (process::<u32>(task, Field::SignalIsLeader) != 0).into();
    out.hup_blocked = blocks(task, SIGHUP).into();
    out.hup_action = task.follow(Field::TaskSighand).map_or(action::DEFAULT, |handlers| {
        action_of(handlers.read_at(Field::SighandActions, offset(Field::ActionHandler)))
    });

    (out.tty, out.foreground) = ([0; 2], 0);
    if let Some(tty) = tty(task) {
        out.tty = tty.name(Field::TtyName);
        out.foreground = tty.follow(Field::TtyForeground).map_or(0, view::number);
    }

    out.exe[0] = 0;
    if let Some(name) = executable(task) {
        // SAFETY: the size is the buffer's, and the helper checks the source.
        unsafe { bpf_probe_read_kernel_str(out.exe.as_mut_ptr().cast(), out.exe.len() as u32, name.cast()) };
    }
}

#[inline(always)]
fn executable(task: Object) -> Option<*const u8> {
    let file = task.follow(Field::TaskMm)?.follow(Field::MmExe)?;
    Some(file.follow(Field::FileDentry)?.read(Field::DentryName))
}

#[inline(always)]
fn cgroup(task: Object) -> Option<u64> {
    let cgroup = task.follow(Field::TaskCgroups)?.follow(Field::CssSetCgroup)?;
    Some(cgroup.follow(Field::CgroupNode)?.read(Field::NodeId))
}

/// A member of the `signal_struct` that all threads of the process share.
#[inline(always)]
pub fn process<T: Copy + Default>(task: Object, field: Field) -> T {
    task.follow(Field::TaskSignal).map_or(T::default(), |signal| signal.read(field))
}

#[inline(always)]
pub fn tty(task: Object) -> Option<Object> {
    task.follow(Field::TaskSignal)?.follow(Field::SignalTty)
}

#[inline(always)]
pub fn pending(task: Object) -> u64 {
    task.read::<u64>(Field::TaskPending) | process::<u64>(task, Field::SignalPending)
}

/// sigwait unblocks its signals while it waits, and keeps the true mask aside.
#[inline(always)]
pub fn blocks(task: Object, signal: u64) -> bool {
    let mask = task.read::<u64>(Field::TaskBlocked) | task.read::<u64>(Field::TaskBlockedBeforeWait);
    mask >> (signal.wrapping_sub(1) & 63) & 1 != 0
}

#[inline(always)]
pub fn action_of(handler: u64) -> u8 {
    handler.min(action::HANDLER.into()) as u8
}

#[inline(always)]
pub fn action_for(task: Object, signal: u64) -> u8 {
    let Some(handlers) = task.follow(Field::TaskSighand) else { return action::DEFAULT };
    let index = (signal.wrapping_sub(1) & 63) as usize;
    let entry = offset(Field::SighandActions) + index * offset(Field::ActionSize);
    action_of(handlers.untyped().plus(entry).read(Field::ActionHandler))
}

/// The test that the kernel is about to make before it obeys a stop signal: has any member of
/// the group a parent in another group of the same session?
#[inline(always)]
pub fn group_is_orphaned(task: Object) -> u8 {
    let id =
        |task: Address, id: Id| task.follow(Field::TaskSignal).plus(id as usize * POINTER).follow(Field::SignalPids);
    let (group, session) = (id(task.untyped(), Id::Group), id(task.untyped(), Id::Session));
    let link = offset(Field::TaskPidLinks) + Id::Group as usize * LIST_NODE;
    let mut node = group.plus(Id::Group as usize * POINTER).follow(Field::PidTasks);
    for _ in 0..MAX_GROUP_MEMBERS {
        if node == Address::NULL {
            return orphaned::YES;
        }
        let member = Address(node.0.wrapping_sub(link));
        let parent = member.follow(Field::TaskParent);
        if id(parent, Id::Session) == session
            && id(parent, Id::Group) != group
            && parent.read::<u32>(Field::TaskTgid) != 1
            && member.read::<u32>(Field::TaskExitState) == 0
        {
            return orphaned::NO;
        }
        node = Address(node.peek());
    }
    orphaned::UNCHECKED
}
