//! Living processes, read from /proc.

use std::{
    fs::{self, File},
    io::Read,
};

use hup_trace_common::event::ARGUMENT_BYTES;
use procfs::process::Stat;
use smol_str::SmolStr;

pub use super::proc_files::{pids, stat, threads};
use super::{
    arguments::split_shown,
    cgroups::cgroup_of,
    descriptors::{Depth, Descriptors},
    errands,
    proc_files::{has_gone, read},
    terminals,
};
use crate::{
    programs::EXE_LENGTH,
    signal::Signal,
    trace::{Action, Census, Fact, InCall, Io, OpenTerminal, Pid, Process, Question, Seen, State, Time},
};

const PF_EXITING: u32 = 0x4;
const PF_FORKNOEXEC: u32 = 0x40;
const PF_KTHREAD: u32 = 0x0020_0000;

/// As in [`Process::start`].
pub fn start_of(pid: Pid) -> Option<u64> {
    stat(pid).map(|stat| stat.starttime)
}

/// A thread's status file. procfs would refuse one whose name is not UTF-8.
pub struct ThreadStatus(String);

impl ThreadStatus {
    pub fn read(pid: Pid, thread: Pid) -> Option<Self> {
        // The short path says the same of a main thread, and spares the kernel two entries.
        let path =
            if thread == pid { format!("/proc/{pid}/status") } else { format!("/proc/{pid}/task/{thread}/status") };
        read(path).map(Self)
    }

    pub fn field(&self, name: &str) -> &str {
        let value = self.0.split('\n').find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_default().trim()
    }

    fn mask(&self, name: &str) -> u64 {
        u64::from_str_radix(self.field(name), 16).unwrap_or(0)
    }

    fn action_for(&self, signal: Signal) -> Action {
        if signal.is_in(self.mask("SigIgn")) {
            Action::Ignore
        } else if signal.is_in(self.mask("SigCgt")) {
            Action::Handler
        } else {
            Action::Default
        }
    }

    /// `None` once the thread has exited.
    pub fn state(&self) -> Option<State> {
        match self.field("State").chars().next()? {
            'Z' | 'X' => None,
            'R' | 'D' => Some(State::Busy),
            'T' | 't' => Some(State::Stopped),
            _ => Some(State::Asleep),
        }
    }
}

/// Whether its main thread is in sleep(3).
pub fn is_in_sleep(pid: Pid) -> bool {
    let call = read(format!("/proc/{pid}/syscall")).and_then(|text| text.split(' ').next()?.parse().ok());
    matches!(call, Some(libc::SYS_nanosleep | libc::SYS_clock_nanosleep))
}

/// Whether this process itself ignores the signal.
pub fn ignores(signal: Signal) -> bool {
    let own = std::process::id();
    ThreadStatus::read(own, own).is_some_and(|status| signal.is_in(status.mask("SigIgn")))
}

/// Every process, parents first. Of those without a terminal only stdin, stdout and stderr are
/// read, unless `all_files`.
pub fn snapshot(time: Time, all_files: bool) -> Vec<Seen> {
    let mut all: Vec<Seen> = pids().filter_map(|pid| see(pid, time, all_files)).collect();
    all.sort_by_key(|seen| (seen.process.start, seen.process.pid));
    all
}

/// The processes that have ended and not been waited for. Only their ids, user and name are left.
pub fn zombies() -> Vec<Process> {
    let all = procfs::process::all_processes().into_iter().flatten().flatten();
    let describe = |process: procfs::process::Process| {
        // A first thread that has exited shows as a zombie while the others work on.
        let stat = stat(process.pid as Pid).filter(|stat| stat.state == 'Z' && stat.num_threads == 1)?;
        let uid = process.status().ok()?.ruid;
        Some(Process {
            pid: stat.pid as Pid,
            ppid: stat.ppid as Pid,
            uid,
            comm: stat.comm.into(),
            ..Process::default()
        })
    };
    all.filter_map(describe).collect()
}

