//! One program for each raw tracepoint.

use aya_ebpf::{
    helpers::{bpf_task_pt_regs, generated::bpf_probe_read_user},
    macros::btf_tracepoint,
    programs::BtfTracePointContext,
};
use hup_trace_common::{
    event::{ARGUMENT_BYTES, Deliver, Exec, Exit, Fork, Generate, action, info, kind, orphaned},
    field::Field,
};

use crate::{
    kernel::{Address, Object, as_number},
    ring,
    task::{self, SIGHUP, Thread},
    terminal,
    view::{self, Id},
};

const SIGCONT: u64 = 18;
const SIGTSTP: u64 = 20;
const SIGTTOU: u64 = 22;
const PF_EXITING: u32 = 0x4;
const TS_COMPAT: u32 = 0x2;
const SIGNAL_GROUP_EXIT: u32 = 0x4;
const SIGNAL_UNKILLABLE: u32 = 0x40;

/// Arguments: signal, info, target task, process-wide, result.
#[btf_tracepoint(function = "signal_generate")]
pub fn signal_generate(ctx: BtfTracePointContext) {
    let signal = u64::from(ctx.arg::<u32>(0));
    if !view::traces(signal) {
        return;
    }
    let (running, target) = (Thread::current(), Thread::new(ctx.arg(2)));
    if !view::includes(target.main) {
        return;
    }
    // The kernel's own hangups are never shed, however many one closer sets off.
    let hangup = || {
        let info = ctx.arg::<*const u8>(1) as u64;
        (signal == SIGHUP || signal == SIGCONT) && info <= info::PRIVILEGED.into()
    };
    if ring::is_crowded() && !hangup() && ring::sheds(&ctx, running.main, target.main) {
        return;
    }
    ring::send(&ctx, kind::GENERATE, |event: &mut Generate| {
        event.signal = signal as u8;
        event.process_wide = ctx.arg::<u32>(3) as u8;
        event.result = ctx.arg::<u32>(4) as u8;
        let info = as_number(ctx.arg(1), &mut event.head.time);
        describe_running(running, info, event);
        describe_target(target, signal, event);
        if event.running.pid != event.target.pid {
            event.running_input = terminal::input_read(running);
        }
        if info == info::PRIVILEGED.into() && signal == SIGHUP && event.target.leader != 0 {
            terminal::capture(target, &mut event.terminal);
        }
    });
}

#[inline(always)]
fn describe_running(running: Thread, info: u64, event: &mut Generate) {
    task::capture(running, &mut event.running);
    event.running_master_closed = terminal::master_closed(running).into();
    event.running_pending = running.pending();
    let running = running.own;
    event.running_exiting = (running.read::<u32>(Field::TaskFlags) & PF_EXITING != 0).into();
    event.running_has_namespaces = (running.untyped().follow(Field::TaskNsproxy) != Address::NULL).into();
    event.running_input = 0;
    event.syscall_is_32_bit = (running.read::<u32>(Field::TaskStatus) & TS_COMPAT != 0).into();

    // SAFETY: the verifier knows `running` to be a task.
    let registers = Object(unsafe { bpf_task_pt_regs(running.0.cast_mut().cast()) } as *const u8);
    event.syscall = registers.read::<u64>(Field::RegsSyscall) as i32;
    event.syscall_argument = registers.read::<u64>(Field::RegsSecondArgument) as u32;

    (event.info, event.code) = (info as u8, 0);
    if info > info::PRIVILEGED.into() {
        // The saved registers lie at the top of the task's stack.
        let stack = running.read::<u64>(Field::TaskStack)..as_number(registers.0, &mut event.head.time);
        event.info = if stack.contains(&info) { info::STACK } else { info::ELSEWHERE };
        event.code = Address(info as usize).read(Field::InfoCode);
    }
}

