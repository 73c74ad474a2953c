//! From the probe's binary events to facts.

use bytemuck::Pod;
use hup_trace_common::event::{self, Drops, Head, action, info, kind, orphaned};
use smol_str::{SmolStr, format_smolstr};

use crate::{
    machine::{Clock, split_arguments, start_ticks},
    signal::Signal,
    trace::{
        Action, Deliver, Exec, Exit, Fact, Fork, Generate, Info, Process, Queueing, RunningState, Status, TargetState,
        Terminal, Time,
    },
};

const SIGNAL_STOP_STOPPED: u32 = 0x1;
const SIGNAL_GROUP_EXIT: u32 = 0x4;
/// SIGNAL_CLD_STOPPED and SIGNAL_CLD_CONTINUED: the parent has yet to be told of a SIGCONT.
const SIGNAL_CLD_MASK: u32 = 0x30;
const SIGNAL_UNKILLABLE: u32 = 0x40;

/// Turns the probe's running totals of drops into `Lost` facts, at the place of the drop.
#[derive(Default)]
pub struct Decoder {
    told: Drops,
}

impl Decoder {
    pub fn loss_before(&mut self, event: &[u8], clock: &Clock) -> Option<Fact> {
        let head: Head = read(event)?;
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

fn read<T: Pod>(bytes: &[u8]) -> Option<T> {
    bytemuck::try_pod_read_unaligned(bytes.get(..size_of::<T>())?).ok()
}

pub fn fact(bytes: &[u8], clock: &Clock) -> Option<Fact> {
    let head: Head = read(bytes)?;
    let time = clock.since_start(head.time);
    Some(match head.kind {
        kind::GENERATE => Fact::Generate(Box::new(generate(&read(bytes)?, time)?)),
        kind::DELIVER => {
            let event: event::Deliver = read(bytes)?;
            Fact::Deliver(Deliver {
                time,
                pid: event.pid,
                signal: Signal::new(event.signal)?,
                action: action(event.action),
                orphaned: (event.orphaned != orphaned::UNCHECKED).then_some(event.orphaned == orphaned::YES),
                unkillable: event.unkillable != 0,
            })
        }
        kind::FORK => {
            let event: event::Fork = read(bytes)?;
            Fact::Fork(Fork { time, parent: event.parent as u32, child: process(&event.child) })
        }
        kind::EXEC => {
            let event: event::Exec = read(bytes)?;
            let arguments = split_arguments(&event.arguments, event.length as usize);
            Fact::Exec(Exec { time, process: process(&event.task), arguments, ..Exec::default() })
        }
        kind::EXIT => {
            let event: event::Exit = read(bytes)?;
            Fact::Exit(Box::new(Exit {
                time,
                process: process(&event.task),
                status: Status(event.status as u32),
                terminal: terminal(&event.terminal),
                pending: event.pending,
                input: event.input,
                ..Exit::default()
            }))
        }
        kind::FLOOD => {
            let event::Flood { sender, target, .. } = read(bytes)?;
            Fact::Flood { time, until: time + event::FLOOD_NOTICE_NS, sender, target }
        }
        _ => return None,
    })
}

fn generate(event: &event::Generate, time: Time) -> Option<Generate> {
    let flagged = |flag: u32| event.target_flags & flag != 0;
    let signal = Signal::new(event.signal)?;
    Some(Generate {
        time,
        signal,
        info: match event.info {
            info::NONE => Info::None,
            info::PRIVILEGED => Info::Privileged,
            info::STACK => Info::Stack,
            _ => Info::Elsewhere,
        },
        code: event.code,
        // The kernel's TRACE_SIGNAL_* values. With 4, it was queued without its siginfo.
        result: match event.result {
            1 => Queueing::Ignored,
            2 => Queueing::AlreadyPending,
            3 => Queueing::Overflowed,
            _ => Queueing::Queued,
        },
        to_thread: event.process_wide == 0,
        running: process(&event.running),
        running_state: RunningState {
            syscall: event.syscall,
            argument: event.syscall_argument,
            is_32_bit: event.syscall_is_32_bit != 0,
            exiting: event.running_exiting != 0,
            left_namespaces: event.running_has_namespaces == 0,
            master_closed: event.running_master_closed != 0,
            pending: event.running_pending,
            input: event.running_input,
            ..RunningState::default()
        },
        target: process(&event.target),
        target_state: TargetState {
            action: action(event.target_action),
            blocked: event.target_blocked != 0,
            stopped: flagged(SIGNAL_STOP_STOPPED),
            woken: (signal == Signal::CONT && flagged(SIGNAL_CLD_MASK)).then_some(event.target_sleeps),
            dying: flagged(SIGNAL_GROUP_EXIT).then_some(Status(event.target_exit_code)),
            unkillable: flagged(SIGNAL_UNKILLABLE),
            parent_death: Signal::new(event.target_parent_death_signal),
        },
        terminal: terminal(&event.terminal),
        group: None,
    })
}

fn process(task: &event::Task) -> Process {
    Process {
        pid: task.pid,
        ns_pid: (task.ns_pid != task.pid).then_some(task.ns_pid),
        ppid: task.ppid,
        pgid: task.pgid,
        sid: task.sid,
        uid: task.uid,
        start: start_ticks(task.start),
        comm: text(bytemuck::bytes_of(&task.comm)),
        exe: text(&task.exe),
        tty: terminal_name(&task.tty),
        foreground: task.foreground,
        leader: task.leader != 0,
        hup: action(task.hup_action),
        hup_blocked: task.hup_blocked != 0,
        kernel_thread: task.kernel_thread != 0,
        cgroup: task.cgroup,
        ..Process::default()
    }
}

fn terminal(terminal: &event::Terminal) -> Option<Terminal> {
    let name = terminal_name(&terminal.name);
    // The kernel keeps a device's minor number in the low 20 bits.
    let devpts = libc::makedev(terminal.devpts >> 20, terminal.devpts & 0xf_ffff);
    (!name.is_empty()).then(|| Terminal {
        devpts: if name.starts_with("pts/") { devpts } else { 0 },
        name,
        foreground: terminal.foreground,
        descriptors: terminal.descriptors,
        master_closed: terminal.master_closed != 0,
        ..Terminal::default()
    })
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