/// Answers the analysis's question with `Seen` facts and the `Census` that closes them. It looks at
/// no process but those that are named, which in a staged run are all that there are.
pub fn census(question: &Question, time: Time) -> Vec<Fact> {
    census_with(question, time, Vec::new(), |_, _| false)
}

/// Also those of `others` that `holds` picks. It may fill in the names of their terminals, and the named ones'.
pub(super) fn census_with(
    question: &Question,
    time: Time,
    others: Vec<Pid>,
    holds: impl Fn(Pid, &mut [OpenTerminal]) -> bool,
) -> Vec<Fact> {
    let mut found = Vec::new();
    let mut gone = Vec::new();
    for pid in question.pids.iter().copied().chain(others.into_iter().filter(|pid| !question.pids.contains(pid))) {
        let asked = question.pids.contains(&pid);
        let given_up = errands::given_up();
        let mut seen = see(pid, time, true);
        let is_holder = seen.as_mut().is_some_and(|seen| holds(pid, &mut seen.terminals));
        match seen.filter(|_| is_holder || asked) {
            Some(seen) if question.launches.contains(&pid) => {
                found.push(Seen { launch: super::launch::read(pid), ..seen })
            }
            Some(seen) => found.push(seen),
            None if errands::given_up() != given_up => {}
            // Under hidepid, another user's process is invisible but not gone.
            None if asked && (stat(pid).is_some() || has_gone(pid)) => gone.push(pid),
            None => {}
        }
    }
    found.sort_by_key(|seen| (seen.process.start, seen.process.pid));
    gone.sort_unstable();
    let found = found.into_iter().map(|seen| Fact::Seen(Box::new(seen)));
    let sessions = question.sessions.iter().copied().collect();
    found.chain([Fact::Census(Census { time, sessions, gone, last: question.last })]).collect()
}

/// The main thread can exit and leave the others running.
fn is_alive(stat: &Stat) -> bool {
    stat.flags & PF_KTHREAD == 0 && (stat.flags & PF_EXITING == 0 || stat.num_threads > 1)
}

/// Each errand costs two thread switches, so all the reads of a process share one.
fn see(pid: Pid, time: Time, all_files: bool) -> Option<Seen> {
    if has_gone(pid) {
        return None;
    }
    errands::about_process(pid, move || {
        let stat = stat(pid).filter(is_alive)?;
        let depth = if all_files || stat.tty_nr != 0 { Depth::All } else { Depth::Streams };
        describe(&stat, Descriptors::read(pid, depth), time)
    })?
}

fn describe(stat: &Stat, mut descriptors: Descriptors, time: Time) -> Option<Seen> {
    let pid = stat.pid as Pid;
    let ids = if stat.num_threads > 1 { threads(pid).collect() } else { vec![pid] };
    let mut living: Vec<ThreadStatus> = ids.into_iter().filter_map(|thread| ThreadStatus::read(pid, thread)).collect();
    living.retain(|thread| thread.state().is_some());
    let status = living.first()?;
    let any_is = |state| living.iter().any(|thread| thread.state() == Some(state));
    let ignored = status.mask("SigIgn");
    let ns_pid = status.field("NStgid").split_whitespace().last().and_then(|id| id.parse().ok());
    let tty = terminals::name((stat.tty_nr as u32).into());
    let devpts = controlling_devpts(stat, &tty, &descriptors);
    for open in &mut descriptors.terminals {
        if open.name == tty && descriptors.aliases.contains(&open.descriptor) {
            open.devpts = devpts;
        }
    }
    let process = Process {
        pid,
        ns_pid: ns_pid.filter(|&inner| inner != pid),
        ppid: stat.ppid as Pid,
        pgid: stat.pgrp as Pid,
        sid: stat.session as Pid,
        uid: status.field("Uid").split_whitespace().next()?.parse().ok()?,
        login_uid: login_uid(pid),
        start: stat.starttime,
        comm: stat.comm.as_str().into(),
        exe: executable(pid).unwrap_or_default(),
        tty,
        devpts,
        foreground: stat.tpgid.max(0) as Pid,
        leader: stat.session == stat.pid,
        hup: status.action_for(Signal::HUP),
        hup_blocked: living.iter().all(|thread| Signal::HUP.is_in(thread.mask("SigBlk"))),
        kernel_thread: false,
        cgroup: cgroup_of(pid).map_or(0, |(id, _)| id),
        ..Process::default()
    };
    Some(Seen {
        time,
        process,
        arguments: split_shown(&command_line(pid)),
        state: [State::Busy, State::Stopped].into_iter().find(|&state| any_is(state)).unwrap_or_default(),
        pending: living.iter().fold(status.mask("ShdPnd"), |all, thread| all | thread.mask("SigPnd")),
        ignored,
        caught: match ns_pid {
            Some(1) => status.mask("SigCgt") | status.mask("SigBlk"),
            _ if stat.tty_nr != 0 => status.mask("SigCgt"),
            _ => 0,
        },
        terminals: descriptors.terminals,
        nohup_out: descriptors.nohup_out,
        pipes: descriptors.pipes,
        files_unread: !descriptors.complete,
        socket_unread: descriptors.socket_unread,
        io: if descriptors.complete { io(pid) } else { None },
        call: if descriptors.complete { call(pid, status.field("Pid")) } else { None },
        launch: None,
        is_fork: stat.flags & PF_FORKNOEXEC != 0,
        held_by: if stat.state == 't' { status.field("TracerPid").parse().ok() } else { None },
        stopped_by: if stat.state == 'T' { stat.exit_code.and_then(|code| Signal::new(code as u32)) } else { None },
    })
}

