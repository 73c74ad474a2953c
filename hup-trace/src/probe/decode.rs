//! From the probe's binary events to facts.

use std::mem;

use bytemuck::Pod;
use hup_trace_common::{
    event::{self, Drops, Event, Head, NO_LOGIN, action, detail, group, info, task_flag},
    field::Field,
};
use smol_str::{SmolStr, format_smolstr};

use super::btf::Offsets;
use crate::{
    arch::{Arch, Call},
    machine::{Clock, arguments::split_executed, start_ticks},
    signal::Signal,
    trace::{
        Action, Deliver, Exec, Exit, Fact, File, Fork, Generate, Group, Info, Io, LastFault, Limits, Memory,
        MemoryLimit, Process, Ptracer, Queueing, RunningState, Seccomp, SeccompMode, Status, Streams, TargetState,
        Terminal, Time,
    },
};

const SIGNAL_STOP_STOPPED: u16 = 0x1;
const SIGNAL_GROUP_EXIT: u16 = 0x4;
/// SIGNAL_CLD_STOPPED and SIGNAL_CLD_CONTINUED: the parent has yet to be told of a SIGCONT.
const SIGNAL_CLD_MASK: u16 = 0x30;
const SIGNAL_UNKILLABLE: u16 = 0x40;
const PT_EXITKILL: u32 = 1 << 23;

pub struct Decoder {
    /// The running totals of drops, as far as they have become `Lost` facts.
    told: Drops,
    /// This kernel's numbers for what became of a signal.
    results: [(u32, Queueing); 5],
}

impl Decoder {
    pub fn new(offsets: Offsets) -> Self {
        let results = [
            (Field::ResultQueued, Queueing::Queued),
            (Field::ResultIgnored, Queueing::Ignored),
            (Field::ResultAlreadyPending, Queueing::AlreadyPending),
            (Field::ResultOverflowed, Queueing::Overflowed),
            (Field::ResultQueuedWithoutInfo, Queueing::Queued),
        ];
        Self { told: Drops::default(), results: results.map(|(field, result)| (offsets[field], result)) }
    }

    pub fn fact(&self, event: &[u8], clock: &Clock) -> Option<Fact> {
        fact(event, clock, &self.results)
    }

    pub fn generate(&self, event: &event::Generate, clock: &Clock) -> Option<Generate> {
        generate(event, clock, &self.results)
    }

    pub fn loss_before(&mut self, event: &[u8], clock: &Clock) -> Option<Fact> {
        let head: Head = read(event);
        self.loss(head.drops, clock.since_start(head.time))
    }

    pub fn loss(&mut self, totals: Drops, time: Time) -> Option<Fact> {
        if totals.overflowed > self.told.overflowed {
            let count = totals.overflowed - mem::replace(&mut self.told.overflowed, totals.overflowed);
            return Some(Fact::Lost { time, count, flood: false });
        }
        if totals.shed > self.told.shed {
            let count = totals.shed - mem::replace(&mut self.told.shed, totals.shed);
            return Some(Fact::Lost { time, count, flood: true });
        }
        None
    }
}

pub fn time_of(event: &[u8], clock: &Clock) -> Time {
    clock.since_start(read::<Head>(event).time)
}

/// The index of the tally that counts the repeats of this event.
pub fn tally_of(event: &[u8]) -> Option<usize> {
    if read::<Head>(event).kind != event::Generate::KIND {
        return None;
    }
    (read::<event::Generate>(event).tally as usize).checked_sub(1)
}

/// The probe leaves out the end of an event if it has nothing to say there.
fn read<T: Pod>(bytes: &[u8]) -> T {
    let mut event = T::zeroed();
    let length = bytes.len().min(size_of::<T>());
    bytemuck::bytes_of_mut(&mut event)[..length].copy_from_slice(&bytes[..length]);
    event
}

fn fact(bytes: &[u8], clock: &Clock, results: &[(u32, Queueing)]) -> Option<Fact> {
    let head: Head = read(bytes);
    let time = clock.since_start(head.time);
    Some(match head.kind {
        event::Generate::KIND => Fact::Generate(Box::new(generate(&read(bytes), clock, results)?)),
        event::Deliver::KIND => {
            let event: event::Deliver = read(bytes);
            Fact::Deliver(Deliver {
                time,
                pid: event.pid,
                signal: Signal::new(event.signal)?,
                action: action(event.action),
                orphaned: group(event.group).map(|group| group.orphaned),
                unkillable: event.unkillable != 0,
            })
        }
        event::Fork::KIND => {
            let event: event::Fork = read(bytes);
            Fact::Fork(Fork { time, parent: event.parent as u32, child: process(&event.child) })
        }
        event::Exec::KIND => {
            let event: event::Exec = read(bytes);
            let arguments = split_executed(&event.arguments, event.length as usize);
            Fact::Exec(Exec { time, process: process(&event.task), arguments, streams: streams(&event.streams) })
        }
        event::Exit::KIND => Fact::Exit(Box::new(exit(&read(bytes), time))),
        event::Flood::KIND => {
            let event::Flood { sender, target, .. } = read(bytes);
            Fact::Flood { time, until: time + event::FLOOD_NOTICE_NS, sender, target }
        }
        event::Refused::KIND => {
            let event::Refused { pid, write, .. } = read(bytes);
            Fact::Refused { time, pid, write: write != 0 }
        }
        _ => return None,
    })
}

