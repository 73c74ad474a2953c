//! From the probe's binary events to facts.

use bytemuck::Pod;
use hup_trace_common::{
    event::{self, Drops, Head, action, group, info, kind},
    field::Field,
};
use smol_str::{SmolStr, format_smolstr};

use super::btf::Offsets;
use crate::{
    machine::{Clock, split_arguments, start_ticks},
    signal::Signal,
    trace::{
        Action, Deliver, Exec, Exit, Fact, File, Fork, Generate, Group, Info, Io, Process, Queueing, RunningState,
        Status, Streams, TargetState, Terminal, Time,
    },
};

const SIGNAL_STOP_STOPPED: u32 = 0x1;
const SIGNAL_GROUP_EXIT: u32 = 0x4;
/// SIGNAL_CLD_STOPPED and SIGNAL_CLD_CONTINUED: the parent has yet to be told of a SIGCONT.
const SIGNAL_CLD_MASK: u32 = 0x30;
const SIGNAL_UNKILLABLE: u32 = 0x40;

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

    pub fn loss_before(&mut self, event: &[u8], clock: &Clock) -> Option<Fact> {
        let head: Head = read(event);
        self.loss(head.drops, clock.since_start(head.time))
    }

    pub fn loss(&mut self, totals: Drops, time: Time) -> Option<Fact> {
        let (told, total, flood) = match totals.overflowed > self.told.overflowed {
            true => (&mut self.told.overflowed, totals.overflowed, false),
            false => (&mut self.told.shed, totals.shed, true),
        };
        let count = total.checked_sub(*told).filter(|&count| count > 0)?;
        *told = total;
        Some(Fact::Lost { time, count, flood })
    }
}

/// The probe leaves out the end of an event if it has nothing to say there.
fn read<T: Pod>(bytes: &[u8]) -> T {
    let (mut event, length) = (T::zeroed(), bytes.len().min(size_of::<T>()));
    bytemuck::bytes_of_mut(&mut event)[..length].copy_from_slice(&bytes[..length]);
    event
}

fn fact(bytes: &[u8], clock: &Clock, results: &[(u32, Queueing)]) -> Option<Fact> {
    let head: Head = read(bytes);
    let time = clock.since_start(head.time);
    Some(match head.kind {
        kind::GENERATE => Fact::Generate(Box::new(generate(&read(bytes), time, results)?)),
        kind::DELIVER => {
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
        kind::FORK => {
            let event: event::Fork = read(bytes);
            Fact::Fork(Fork { time, parent: event.parent as u32, child: process(&event.child) })
        }
        kind::EXEC => {
            let event: event::Exec = read(bytes);
            let arguments = split_arguments(&event.arguments, event.length as usize);
            Fact::Exec(Exec { time, process: process(&event.task), arguments, streams: streams(&event.streams) })
        }
        kind::EXIT => {
            let event: event::Exit = read(bytes);
            Fact::Exit(Box::new(Exit {
                time,
                process: process(&event.task),
                status: Status(event.status),
                terminal: terminal(&event.terminal),
                pending: event.pending,
                input: event.input,
                streams: streams(&event.streams),
                pipes_read: event.pipes_read.into_iter().take(event.pipes_read_count as usize).collect(),
                old_foreground: event.old_foreground,
                oom_victim: event.oom_victim != 0,
                io: io(event.io),
                ..Exit::default()
            }))
        }
        kind::FLOOD => {
            let event::Flood { sender, target, .. } = read(bytes);
            Fact::Flood { time, until: time + event::FLOOD_NOTICE_NS, sender, target }
        }
        kind::REFUSED => {
            let event::Refused { pid, write, .. } = read(bytes);
            Fact::Refused { time, pid, write: write != 0 }
        }
        _ => return None,
    })
}

fn generate(event: &event::Generate, time: Time, results: &[(u32, Queueing)]) -> Option<Generate> {
    let flagged = |flag: u32| event.target_flags & flag != 0;
    let signal = Signal::new(event.signal)?;
    let target = process(&event.target);
    Some(Generate {
        time,
        signal,
        info: match event.info {
            info::NONE => Info::None,
            info::PRIVILEGED => Info::Privileged,
            info::STACK => Info::Stack,
            info::ELSEWHERE => Info::Elsewhere,
            _ => Info::Unknown,
        },
        code: event.code,
        result: results.iter().find(|(code, _)| *code == event.result).map_or(Queueing::Unknown, |&(_, result)| result),
        to_thread: event.process_wide == 0,
        running: if event.running_is_target != 0 { target.clone() } else { process(&event.running) },
        running_state: RunningState {
            syscall: event.syscall,
            first_argument: event.syscall_arguments[0],
            argument: event.syscall_arguments[1],
            third_argument: event.syscall_arguments[2],
            file: (event.file.is_open != 0).then(|| File {
                pipe: event.file.pipe,
                cgroup_file: text(&event.file.cgroup_file),
                locked: false,
            }),
            is_32_bit: event.syscall_is_32_bit != 0,
            exiting: event.running_exiting != 0,
            pidfd_flags: None,
            left_namespaces: false,
            master_closed: event.running_master_closed != 0,
            pending: event.running_pending,
            input: event.running_input,
        },
        target,
        target_state: TargetState {
            action: action(event.target_action),
            blocked: event.target_blocked != 0,
            stopped: flagged(SIGNAL_STOP_STOPPED),
            woken: (signal == Signal::CONT && flagged(SIGNAL_CLD_MASK)).then_some(event.target_sleeps),
            dying: (flagged(SIGNAL_GROUP_EXIT) || event.target_has_ended != 0)
                .then_some(Status(event.target_exit_code)),
            unkillable: flagged(SIGNAL_UNKILLABLE),
            parent_death: Signal::new(event.target_parent_death_signal),
            ..TargetState::default()
        },
        terminal: terminal(&event.terminal),
        group: group(event.target_group),
    })
}

fn process(task: &event::Task) -> Process {
    let tty = terminal_name(&task.tty);
    Process {
        pid: task.pid,
        ns_pid: (task.ns_pid != task.pid).then_some(task.ns_pid),
        ppid: task.ppid,
        pgid: task.pgid,
        sid: task.sid,
        uid: task.uid,
        login_uid: None,
        start: start_ticks(task.start),
        comm: text(bytemuck::bytes_of(&task.comm)),
        exe: text(&task.exe[..task.exe.len() - 1]),
        devpts: devpts(&tty, task.devpts),
        tty,
        foreground: task.foreground,
        leader: task.leader != 0,
        hup: action(task.hup_action),
        hup_blocked: task.hup_blocked != 0,
        kernel_thread: task.kernel_thread != 0,
        cgroup: task.cgroup,
        parent_death: Signal::new(task.parent_death_signal),
    }
}

fn terminal(terminal: &event::Terminal) -> Option<Terminal> {
    let name = terminal_name(&terminal.name);
    (!name.is_empty()).then(|| Terminal {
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
    (known != 0).then_some(Io { reads, read_bytes, writes, written_bytes })
}

fn group(bits: u8) -> Option<Group> {
    let has = |bit| bits & bit != 0;
    has(group::KNOWN).then(|| Group { orphaned: !has(group::ATTACHED), has_stopped: has(group::HAS_STOPPED) })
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
