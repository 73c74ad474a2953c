//! Iterators over all threads, for what /proc does not show, or is slow to.

use core::ffi::c_void;

use aya_ebpf::helpers::generated::bpf_seq_write;
use bytemuck::Pod;
use hup_trace_common::{
    event::{DEVICE_WORDS, Devices, Hidden},
    field::Field,
};

use crate::{files, group::SIGNAL_STOP_STOPPED, task::Thread, view};

const JOBCTL_STOP_SIGMASK: u32 = 0xffff;

/// The kernel's `bpf_iter__task`. Its `meta` starts with the file to write to.
#[repr(C)]
pub struct Context {
    meta: *const *mut c_void,
    task: *const u8,
}

impl Context {
    #[inline(always)]
    fn write<T: Pod>(&self, value: &T) {
        // SAFETY: only the kernel makes a context, the verifier checks the file, and the size is the value's.
        unsafe { bpf_seq_write((*self.meta).cast(), (&raw const *value).cast(), size_of::<T>() as u32) };
    }
}

#[unsafe(no_mangle)]
#[unsafe(link_section = "iter/task")]
extern "C" fn hidden_signals(context: &Context) -> i32 {
    if context.task.is_null() {
        return 0;
    }
    let thread = Thread::new(context.task);
    // The mask outlasts the stop, and a thread that is exiting takes no part in a later one.
    let is_stopped =
        thread.process().read::<u32>(Field::SignalFlags) & SIGNAL_STOP_STOPPED != 0 && !thread.is_exiting();
    let stop_signal = if is_stopped { thread.own.read::<u32>(Field::TaskJobControl) & JOBCTL_STOP_SIGMASK } else { 0 };
    let parent_death_signal = thread.own.read(Field::TaskParentDeathSignal);
    if stop_signal | parent_death_signal != 0 && view::includes(thread.main) {
        context.write(&Hidden { pid: view::pid(thread.main), parent_death_signal, stop_signal });
    }
    0
}

/// The kernel's own iterator over files would hold each for a moment, and so could be the one to close a master.
#[unsafe(no_mangle)]
#[unsafe(link_section = "iter/task")]
extern "C" fn open_devices(context: &Context) -> i32 {
    if context.task.is_null() {
        return 0;
    }
    let thread = Thread::new(context.task);
    let is_main = thread.own.read::<u32>(Field::TaskTid) == thread.own.read::<u32>(Field::TaskTgid);
    if !is_main || !view::includes(thread.main) {
        return 0;
    }
    let table = files::table(thread.own.untyped());
    let mut found =
        Devices { pid: view::pid(thread.main), table_size: table.read(Field::TableSize), bits: [0; DEVICE_WORDS] };
    for (word, bits) in found.bits.iter_mut().enumerate() {
        *bits = files::devices_among(table.0, word * u64::BITS as usize) as u64;
    }
    context.write(&found);
    0
}