fn generate(event: &event::Generate, clock: &Clock, results: &[(u32, Queueing)]) -> Option<Generate> {
    let signal = Signal::new(event.signal)?;
    let target = process(&event.target);
    let result = results.iter().find(|(code, _)| *code == u32::from(event.result));
    let mut more = event.detail;
    Some(Generate {
        time: clock.since_start(event.head.time),
        signal,
        info: match event.info {
            info::NONE => Info::None,
            info::PRIVILEGED => Info::Privileged,
            info::STACK => Info::Stack,
            info::ELSEWHERE => Info::Elsewhere,
            _ => Info::Unknown,
        },
        code: event.code,
        result: result.map_or(Queueing::Unknown, |&(_, result)| result),
        to_thread: event.process_wide == 0,
        running: if event.running_is_target != 0 { target.clone() } else { process(&event.running) },
        running_state: running_state(event),
        target,
        target_state: target_state(event, signal),
        terminal: if event.detail_kind == detail::TERMINAL { terminal(more.terminal()) } else { None },
        group: group(event.target_group),
        fault: if event.detail_kind == detail::FAULT { fault(more.fault(), clock) } else { None },
        earlier: None,
        tallied: false,
    })
}

fn fault(fault: &event::Fault, clock: &Clock) -> Option<Box<LastFault>> {
    Some(Box::new(LastFault {
        time: clock.since_start(fault.trap.time),
        signal: Signal::new(fault.trap.signal)?,
        code: fault.trap.code,
        address: fault.trap.address,
        is_masked: fault.is_masked != 0,
        file: text(&fault.file),
        code_file: text(&fault.code_file),
    }))
}

fn running_state(event: &event::Generate) -> RunningState {
    let [first_argument, argument, third_argument, fourth_argument] = event.syscall_arguments;
    let is_32_bit = event.syscall_is_32_bit != 0;
    let call = Arch::OWN.call(event.syscall, is_32_bit);
    RunningState {
        syscall: event.syscall,
        first_argument,
        argument,
        third_argument,
        pidfd_flags: if call == Some(Call::PidfdSendSignal) { Some(fourth_argument) } else { None },
        file: file(event),
        is_32_bit,
        exiting: event.running_exiting != 0,
        left_namespaces: false,
        master_closed: event.running_master_closed != 0,
        pending: event.running_pending,
        input: event.running_input,
    }
}

fn target_state(event: &event::Generate, signal: Signal) -> TargetState {
    let flagged = |flag: u16| event.target_flags & flag != 0;
    let mut state = TargetState {
        action: action(event.target_action),
        blocked: event.target_blocked != 0,
        stopped: flagged(SIGNAL_STOP_STOPPED),
        unkillable: flagged(SIGNAL_UNKILLABLE),
        parent_death: Signal::new(event.target_parent_death_signal),
        tracer: tracer(event.target_tracer),
        lease_breaking: event.target_lease_breaking != 0,
        ..TargetState::default()
    };
    if signal == Signal::CONT && flagged(SIGNAL_CLD_MASK) {
        state.woken = Some(event.target_sleeps.into());
    }
    if flagged(SIGNAL_GROUP_EXIT) || event.target_has_ended != 0 {
        state.dying = Some(Status(event.target_exit_code.into()));
    }
    if event.detail_kind == detail::RESOURCES {
        let mut more = event.detail;
        state.limits = limits(more.resources().limits);
        if signal == Signal::KILL {
            state.memory = Some(memory(more.resources().memory));
        }
    }
    state
}

fn exit(event: &event::Exit, time: Time) -> Exit {
    let failure = &event.failure;
    Exit {
        time,
        process: process(&event.task),
        status: Status(event.status),
        terminal: terminal(&event.terminal),
        pending: event.pending,
        input: event.input,
        streams: streams(&event.streams),
        pipes_read: failure.pipes_read.into_iter().filter(|&pipe| pipe != 0).collect(),
        old_foreground: event.old_foreground,
        oom_victim: event.oom_victim != 0,
        io: io(failure.io),
        seccomp: seccomp(failure.seccomp),
        tracer: tracer(failure.tracer),
    }
}

fn file(event: &event::Generate) -> Option<File> {
    let mut more = event.detail;
    match event.detail_kind {
        detail::FILE if more.file().is_open != 0 => {
            Some(File { pipe: more.file().pipe, cgroup_file: text(&more.file().cgroup_file), locked: false })
        }
        detail::LOCKED_PIPE if *more.locked_pipe() != 0 => {
            Some(File { pipe: *more.locked_pipe(), locked: true, ..File::default() })
        }
        _ => None,
    }
}

