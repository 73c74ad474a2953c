//! The programs on a signal's path.

use core::mem::{self, offset_of};

use aya_ebpf::{macros::btf_tracepoint, programs::BtfTracePointContext};
use hup_trace_common::{
    event::{Generate, action, detail, info},
    field::Field,
};

use crate::{
    call::Call,
    drafts,
    faults::{self, CRASHES, FAULTS},
    files,
    floods::{self, Class},
    group,
    kernel::{Address, Object, as_number, checked_once, clear, offset},
    leases, limits, outside, pipes,
    ring::Ring,
    spare::Role,
    tallies,
    task::{self, SIGHUP, Thread},
    terminal, tty,
    view::{self, setting},
};

const SIGKILL: u64 = 9;
const SIGPIPE: u64 = 13;
const SIGALRM: u64 = 14;
const SIGCONT: u64 = 18;
const SIGTSTP: u64 = 20;
const SIGTTOU: u64 = 22;
const SIGXCPU: u64 = 24;
pub const SIGXFSZ: u64 = 25;
const SIGIO: u64 = 29;
const POLL_MSG: i32 = 3;
const SIGNAL_GROUP_EXIT: u16 = 0x4;
const SIGNAL_UNKILLABLE: u32 = 0x40;
const TIOCNOTTY: u32 = 0x5422;
/// No siginfo lies in the first page.
pub const MAX_SENTINEL: usize = 4095;

#[inline(always)]
pub fn is_in(mask: u64, signal: u64) -> bool {
    mask >> (signal.wrapping_sub(1) & 63) & 1 != 0
}

#[inline(always)]
fn is_hup_or_cont(signal: u64) -> bool {
    is_in(1 << (SIGHUP - 1) | 1 << (SIGCONT - 1), signal)
}

#[inline(always)]
fn class_of(signal: u64) -> Class {
    if is_hup_or_cont(signal) { Class::HupOrCont } else { Class::Other }
}

/// Arguments: signal, info, target task, process-wide, result.
#[btf_tracepoint(function = "signal_generate")]
pub fn signal_generate(ctx: BtfTracePointContext) {
    let signal = u64::from(ctx.arg::<u32>(0));
    let target = Thread::new(ctx.arg(2));
    let is_wanted = is_in(setting!(generated), signal) || may_end(target, signal);
    if !(is_wanted || is_in(setting!(from_outside) | FAULTS, signal)) || !view::includes(target.main) {
        return;
    }
    let Some(drafts) = drafts::of(Role::First) else { return };
    // SAFETY: this is the one borrow of this program's own draft.
    let event = unsafe { &mut (*drafts).generate };
    let running = Thread::current();
    let siginfo = as_number(ctx.arg(1), &mut event.head.time);
    let is_own = running.own.read::<u32>(Field::TaskTgid) == target.own.read::<u32>(Field::TaskTgid);
    if is_own && is_in(FAULTS, signal) {
        faults::note(running, signal, siginfo);
    }
    let is_from_outside = is_in(setting!(from_outside), signal)
        && outside::comes_from_outside(signal as usize, siginfo, is_own.into()) != 0;
    if !is_wanted && !is_from_outside {
        return;
    }
    event.tally = is_from_outside.into();
    event.signal = signal as u8;
    event.process_wide = ctx.arg::<u32>(3) as u8;
    event.result = ctx.arg::<u32>(4) as u8;
    // With SEND_SIG_PRIV, the running task may be a bystander.
    let may_be_call = is_from_outside && siginfo != info::PRIVILEGED.into();
    event.from_sibling = (may_be_call && running.is_sibling_of(target)).into();
    if event.from_sibling != 0 && counts_as_chatter(running, target, event) {
        return;
    }
    describe_running(running, siginfo, event);
    describe_target(target, signal, event);

    let mut length = offset_of!(Generate, running);
    event.running_input = 0;
    event.running_is_target = 1;
    if running.own.read::<u32>(Field::TaskTid) != target.own.read::<u32>(Field::TaskTid) {
        event.running_is_target = 0;
        task::capture(running, &mut event.running);
        if event.running.pid != event.target.pid {
            event.running_input = tty::input_read(running.tty());
        }
        length = offset_of!(Generate, detail);
    }
    event.target_group = 0;
    event.detail_kind = detail::NONE;
    describe_kernels_path(running, target, event);
    if event.detail_kind != detail::NONE {
        length = size_of::<Generate>();
    }
    let may_be_lease = (event.signal == SIGIO as u8 && event.info == info::PRIVILEGED) || event.code == POLL_MSG;
    event.target_lease_breaking = (may_be_lease && leases::is_one_breaking(target.own.untyped())).into();
    count_or_send(length);
}

