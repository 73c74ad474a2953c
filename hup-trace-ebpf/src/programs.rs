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
    task::{self, SIGHUP},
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
    let (Some(running), Some(target)) = (task::current(), Object::new(ctx.arg(2))) else { return };
    if !view::includes(target) {
        return;
    }
    // The kernel's own hangups are never shed, however many one closer sets off.
    let hangup = || {
        let info = ctx.arg::<*const u8>(1) as u64;
        (signal == SIGHUP || signal == SIGCONT) && info <= info::PRIVILEGED.into()
    };
    if ring::is_crowded() && !hangup() && ring::sheds(&ctx, running, target) {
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
fn describe_running(running: Object, info: u64, event: &mut Generate) {
    task::capture(running, &mut event.running);
    event.running_exiting = (running.read::<u32>(Field::TaskFlags) & PF_EXITING != 0).into();
    event.running_has_namespaces = running.follow(Field::TaskNsproxy).is_some().into();
    event.running_master_closed = terminal::master_closed(running).into();
    event.running_pending = task::pending(running);
    event.running_input = 0;
    event.syscall_is_32_bit = (running.read::<u32>(Field::TaskStatus) & TS_COMPAT != 0).into();

    // SAFETY: the verifier knows `running` to be a task.
    let registers = unsafe { bpf_task_pt_regs(running.pointer().cast_mut().cast()) } as *const u8;
    (event.syscall, event.syscall_argument) = Object::new(registers).map_or((-1, 0), |saved| {
        let read = |field| saved.read::<u64>(field);
        (read(Field::RegsSyscall) as i32, read(Field::RegsSecondArgument) as u32)
    });

    (event.info, event.code) = (info as u8, 0);
    if info > info::PRIVILEGED.into() {
        // The saved registers lie at the top of the task's stack.
        let stack = running.read::<u64>(Field::TaskStack)..as_number(registers, &mut event.head.time);
        event.info = if stack.contains(&info) { info::STACK } else { info::ELSEWHERE };
        event.code = Address(info as usize).read(Field::InfoCode);
    }
}

#[inline(always)]
fn describe_target(target: Object, signal: u64, event: &mut Generate) {
    task::capture(target, &mut event.target);
    event.target_flags = task::process(target, Field::SignalFlags);
    event.target_exit_code = task::process(target, Field::SignalExitCode);
    event.target_sleeps = target.read(Field::TaskSleeps);
    event.target_action = task::action_for(target, signal);
    event.target_blocked = task::blocks(target, signal).into();
    event.target_parent_death_signal = target.read::<u32>(Field::TaskParentDeathSignal) as u8;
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
    let (Some(task), Some(taken)) = (task::current(), Object::new(ctx.arg(2))) else { return };
    if !view::includes(task) || (ring::is_crowded() && ring::sheds(&ctx, task, task)) {
        return;
    }
    ring::send(&ctx, kind::DELIVER, |event: &mut Deliver| {
        event.pid = view::id(task, Id::Process);
        event.signal = signal as u8;
        event.action = task::action_of(taken.read(Field::ActionHandler));
        let flags = task::process::<u32>(task, Field::SignalFlags);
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
    let (Some(parent), Some(child)) = (Object::new(ctx.arg(0)), Object::new(ctx.arg(1))) else {
        return;
    };
    let is_thread = child.read::<u32>(Field::TaskTid) != child.read::<u32>(Field::TaskTgid);
    if is_thread || !view::includes(child) {
        return;
    }
    ring::send(&ctx, kind::FORK, |event: &mut Fork| {
        event.parent = view::id(parent, Id::Process).into();
        task::capture(child, &mut event.child);
    });
}

#[btf_tracepoint(function = "sched_process_exec")]
pub fn sched_process_exec(ctx: BtfTracePointContext) {
    let Some(task) = task::current().filter(|&task| view::includes(task)) else { return };
    let Some(memory) = task.follow(Field::TaskMm) else { return };
    ring::send(&ctx, kind::EXEC, |event: &mut Exec| {
        task::capture(task, &mut event.task);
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
    let Some(task) = task::current() else { return };
    let last_thread = task::process::<u32>(task, Field::SignalLive) == 0;
    if !last_thread || !view::includes(task) {
        return;
    }
    ring::send(&ctx, kind::EXIT, |event: &mut Exit| {
        task::capture(task, &mut event.task);
        event.pending = task::pending(task);
        event.input = terminal::input_read(task);
        event.status = match task::process::<u32>(task, Field::SignalFlags) & SIGNAL_GROUP_EXIT {
            0 => task.read::<u32>(Field::TaskExitCode).into(),
            _ => task::process::<u32>(task, Field::SignalExitCode).into(),
        };
        terminal::clear(&mut event.terminal);
        if event.task.leader != 0 && event.task.tty[0] != 0 {
            terminal::capture(task, &mut event.terminal);
        }
    });
}
