//! Facts about a terminal.

use hup_trace_common::{event::Terminal, field::Field};

use crate::{
    kernel::{Address, Flow, POINTER, repeat},
    task::{self, Thread},
    view::{self, Id},
};

const TTY_OTHER_CLOSED: u64 = 1 << 2;
/// Every descriptor table has at least 64 slots.
const DESCRIPTORS_SEARCHED: u32 = 32;

#[inline(always)]
pub fn clear(out: &mut Terminal) {
    out.name = [0; 2];
}

struct Search {
    files: Address,
    session: Address,
    tty: Address,
    descriptors: u64,
}

extern "C" fn check_descriptor(descriptor: u64, search: &mut Search) -> Flow {
    let descriptor = descriptor as u32 % DESCRIPTORS_SEARCHED;
    let file = Address(search.files.plus(descriptor as usize * POINTER).peek());
    let tty = file.follow(Field::FilePrivate).follow(Field::PrivateTty);
    if tty.follow(Field::TtySession) == search.session {
        (search.tty, search.descriptors) = (tty, search.descriptors | 1 << descriptor);
    }
    Flow::Continue
}

/// Describes the terminal of a session leader. While it hangs up, the leader's own pointer to it
/// is already null, but the terminal still names the session, so look among the open files.
#[inline(never)]
pub fn capture(leader: Thread, out: &mut Terminal) {
    let leader = leader.own.untyped();
    let mut search = Search {
        files: leader.follow(Field::TaskFiles).follow(Field::FilesTable).follow(Field::TableFiles),
        session: task::pid_at(leader, Id::Session),
        tty: leader.follow(Field::TaskSignal).follow(Field::SignalTty),
        descriptors: 0,
    };
    repeat(DESCRIPTORS_SEARCHED, &mut search, check_descriptor);
    let tty = search.tty;
    out.descriptors = search.descriptors as u32;
    out.name = tty.read(Field::TtyName);
    out.foreground = view::number_at(tty.follow(Field::TtyForeground));
    out.master_closed = (tty.read::<u64>(Field::TtyFlags) & TTY_OTHER_CLOSED != 0).into();
    out.devpts = tty.follow(Field::TtyDriverData).follow(Field::DentrySuper).read(Field::SuperDevice);
}

#[inline(always)]
pub fn master_closed(task: Thread) -> bool {
    task.tty().read::<u64>(Field::TtyFlags) & TTY_OTHER_CLOSED != 0
}

/// How many bytes have been read from the task's terminal.
#[inline(always)]
pub fn input_read(task: Thread) -> u64 {
    Address(task.tty().read(Field::TtyDiscipline)).read(Field::DisciplineReadTail)
}
