//! The tests that the kernel makes of a process group before it stops it or hangs it up.

use hup_trace_common::{
    event::group::{ATTACHED, HAS_STOPPED, KNOWN},
    field::Field,
};

use crate::kernel::{Address, checked_once};

/// The kernel signals each member with interrupts off, and each signal brings a walk of them all.
const MAX_MEMBERS: usize = 16 * 16;
pub const SIGNAL_STOP_STOPPED: u32 = 0x1;
/// A walk's state is the address of the next member's link, with what has been found in its low bits.
const FOUND: usize = (KNOWN | ATTACHED | HAS_STOPPED) as usize;

/// Whether the task's group is orphaned, with no word on stopped members.
#[inline(always)]
pub fn attachment(task: Address) -> u8 {
    walk_group(task.follow(Field::TaskSignal).0, 0, HAS_STOPPED.into()) as u8
}

/// Whether the task's group is orphaned once `leaver` has gone, and has a stopped member.
#[inline(always)]
pub fn without(task: Address, leaver: Address) -> u8 {
    walk_group(task.follow(Field::TaskSignal).0, leaver.follow(Field::TaskSignal).0, 0) as u8
}

checked_once! {
    /// Processes are given by their `signal_struct`. The walk ends early once it has found everything.
    fn walk_group(process, ignored, found) {
        let group = Address(process).follow(Field::SignalGroup);
        let session = Address(process).follow(Field::SignalSession);
        let mut state = group.follow(Field::PidGroupMembers).0 | found;
        for _ in 0..MAX_MEMBERS.isqrt() {
            state = visit_members(state, group.0, session.0, ignored);
        }
        if is_finished(state) { state & FOUND | usize::from(KNOWN) } else { 0 }
    }

    fn visit_members(state, group, session, ignored) {
        let mut state = state;
        if !is_finished(state) {
            for _ in 0..MAX_MEMBERS.isqrt() {
                state = visit_member(state, group, session, ignored);
            }
        }
        state
    }

    fn visit_member(state, group, session, ignored) {
        if is_finished(state) {
            return state;
        }
        let link = Address(state & !FOUND);
        let mut found = state & FOUND;
        let member = link.container(Field::TaskGroupLink);
        let process = member.follow(Field::TaskSignal);
        let parent = member.follow(Field::TaskParent);
        if process.read::<u32>(Field::SignalFlags) & SIGNAL_STOP_STOPPED != 0 {
            found |= usize::from(HAS_STOPPED);
        }
        let parent_process = parent.follow(Field::TaskSignal);
        if parent_process.follow(Field::SignalGroup).0 != group
            && parent_process.follow(Field::SignalSession).0 == session
            && parent.read::<u32>(Field::TaskTgid) != 1
            && process.0 != ignored
            // A process whose main thread has exited lives on in its other threads.
            && (member.read::<u32>(Field::TaskExitState) == 0 || process.read::<u32>(Field::SignalThreadCount) > 1)
        {
            found |= usize::from(ATTACHED);
        }
        link.peek::<usize>() | found
    }
}

#[inline(always)]
fn is_finished(state: usize) -> bool {
    state & !FOUND == 0 || state & FOUND == usize::from(ATTACHED | HAS_STOPPED)
}