checked_once! {
    /// `tally` comes as 1 in the draft of a signal from outside, whose repeats may be counted.
    fn count_or_send(length) {
        let Some(drafts) = drafts::of(Role::First) else { return 0 };
        // SAFETY: the caller has done with this program's own draft.
        let event = unsafe { &mut (*drafts).generate };
        if mem::take(&mut event.tally) != 0 && may_be_counted(event) && tallies::counts(event) {
            return 0;
        }
        let ring = Ring::look();
        let sender = if event.running_is_target != 0 { event.target.pid } else { event.running.pid };
        let is_shed = ring.is_crowded()
            && !is_kernels_hangup(event)
            && floods::sheds(sender, event.target.pid, class_of(event.signal.into()));
        let was_sent = !is_shed && ring.send(event, length);
        tallies::note_sending(event, was_sent);
        let is_queued = usize::from(event.result) == offset(Field::ResultQueued);
        if was_sent && is_queued && is_in(setting!(from_outside), event.signal.into()) {
            outside::await_delivery(event.target.pid as usize, event.signal.into());
        }
        was_sent.into()
    }
}

/// A server's workers signal each other thousands of times a second. So the target and the call are described only
/// for the first signal after each of the loader's readings, and the sender for all.
#[inline(always)]
fn counts_as_chatter(running: Thread, target: Thread, event: &mut Generate) -> bool {
    let signal = event.signal.into();
    event.target.pid = view::pid(target.main);
    event.target.start = target.main.read(Field::TaskStart);
    event.target_action = target.action_for(signal);
    event.target_blocked = target.blocks(signal).into();
    event.target_flags = target.process().read::<u32>(Field::SignalFlags) as u16;
    event.target_has_ended = target.has_process_ended().into();
    task::capture(running, &mut event.running);
    tallies::counts_sibling(event)
}

/// A signal that may end its target is always sent, and so is one that brings more than a tally compares.
#[inline(always)]
fn may_be_counted(event: &Generate) -> bool {
    let is_ending = event.target_flags & SIGNAL_GROUP_EXIT != 0 || event.target_has_ended != 0;
    let is_ignored = usize::from(event.result) == offset(Field::ResultIgnored);
    let is_harmless = event.target_action != action::DEFAULT || event.target_blocked != 0 || is_ignored;
    is_harmless && !is_ending && event.running_is_target == 0 && event.detail_kind == detail::NONE
}

/// Reads what tells apart the paths that send this signal without a siginfo.
#[inline(always)]
fn describe_kernels_path(running: Thread, target: Thread, event: &mut Generate) {
    match (u64::from(event.signal), event.info) {
        (SIGHUP, info::PRIVILEGED) => describe_hangup(running, target, event),
        (SIGKILL, info::PRIVILEGED) | (SIGXCPU, info::PRIVILEGED) | (SIGXFSZ, info::NONE) => {
            event.detail_kind = detail::RESOURCES;
            clear(&mut event.detail);
            let resources = event.detail.resources();
            limits::capture(target.own.untyped(), &mut resources.limits);
            limits::capture_memory(target.own.untyped(), &mut resources.memory);
        }
        (SIGKILL, info::NONE) => {
            event.detail_kind = detail::FILE;
            clear(&mut event.detail);
            files::describe(running.own.untyped(), event.syscall_arguments[0], event.detail.file());
        }
        (SIGPIPE, info::NONE) => {
            event.detail_kind = detail::LOCKED_PIPE;
            *event.detail.locked_pipe() = pipes::locked(running.own.untyped(), &event.syscall_arguments);
        }
        (signal, _)
            if is_in(CRASHES, signal) && (event.running_is_target != 0 || event.running.pid == event.target.pid) =>
        {
            clear(&mut event.detail);
            if faults::describe(running, event.detail.fault()) {
                event.detail_kind = detail::FAULT;
            }
        }
        _ => {}
    }
}

/// Whether a signal that nobody asked for may be why its target dies.
#[inline(always)]
fn may_end(target: Thread, signal: u64) -> bool {
    if setting!(fatal) == 0 {
        return false;
    }
    (is_in(setting!(fatal), signal) && target.action_for(signal) == action::DEFAULT)
        || (u64::from(target.own.read::<u32>(Field::TaskParentDeathSignal)) == signal && task::is_current_exiting())
        // A shell at its prompt, whose TMOUT has run out.
        || (signal == SIGALRM
            && target.tty().follow(Field::TtyForeground) == target.process().follow(Field::SignalProcess))
}

