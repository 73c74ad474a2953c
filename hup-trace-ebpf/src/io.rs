//! The totals that /proc/PID/io shows.

use hup_trace_common::{event::Io, field::Field};

use crate::kernel::{Address, checked_once, has, offset};

/// By the time that the last thread exits, nearly all the others have been added to the process.
const MAX_THREADS: usize = 32;
const TOO_MANY_THREADS: usize = usize::MAX;

/// Adds up the exiting task's process.
#[inline(always)]
pub fn capture(task: Address, out: &mut Io) {
    if !has(Field::TaskIo) || !has(Field::SignalIo) || !has(Field::IoReads) {
        return;
    }
    let process = task.follow(Field::TaskSignal);
    let total = |counter| io_total(process.0, offset(counter)) as u64;
    out.reads = total(Field::IoReads);
    out.read_bytes = total(Field::IoReadBytes);
    out.writes = total(Field::IoWrites);
    out.written_bytes = total(Field::IoWrittenBytes);
    // Threads can only have gone since the first walk.
    out.known = (out.reads != TOO_MANY_THREADS as u64).into();
}

checked_once! {
    /// `counter` is its offset in a `task_io_accounting`.
    fn io_total(process, counter) {
        // Threads that have gone, and children that it has reaped.
        let mut total: usize = Address(process).member(Field::SignalIo).plus(counter).peek();
        let head = Address(process).member(Field::SignalThreads);
        let mut link = Address(head.peek());
        for _ in 0..MAX_THREADS {
            total += link.container(Field::TaskThreadLink).member(Field::TaskIo).plus(counter).peek::<usize>();
            link = Address(link.peek());
            if link == head {
                return total;
            }
        }
        TOO_MANY_THREADS
    }
}
