//! The programs on fork, exec and exit.

use core::mem::offset_of;

use aya_ebpf::{helpers::generated::bpf_probe_read_user, macros::btf_tracepoint, programs::BtfTracePointContext};
use hup_trace_common::{
    event::{ARGUMENT_BYTES, Event, Exec, Exit, Fork, Seccomp},
    field::Field,
};

use crate::{
    call::Call,
    drafts,
    files::{self, Files},
    io,
    kernel::{Address, clear, has},
    pipes,
    ring::Ring,
    spare::Role,
    task::{self, Thread},
    terminal, tty, view,
};

const PF_SIGNALED: u32 = 0x400;
/// The bits of a status that hold the signal.
const STATUS_SIGNAL: u32 = 0x7f;

/// Defines a tracepoint's program and its spare.
macro_rules! with_spare {
    ($tracepoint:literal, $first:ident, $spare:ident, $report:ident) => {
        #[btf_tracepoint(function = $tracepoint)]
        pub fn $first(ctx: BtfTracePointContext) {
            $report(&ctx, Role::First);
        }

        #[btf_tracepoint(function = $tracepoint)]
        pub fn $spare(ctx: BtfTracePointContext) {
            $report(&ctx, Role::Spare);
        }
    };
}

with_spare!("sched_process_fork", sched_process_fork, spare_fork, fork);
with_spare!("sched_process_exec", sched_process_exec, spare_exec, exec);
with_spare!("sched_process_exit", sched_process_exit, spare_exit, exit);

/// Arguments: parent, child.
#[inline(always)]
fn fork(ctx: &BtfTracePointContext, role: Role) {
    let parent = Thread::new(ctx.arg(0));
    let child = Thread::new(ctx.arg(1));
    let is_thread = child.own.read::<u32>(Field::TaskTid) != child.own.read::<u32>(Field::TaskTgid);
    if !role.takes(Fork::KIND, child) || is_thread || !view::includes(child.main) {
        return;
    }
    let Some(drafts) = drafts::of(role) else { return };
    // SAFETY: this is the one borrow of this program's own draft.
    let event = unsafe { &mut (*drafts).fork };
    event.parent = view::pid(parent.main).into();
    task::capture(child, &mut event.child);
    Ring::look().send_whole(event);
}

#[inline(always)]
fn exec(_: &BtfTracePointContext, role: Role) {
    let task = Thread::current();
    if !role.takes(Exec::KIND, task) || !view::includes(task.main) {
        return;
    }
    let Some(drafts) = drafts::of(role) else { return };
    // SAFETY: this is the one borrow of this program's own draft.
    let event = unsafe { &mut (*drafts).exec };
    task::capture(task, &mut event.task);
    files::capture_streams(Files::of(task.own.untyped()), &mut event.streams);
    let memory = task.main.follow(Field::TaskMm);
    let start = memory.read::<u64>(Field::MmArgStart);
    let length = memory.read::<u64>(Field::MmArgEnd).wrapping_sub(start);
    let copied = length.min(ARGUMENT_BYTES as u64) as usize;
    // SAFETY: `copied` is at most the buffer's size, and the helper checks the source.
    let failed = unsafe { bpf_probe_read_user(event.arguments.as_mut_ptr().cast(), copied as u32, start as *const _) };
    event.length = if failed != 0 { 0 } else { length };
    Ring::look().send(event, offset_of!(Exec, arguments) + copied);
}

#[inline(always)]
fn exit(_: &BtfTracePointContext, role: Role) {
    let task = Thread::current();
    let own = task.own.untyped();
    let process = task.process();
    if !role.takes(Exit::KIND, task) || !task.has_process_ended() || !view::includes(task.main) {
        return;
    }
    let Some(drafts) = drafts::of(role) else { return };
    // SAFETY: this is the one borrow of this program's own draft.
    let event = unsafe { &mut (*drafts).exit };
    let files = Files::of(own);
    task::capture(task, &mut event.task);
    files::capture_streams(files, &mut event.streams);
    event.pending = task.pending();
    event.input = tty::input_read(task.tty());
    event.status = task.exit_status();
    event.old_foreground = view::number(process.follow(Field::SignalOldForeground));
    event.oom_victim =
        (has(Field::SignalOomMm) && process.untyped().follow(Field::SignalOomMm) != Address::NULL).into();
    clear(&mut event.failure);
    let mut length = offset_of!(Exit, failure);
    if event.status != 0 {
        pipes::capture_read(files, &mut event.failure.pipes_read);
        io::capture(own, &mut event.failure.io);
        length = offset_of!(Exit, terminal);
    }
    if event.status & STATUS_SIGNAL != 0 {
        event.failure.tracer = task.tracer();
        capture_seccomp(task, &mut event.failure.seccomp);
    }
    if event.task.is_leader() && event.task.tty[0] != 0 {
        clear(&mut event.terminal);
        terminal::capture(own, &mut event.terminal);
        length = size_of::<Exit>();
    }
    Ring::look().send(event, length);
}

#[inline(always)]
fn capture_seccomp(thread: Thread, out: &mut Seccomp) {
    if !has(Field::TaskSeccompMode) {
        return;
    }
    let call = Call::of(thread);
    out.mode = thread.own.read::<u32>(Field::TaskSeccompMode) as u16;
    out.syscall = call.number();
    out.syscall_is_32_bit = call.is_32_bit.into();
    out.took_signal = (thread.own.read::<u32>(Field::TaskFlags) & PF_SIGNALED != 0).into();
}