/// These are never shed, however many one closer sets off. A missing siginfo is not enough to tell
/// them by, since on some kernels kill(2) passes none.
#[inline(always)]
fn is_kernels_hangup(event: &Generate) -> bool {
    let without_call = event.running_exiting != 0 || event.syscall_arguments[1] == TIOCNOTTY;
    is_hup_or_cont(event.signal.into())
        && (event.info == info::PRIVILEGED || (event.info == info::NONE && without_call))
}

#[inline(always)]
fn describe_running(running: Thread, info: usize, event: &mut Generate) {
    event.running_master_closed = tty::is_other_end_closed(running.tty().read(Field::TtyFlags)).into();
    event.running_pending = running.pending();
    event.running_exiting = running.is_exiting().into();
    let call = Call::of(running);
    event.syscall_is_32_bit = call.is_32_bit.into();
    event.syscall = call.number();
    event.syscall_arguments = call.arguments();

    event.info = if info <= info::PRIVILEGED.into() { info as u8 } else { info::UNKNOWN };
    event.code = 0;
    if info > MAX_SENTINEL {
        let stack = running.own.read(Field::TaskStack)..as_number(call.registers.0, &mut event.head.time);
        event.info = if stack.contains(&info) { info::STACK } else { info::ELSEWHERE };
        Address(info).member(Field::InfoCode).copy_to(&mut event.code);
    }
}

#[inline(always)]
fn describe_target(target: Thread, signal: u64, event: &mut Generate) {
    task::capture(target, &mut event.target);
    event.target_flags = target.process().read::<u32>(Field::SignalFlags) as u16;
    event.target_exit_code = target.exit_status() as u16;
    event.target_tracer = target.tracer();
    event.target_has_ended = target.has_process_ended().into();
    event.target_sleeps = target.own.read::<u64>(Field::TaskSleeps) as u32;
    event.target_action = if signal == SIGHUP { event.target.hup_action } else { target.action_for(signal) };
    event.target_blocked = target.blocks(signal).into();
    event.target_parent_death_signal = target.own.read::<u32>(Field::TaskParentDeathSignal) as u8;
}

/// For a SIGHUP from the kernel: the terminal that is being lost, or the group that may be orphaned.
#[inline(always)]
fn describe_hangup(running: Thread, target: Thread, event: &mut Generate) {
    if event.target.is_leader() {
        event.detail_kind = detail::TERMINAL;
        clear(&mut event.detail);
        let tty = terminal::capture(target.own.untyped(), event.detail.terminal());
        terminal::capture_worker(running.own, tty, event.detail.terminal());
    }
    let shared = |id| running.process().follow(id) == target.process().follow(id);
    if event.running_exiting != 0
        && shared(Field::SignalSession)
        && !(running.process().read::<u32>(Field::SignalIsLeader) != 0 && shared(Field::SignalGroup))
    {
        event.target_group = group::without(target.own.untyped(), running.own.untyped());
    }
}

/// Arguments: signal, info, action.
#[btf_tracepoint(function = "signal_deliver")]
pub fn signal_deliver(ctx: BtfTracePointContext) {
    let signal = u64::from(ctx.arg::<u32>(0));
    if !is_in(setting!(delivered) | setting!(from_outside), signal) {
        return;
    }
    let thread = Thread::current();
    if !view::includes(thread.main) {
        return;
    }
    let pid = view::pid(thread.main);
    if !is_in(setting!(delivered), signal) && outside::take_awaited(pid as usize, signal as usize) == 0 {
        return;
    }
    let ring = Ring::look();
    if ring.is_crowded() && floods::sheds(pid, pid, class_of(signal)) {
        return;
    }
    let Some(drafts) = drafts::of(Role::First) else { return };
    // SAFETY: this is the one borrow of this program's own draft.
    let event = unsafe { &mut (*drafts).deliver };
    event.pid = pid;
    event.signal = signal as u8;
    event.action =
        task::action_of(as_number(Object(ctx.arg(2)).read(Field::ActionHandler), &mut event.head.time) as u64);
    let may_stop = (SIGTSTP..=SIGTTOU).contains(&signal) && event.action == action::DEFAULT;
    event.group = if may_stop { group::attachment(thread.own.untyped()) } else { 0 };
    event.unkillable = (thread.process().read::<u32>(Field::SignalFlags) & SIGNAL_UNKILLABLE != 0).into();
    ring.send_whole(event);
}
