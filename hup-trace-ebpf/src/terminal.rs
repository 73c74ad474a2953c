//! The terminal that a session is losing.

use hup_trace_common::{event::Terminal, field::Field};

use crate::{
    files::{Files, terminal_of},
    kernel::{Address, Object, checked_once, has},
    tty::{devpts, is_other_end_closed},
    view,
};

const DESCRIPTORS_SEARCHED: usize = u32::BITS as usize;
const PF_WQ_WORKER: u32 = 0x20;

/// Describes the terminal of a session leader. While it hangs up, the leader's own pointer to it
/// is already null, but the terminal still names the session, so look among the open files.
#[inline(always)]
pub fn capture(leader: Address, out: &mut Terminal) -> Address {
    let files = Files::of(leader);
    let process = leader.follow(Field::TaskSignal);
    let descriptors = descriptors_on_terminal(files.0.0, process.follow(Field::SignalSession).0);
    out.descriptors = descriptors as u32;
    let tty = match descriptors {
        0 => process.follow(Field::SignalTty),
        _ => Address(terminal_of(files.get(descriptors >> DESCRIPTORS_SEARCHED).0)),
    };
    tty.member(Field::TtyName).copy_to(&mut out.name);
    out.foreground = view::number_at(tty.follow(Field::TtyForeground));
    out.master_closed = is_other_end_closed(tty.read(Field::TtyFlags)).into();
    out.devpts = devpts(tty);
    // An open master counts as one open of its slave.
    let by_master = tty.follow(Field::TtyOtherEnd).read::<u32>(Field::TtyOpens).min(1);
    out.opens = tty.read::<u32>(Field::TtyOpens).saturating_sub(by_master);
    tty
}

/// Says what the running task is doing to the terminal, if that task is a kernel worker.
#[inline(always)]
pub fn capture_worker(running: Object, tty: Address, out: &mut Terminal) {
    if running.read::<u32>(Field::TaskFlags) & PF_WQ_WORKER == 0 || !has(Field::KthreadData) || !has(Field::WorkerWork)
    {
        return;
    }
    let worker = running.untyped().follow(Field::TaskKthread).follow(Field::KthreadData);
    out.hangup_work = (worker.follow(Field::WorkerWork) == tty.member(Field::TtyHangupWork)).into();
    if has(Field::WorkerPool) && has(Field::PoolQueue) && has(Field::QueueName) {
        worker.follow(Field::WorkerPool).follow(Field::PoolQueue).member(Field::QueueName).copy_to(&mut out.workqueue);
    }
}

checked_once! {
    /// A bit for each low descriptor that is on the session's terminal, and above those the last of them.
    fn descriptors_on_terminal(files, session) {
        (0..DESCRIPTORS_SEARCHED).fold(0, |found, descriptor| check_descriptor(files, session, descriptor, found))
    }

    fn check_descriptor(files, session, descriptor, found) {
        let tty = Address(terminal_of(Files(Address(files)).get(descriptor).0));
        if tty == Address::NULL || tty.follow(Field::TtySession).0 != session {
            return found;
        }
        descriptor << DESCRIPTORS_SEARCHED | found as u32 as usize | 1 << (descriptor % DESCRIPTORS_SEARCHED)
    }
}
