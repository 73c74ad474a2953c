//! An iterator over all threads, for the two things about them that /proc does not show.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_seq_write;
use hup_trace_common::{event::Hidden, field::Field};

use crate::{group::SIGNAL_STOP_STOPPED, task::Thread, view};

const JOBCTL_STOP_SIGMASK: u32 = 0xffff;

/// The kernel's `bpf_iter__task`. Its `meta` starts with the file to write to.
#[repr(C)]
pub struct Context {
    meta: *const *mut c_void,
    task: *const u8,
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "iter/task")]
extern "C" fn hidden_signals(context: &Context) -> i32 {
    if context.task.is_null() {
        return 0;
    }
    let thread = Thread::new(context.task);
    // The mask outlasts the stop, and a thread that is exiting takes no part in a later one.
    let is_stopped = thread.process().read::<u32>(Field::SignalFlags) & SIGNAL_STOP_STOPPED != 0 && !thread.is_exiting();
    let stop_signal = if is_stopped { thread.own.read::<u32>(Field::TaskJobControl) & JOBCTL_STOP_SIGMASK } else { 0 };
    let parent_death_signal = thread.own.read(Field::TaskParentDeathSignal);
    if stop_signal | parent_death_signal != 0 && view::includes(thread.main) {
        let found = Hidden { pid: view::pid(thread.main), parent_death_signal, stop_signal };
        // SAFETY: the verifier checks the file, and the size is the value's.
        unsafe { bpf_seq_write((*context.meta).cast(), (&raw const found).cast(), size_of_val(&found) as u32) };
    }
    0
}
