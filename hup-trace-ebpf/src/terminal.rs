//! Facts about a terminal.

use hup_trace_common::{event::Terminal, field::Field};

use crate::{
    kernel::{Address, Object, POINTER},
    task,
    view::{self, Id},
};

const TTY_OTHER_CLOSED: u64 = 1 << 2;
/// Every descriptor table has at least 64 slots.
const DESCRIPTORS_SEARCHED: usize = 24;

#[inline(always)]
pub fn clear(out: &mut Terminal) {
    out.name = [0; 2];
}

/// Describes the terminal of a session leader. While it hangs up, the leader's own pointer to it
/// is already null, but the terminal still names the session, so look among the open files.
#[inline(never)]
pub fn capture(leader: Object, out: &mut Terminal) {
    let process = leader.untyped().follow(Field::TaskSignal);
    let session = process.plus(Id::Session as usize * POINTER).follow(Field::SignalPids);
    let files = leader.untyped().follow(Field::TaskFiles).follow(Field::FilesTable);
    let files = files.follow(Field::TableFiles);
    let behind = |descriptor: usize| {
        let file = Address(files.plus(descriptor * POINTER).peek());
        file.follow(Field::FilePrivate).follow(Field::PrivateTty)
    };

    // Collected in the event, where the verifier does not track it and so explores one path.
    let descriptors = &raw mut out.descriptors;
    // SAFETY: `descriptors` comes from a live exclusive reference.
    let found = unsafe {
        descriptors.write_volatile(0);
        for descriptor in 0..DESCRIPTORS_SEARCHED {
            if behind(descriptor).follow(Field::TtySession) == session {
                descriptors.write_volatile(descriptors.read_volatile() | 1 << descriptor);
            }
        }
        descriptors.read_volatile()
    };
    let tty = match found {
        0 => process.follow(Field::SignalTty),
        _ => behind(found.trailing_zeros() as usize),
    };

    out.name = tty.read(Field::TtyName);
    out.foreground = view::number_at(tty.follow(Field::TtyForeground));
    out.master_closed = (tty.read::<u64>(Field::TtyFlags) & TTY_OTHER_CLOSED != 0).into();
    let dentry = tty.follow(Field::TtyDriverData);
    out.devpts = dentry.follow(Field::DentrySuper).read(Field::SuperDevice);
}

#[inline(always)]
pub fn master_closed(task: Object) -> bool {
    task::tty(task).is_some_and(|tty| tty.read::<u64>(Field::TtyFlags) & TTY_OTHER_CLOSED != 0)
}

/// How many bytes have been read from the task's terminal.
#[inline(always)]
pub fn input_read(task: Object) -> u64 {
    task::tty(task).map_or(0, |tty| Address(tty.read(Field::TtyDiscipline)).read(Field::DisciplineReadTail))
}