/// /proc gives the terminal's index alone, so its instance is that of an open file for it.
fn controlling_devpts(stat: &Stat, tty: &str, own: &Descriptors) -> u64 {
    if !terminals::is_pty((stat.tty_nr as u32).into()) {
        return 0;
    }
    let of_leader = || Descriptors::read(stat.session as Pid, Depth::Streams).devpts_of(tty);
    own.devpts_of(tty).or_else(of_leader).unwrap_or(0)
}

fn login_uid(pid: Pid) -> Option<u32> {
    const UNSET: u32 = u32::MAX;
    read(format!("/proc/{pid}/loginuid"))?.parse().ok().filter(|&uid| uid != UNSET)
}

pub fn io(pid: Pid) -> Option<Io> {
    let text = read(format!("/proc/{pid}/io"))?;
    let total = |name| text.lines().find_map(|line| line.strip_prefix(name)?.parse().ok());
    Some(Io {
        reads: total("syscr: ")?,
        read_bytes: total("rchar: ")?,
        writes: total("syscw: ")?,
        written_bytes: total("wchar: ")?,
    })
}

fn call(pid: Pid, thread: &str) -> Option<InCall> {
    let text = read(format!("/proc/{pid}/task/{thread}/syscall"))?;
    let (number, registers) = text.split_once(' ')?;
    let hexadecimal = |word: &str| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok();
    let registers: Vec<u64> = registers.split_whitespace().map_while(hexadecimal).collect();
    let [first, second, third, _, _, _, stack, _] = registers[..] else { return None };
    // A 32-bit program's calls have other numbers.
    if stack <= u32::MAX.into() {
        return None;
    }
    let syscall = number.parse().ok()?;
    Some(InCall { syscall, arguments: [first, second, third].map(|register| register as u32) })
}

fn command_line(pid: Pid) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Ok(file) = File::open(format!("/proc/{pid}/cmdline")) {
        // A process that exits meanwhile has none.
        let _ = file.take(ARGUMENT_BYTES as u64 + 1).read_to_end(&mut bytes);
    }
    bytes
}

fn executable(pid: Pid) -> Option<SmolStr> {
    let path = fs::read_link(format!("/proc/{pid}/exe")).ok()?;
    let name = path.file_name()?.as_encoded_bytes();
    let name = name.strip_suffix(b" (deleted)").unwrap_or(name);
    Some(String::from_utf8_lossy(&name[..name.len().min(EXE_LENGTH)]).into())
}
