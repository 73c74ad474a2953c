//! An iterator over all threads, for the one thing about them that /proc does not show.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_seq_write;
use hup_trace_common::{event::ParentDeath, field::Field};

use crate::{kernel::Object, task::Thread, view};

/// The kernel's `bpf_iter__task`. Its `meta` starts with the file to write to.
#[repr(C)]
pub struct Context {
    meta: *const *mut c_void,
    task: *const u8,
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "iter/task")]
extern "C" fn parent_death_signals(context: &Context) -> i32 {
    let task = Object(context.task);
    if task.0.is_null() {
        return 0;
    }
    let (signal, main) = (task.read(Field::TaskParentDeathSignal), Thread::new(task.0).main);
    if signal != 0 && view::includes(main) {
        let found = ParentDeath { pid: view::pid(main), signal };
        // SAFETY: the verifier checks the file, and the size is the value's.
        unsafe { bpf_seq_write((*context.meta).cast(), (&raw const found).cast(), size_of_val(&found) as u32) };
    }
    0
}
