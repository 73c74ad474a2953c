//! The totals that /proc/PID/io shows.

use hup_trace_common::{event::Io, field::Field};

use crate::{
    kernel::{Address, checked_once, has},
    ring,
    spare::Role,
};

/// By the time that the last thread exits, nearly all the others have been added to the process.
const MAX_THREADS: usize = 32;

/// Adds up the exiting task's process, in the exit event being drafted.
#[inline(always)]
pub fn capture(task: Address, role: Role) {
    if has(Field::TaskIo) && has(Field::SignalIo) && has(Field::IoReads) {
        add_process_io(task.follow(Field::TaskSignal).0, role as usize);
    }
}

checked_once! {
    fn add_process_io(process, role) {
        // Threads that have gone, and children that it has reaped.
        add_io(Address(process).member(Field::SignalIo).0, role);
        let head = Address(process).member(Field::SignalThreads);
        let mut link = Address(head.peek());
        for _ in 0..MAX_THREADS {
            add_io(link.container(Field::TaskThreadLink).member(Field::TaskIo).0, role);
            link = Address(link.peek());
            if link == head {
                return totals(role).map_or(0, |totals| {
                    totals.known = 1;
                    1
                });
            }
        }
        0
    }

    fn add_io(counts, role) {
        let (Some(totals), counts) = (totals(role), Address(counts)) else { return 0 };
        totals.reads += counts.read::<u64>(Field::IoReads);
        totals.read_bytes += counts.read::<u64>(Field::IoReadBytes);
        totals.writes += counts.read::<u64>(Field::IoWrites);
        totals.written_bytes += counts.read::<u64>(Field::IoWrittenBytes);
        1
    }
}

#[inline(always)]
fn totals(role: usize) -> Option<&'static mut Io> {
    ring::exit_draft(role).map(|exit| &mut exit.io)
}
