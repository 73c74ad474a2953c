//! The programs on fork, exec and exit.

use core::mem::offset_of;

use aya_ebpf::{helpers::generated::bpf_probe_read_user, macros::btf_tracepoint, programs::BtfTracePointContext};
use hup_trace_common::{
    event::{ARGUMENT_BYTES, Exec, Exit, kind},
    field::Field,
};

use crate::{
    files::{self, Files},
    io,
    kernel::{Address, clear, has},
    ring::{self, Ring},
    spare::Role,
    task::{self, Thread},
    terminal, view,
};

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
    let (parent, child) = (Thread::new(ctx.arg(0)), Thread::new(ctx.arg(1)));
    let is_thread = child.own.read::<u32>(Field::TaskTid) != child.own.read::<u32>(Field::TaskTgid);
    if !role.takes(kind::FORK, child) || is_thread || !view::includes(child.main) {
        return;
    }
    let Some(event) = ring::drafts(role).map(|drafts| &mut drafts.fork) else { return };
    event.parent = view::pid(parent.main).into();
    task::capture(child, &mut event.child);
    Ring::look().send_whole(kind::FORK, event);
}

#[inline(always)]
fn exec(_: &BtfTracePointContext, role: Role) {
    let task = Thread::current();
    if !role.takes(kind::EXEC, task) || !view::includes(task.main) {
        return;
    }
    let Some(event) = ring::drafts(role).map(|drafts| &mut drafts.exec) else { return };
    task::capture(task, &mut event.task);
    files::capture_streams(Files::of(task.own.untyped()), &mut event.streams);
    let memory = task.main.follow(Field::TaskMm);
    let start = memory.read::<u64>(Field::MmArgStart);
    let length = memory.read::<u64>(Field::MmArgEnd).wrapping_sub(start);
    let copied = length.min(ARGUMENT_BYTES as u64) as usize;
    // SAFETY: `copied` is at most the buffer's size, and the helper checks the source.
    let failed = unsafe { bpf_probe_read_user(event.arguments.as_mut_ptr().cast(), copied as u32, start as *const _) };
    event.length = if failed != 0 { 0 } else { length };
    Ring::look().send(kind::EXEC, event, offset_of!(Exec, arguments) + copied);
}

#[inline(always)]
fn exit(_: &BtfTracePointContext, role: Role) {
    let task = Thread::current();
    let (own, process) = (task.own.untyped(), task.process());
    if !role.takes(kind::EXIT, task) || !task.has_process_ended() || !view::includes(task.main) {
        return;
    }
    let Some(event) = ring::drafts(role).map(|drafts| &mut drafts.exit) else { return };
    let files = Files::of(own);
    task::capture(task, &mut event.task);
    files::capture_streams(files, &mut event.streams);
    event.pending = task.pending();
    event.input = terminal::input_read(task);
    event.status = task.exit_status();
    event.old_foreground = view::number(process.follow(Field::SignalOldForeground));
    event.oom_victim = (has(Field::SignalOomMm) && process.untyped().follow(Field::SignalOomMm) != Address::NULL).into();
    event.pipes_read_count = 0;
    clear(&mut event.io);
    if event.status != 0 {
        files::note_pipes_read(files.0.0, role as usize);
        io::capture(own, role);
    }
    let mut length = offset_of!(Exit, terminal);
    if event.task.leader != 0 && event.task.tty[0] != 0 {
        clear(&mut event.terminal);
        terminal::capture(own, &mut event.terminal);
        length = size_of::<Exit>();
    }
    Ring::look().send(kind::EXIT, event, length);
}