#[inline(always)]
fn describe_target(target: Thread, signal: u64, event: &mut Generate) {
    task::capture(target, &mut event.target);
    event.target_flags = target.process().read(Field::SignalFlags);
    event.target_exit_code = target.process().read(Field::SignalExitCode);
    event.target_sleeps = target.own.read(Field::TaskSleeps);
    event.target_action = target.action_for(signal);
    event.target_blocked = target.blocks(signal).into();
    event.target_parent_death_signal = target.own.read::<u32>(Field::TaskParentDeathSignal) as u8;
    event.padding = 0;
    terminal::clear(&mut event.terminal);
}

/// Arguments: signal, info, action.
#[btf_tracepoint(function = "signal_deliver")]
pub fn signal_deliver(ctx: BtfTracePointContext) {
    let signal = u64::from(ctx.arg::<u32>(0));
    if !view::traces(signal) {
        return;
    }
    let (thread, taken) = (Thread::current(), Object(ctx.arg(2)));
    let task = thread.main;
    if !view::includes(task) || (ring::is_crowded() && ring::sheds(&ctx, task, task)) {
        return;
    }
    ring::send(&ctx, kind::DELIVER, |event: &mut Deliver| {
        event.pid = view::id(task, Id::Process);
        event.signal = signal as u8;
        event.action = task::action_of(taken.read(Field::ActionHandler));
        let flags = thread.process().read::<u32>(Field::SignalFlags);
        event.unkillable = (flags & SIGNAL_UNKILLABLE != 0).into();
        event.orphaned = orphaned::UNCHECKED;
        if (SIGTSTP..=SIGTTOU).contains(&signal) && event.action == action::DEFAULT {
            event.orphaned = task::group_is_orphaned(task);
        }
    });
}

/// Arguments: parent, child.
#[btf_tracepoint(function = "sched_process_fork")]
pub fn sched_process_fork(ctx: BtfTracePointContext) {
    let (parent, child) = (Thread::new(ctx.arg(0)), Thread::new(ctx.arg(1)));
    let is_thread = child.own.read::<u32>(Field::TaskTid) != child.own.read::<u32>(Field::TaskTgid);
    if is_thread || !view::includes(child.main) {
        return;
    }
    ring::send(&ctx, kind::FORK, |event: &mut Fork| {
        event.parent = view::id(parent.main, Id::Process).into();
        task::capture(child, &mut event.child);
    });
}

#[btf_tracepoint(function = "sched_process_exec")]
pub fn sched_process_exec(ctx: BtfTracePointContext) {
    let task = Thread::current();
    if !view::includes(task.main) {
        return;
    }
    ring::send(&ctx, kind::EXEC, |event: &mut Exec| {
        task::capture(task, &mut event.task);
        let memory = task.main.follow(Field::TaskMm);
        let start = memory.read::<u64>(Field::MmArgStart);
        let length = memory.read::<u64>(Field::MmArgEnd).wrapping_sub(start);
        let copied = length.min(ARGUMENT_BYTES as u64) as u32;
        let buffer = event.arguments.as_mut_ptr().cast();
        // SAFETY: `copied` is at most the buffer's size, and the helper checks the source.
        let failed = unsafe { bpf_probe_read_user(buffer, copied, start as *const _) } != 0;
        event.length = if failed { 0 } else { length };
    });
}

#[btf_tracepoint(function = "sched_process_exit")]
pub fn sched_process_exit(ctx: BtfTracePointContext) {
    let task = Thread::current();
    let last_thread = task.process().read::<u32>(Field::SignalLive) == 0;
    if !last_thread || !view::includes(task.main) {
        return;
    }
    ring::send(&ctx, kind::EXIT, |event: &mut Exit| {
        task::capture(task, &mut event.task);
        event.pending = task.pending();
        event.input = terminal::input_read(task);
        event.status = match task.process().read::<u32>(Field::SignalFlags) & SIGNAL_GROUP_EXIT {
            0 => task.own.read::<u32>(Field::TaskExitCode).into(),
            _ => task.process().read::<u32>(Field::SignalExitCode).into(),
        };
        terminal::clear(&mut event.terminal);
        if event.task.leader != 0 && event.task.tty[0] != 0 {
            terminal::capture(task, &mut event.terminal);
        }
    });
}