fn tracer(tracer: event::Ptracer) -> Option<Ptracer> {
    if tracer.flags == 0 {
        return None;
    }
    Some(Ptracer { pid: tracer.pid, exit_kill: tracer.flags & PT_EXITKILL != 0 })
}

fn seccomp(seccomp: event::Seccomp) -> Option<Seccomp> {
    let mode = match seccomp.mode {
        0 => return None,
        1 => SeccompMode::Strict,
        2 => SeccompMode::Filter,
        3 => SeccompMode::Dead,
        _ => SeccompMode::Unknown,
    };
    let syscall = if seccomp.syscall_is_32_bit != 0 { -1 } else { seccomp.syscall };
    Some(Seccomp { mode, syscall, took_signal: seccomp.took_signal != 0 })
}

fn limits(limits: event::Limits) -> Option<Limits> {
    const INFINITY: u64 = u64::MAX;
    if [limits.cpu_soft, limits.cpu_hard, limits.file_size] == [INFINITY; 3] {
        return None;
    }
    let finite = |limit| if limit == INFINITY { None } else { Some(limit) };
    Some(Limits {
        cpu_soft: finite(limits.cpu_soft),
        cpu_hard: finite(limits.cpu_hard),
        cpu_used: limits.cpu_used,
        file_size: finite(limits.file_size),
    })
}

fn memory(memory: event::Memory) -> Memory {
    let bytes = |pages: u64| pages.saturating_mul(procfs::page_size());
    let limit = MemoryLimit {
        max: bytes(memory.max),
        usage: bytes(memory.usage),
        ooms: memory.ooms,
        levels_up: if memory.hierarchy == 0 { Some(memory.levels_up) } else { None },
    };
    Memory {
        resident: bytes(memory.resident.max(0) as u64),
        limit: if memory.has_limit != 0 { Some(limit) } else { None },
        limits_unread: memory.limits_unread != 0,
    }
}

fn process(task: &event::Task) -> Process {
    let tty = terminal_name(&task.tty);
    Process {
        pid: task.pid,
        ns_pid: if task.ns_pid == task.pid { None } else { Some(task.ns_pid) },
        ppid: task.ppid,
        pgid: task.pgid,
        sid: task.sid,
        uid: task.uid,
        login_uid: if task.login_uid == NO_LOGIN { None } else { Some(task.login_uid) },
        start: start_ticks(task.start),
        comm: text(bytemuck::bytes_of(&task.comm)),
        exe: text(&task.exe[..task.exe.len() - 1]),
        devpts: devpts(&tty, task.devpts),
        tty,
        foreground: task.foreground,
        leader: task.is_leader(),
        hup: action(task.hup_action),
        hup_blocked: task.flags & task_flag::HUP_BLOCKED != 0,
        kernel_thread: task.flags & task_flag::KERNEL_THREAD != 0,
        cgroup: task.cgroup,
        parent_death: Signal::new(task.parent_death_signal),
    }
}

fn terminal(terminal: &event::Terminal) -> Option<Terminal> {
    let name = terminal_name(&terminal.name);
    if name.is_empty() {
        return None;
    }
    Some(Terminal {
        devpts: devpts(&name, terminal.devpts),
        name,
        foreground: terminal.foreground,
        descriptors: terminal.descriptors,
        master_closed: terminal.master_closed != 0,
        opens: terminal.opens,
        hangup_work: terminal.hangup_work != 0,
        workqueue: text(&terminal.workqueue),
    })
}

fn streams(streams: &event::Streams) -> Streams {
    let terminal = terminal_name(&streams.terminal);
    Streams {
        devpts: devpts(&terminal, streams.devpts),
        terminal,
        on_terminal: streams.on_terminal as u8,
        hung_up: streams.hung_up != 0,
        pipes: streams.pipes,
    }
}

fn io(event::Io { known, reads, read_bytes, writes, written_bytes }: event::Io) -> Option<Io> {
    if known == 0 { None } else { Some(Io { reads, read_bytes, writes, written_bytes }) }
}

fn group(bits: u8) -> Option<Group> {
    let has = |bit| bits & bit != 0;
    if !has(group::KNOWN) {
        return None;
    }
    Some(Group { orphaned: !has(group::ATTACHED), has_stopped: has(group::HAS_STOPPED) })
}

/// The kernel keeps a device's minor number in the low 20 bits.
fn devpts(terminal: &str, device: u32) -> u64 {
    if terminal.starts_with("pts/") { libc::makedev(device >> 20, device & 0xf_ffff) } else { 0 }
}

/// The kernel calls /dev/pts/3 `pts3`.
fn terminal_name(name: &[u64; 2]) -> SmolStr {
    let name = text(bytemuck::bytes_of(name));
    name.strip_prefix("pts").map(|number| format_smolstr!("pts/{number}")).unwrap_or(name)
}

fn text(bytes: &[u8]) -> SmolStr {
    let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
    SmolStr::new(String::from_utf8_lossy(&bytes[..end]))
}

fn action(code: u8) -> Action {
    match code {
        action::DEFAULT => Action::Default,
        action::IGNORE => Action::Ignore,
        _ => Action::Handler,
    }
}
