//! Each thread's last fault. Runtimes handle faults all the time, so one is reported only with a
//! signal that may end the process.

use aya_ebpf::{macros::map, maps::LruHashMap};
use hup_trace_common::{
    event::{Fault, Trap},
    field::Field,
};

use crate::{
    areas::name_of_file_at,
    call::Call,
    kernel::{Address, checked_once},
    ring,
    task::{self, Thread},
};

/// SIGILL, SIGTRAP, SIGBUS, SIGFPE and SIGSEGV, as a mask.
pub const FAULTS: u64 = 1 << 3 | 1 << 4 | 1 << 6 | 1 << 7 | 1 << 10;
/// Those and SIGABRT.
pub const CRASHES: u64 = FAULTS | 1 << 5;

/// By the thread's id and its start, which tells it from an earlier thread with that id.
#[map]
static TRAPS: LruHashMap<[u64; 2], Trap> = LruHashMap::with_max_entries(1024, 0);

#[inline(always)]
fn running_thread() -> [u64; 2] {
    let thread = task::current_address();
    [thread.read::<u32>(Field::TaskTid).into(), thread.read(Field::TaskStart)]
}

/// For a signal that the running thread is sent with this siginfo.
#[inline(always)]
pub fn note(running: Thread, signal: u64, info: usize) {
    note_trap(signal as usize, info, Call::of(running).registers.read(Field::Instruction));
}

/// False if the running thread has had no fault. `out` starts as zeros.
#[inline(always)]
pub fn describe(running: Thread, out: &mut Fault) -> bool {
    let Some(trap) = TRAPS.get_ptr(running_thread()) else { return false };
    // SAFETY: a map value stays valid memory, even if it is replaced meanwhile.
    out.trap = unsafe { *trap };
    out.is_masked = running.blocks(out.trap.signal.into()).into();
    let memory = task::current_address().follow(Field::TaskMm).0;
    Address(name_of_file_at(memory, out.trap.address as usize)).copy_name_to(&mut out.file);
    Address(name_of_file_at(memory, out.trap.instruction as usize)).copy_name_to(&mut out.code_file);
    true
}

checked_once! {
    fn note_trap(signal, info, instruction) {
        let code: i32 = Address(info).read(Field::InfoCode);
        // The codes of the system calls that send signals are 0 and below.
        if code <= 0 {
            return 0;
        }
        let address = Address(info).read(Field::InfoAddress);
        let trap = Trap { time: ring::now(), address, instruction: instruction as u64, code, signal: signal as u32 };
        TRAPS.insert(running_thread(), trap, 0).is_ok().into()
    }
}
