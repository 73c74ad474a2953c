//! The processes that a stage has started, known from their forks. It signals no others.

use std::{
    collections::BTreeMap,
    os::fd::{AsRawFd, FromRawFd, OwnedFd},
    ptr,
};

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use smol_str::SmolStr;

use crate::{
    machine::processes::{self, ThreadStatus},
    signal::{DefaultAction, Signal},
    trace::{Fact, Pid, State},
};

struct Member {
    start: u64,
    /// The name of the program that it last executed.
    program: SmolStr,
    execs: u32,
    exited: bool,
    /// An exit is traced before the signals that it causes, so /proc has the last word.
    finished: bool,
}

pub struct Cast {
    keeper: Pid,
    members: BTreeMap<Pid, Member>,
}

/// How often each thread has left the CPU. If two pulses are equal, nothing ran between them.
pub type Pulse = Vec<(Pid, String)>;

impl Cast {
    pub fn new(keeper: Pid) -> Self {
        Self { keeper, members: BTreeMap::new() }
    }

    /// Whether the fact belongs in this stage's trace. A signal that is not `reported` may still
    /// explain a death, unless it is of the kind that does nothing, like SIGCHLD.
    pub fn admits(&mut self, fact: &Fact, reported: &[Signal]) -> bool {
        let matters = |signal: Signal| reported.contains(&signal) || signal.default_action() != DefaultAction::Ignore;
        match fact {
            Fact::Fork(fork) => {
                let ours = fork.parent == self.keeper || self.members.contains_key(&fork.parent);
                if ours {
                    let member = Member {
                        start: fork.child.start,
                        program: "".into(),
                        execs: 0,
                        exited: false,
                        finished: false,
                    };
                    self.members.insert(fork.child.pid, member);
                }
                ours
            }
            Fact::Exec(exec) => self
                .members
                .get_mut(&exec.process.pid)
                .map(|member| (member.program, member.execs) = (exec.process.comm.clone(), member.execs + 1))
                .is_some(),
            Fact::Exit(exit) => self.members.get_mut(&exit.process.pid).map(|member| member.exited = true).is_some(),
            Fact::Generate(event) => matters(event.signal) && self.members.contains_key(&event.target.pid),
            Fact::Deliver(event) => matters(event.signal) && self.members.contains_key(&event.pid),
            Fact::Refused { pid, .. } => self.members.contains_key(pid),
            Fact::Seen(seen) => self.is_alive(seen.process.pid),
            _ => true,
        }
    }

    pub fn is_alive(&self, pid: Pid) -> bool {
        self.members.get(&pid).is_some_and(|member| !member.exited)
    }

    pub fn living(&self) -> impl Iterator<Item = Pid> {
        self.members.iter().filter(|(_, member)| !member.exited).map(|(&pid, _)| pid)
    }

    pub fn runs(&self, pid: Pid, program: &str) -> bool {
        let comm = &program[..program.floor_char_boundary(15)];
        self.members.get(&pid).is_some_and(|member| member.program == comm)
    }

    /// Whether it has executed another program since its first.
    pub fn was_replaced(&self, pid: Pid) -> bool {
        self.members.get(&pid).is_some_and(|member| member.execs > 1)
    }

    pub fn is_empty(&self) -> bool {
        self.members.values().all(|member| member.exited && member.finished)
    }

    pub fn named(&self, program: &str) -> Vec<Pid> {
        self.members.keys().copied().filter(|&pid| self.runs(pid, program)).collect()
    }

    /// `None` while any thread is running or waiting to.
    pub fn pulse(&mut self) -> Option<Pulse> {
        let mut pulse = Pulse::new();
        for (&pid, member) in self.members.iter_mut().filter(|(_, member)| !member.finished) {
            let before = pulse.len();
            for thread in processes::threads(pid) {
                let Some(status) = ThreadStatus::read(pid, thread) else { continue };
                match status.state() {
                    Some(State::Busy) => return None,
                    Some(_) => pulse.push((thread, status.field("voluntary_ctxt_switches").into())),
                    None => {}
                }
            }
            member.finished = member.exited && pulse.len() == before;
        }
        Some(pulse)
    }

    /// Through a pidfd, and only once that is known to name the process that the stage started.
    pub fn send(&self, pid: Pid, signal: Signal) -> Result<()> {
        let member =
            self.members.get(&pid).filter(|member| !member.exited).context("the process has already exited")?;
        // SAFETY: the call takes no pointers.
        let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
        // SAFETY: the descriptor is new, and nothing else owns it.
        let pidfd = unsafe { OwnedFd::from_raw_fd(descriptor as i32) };
        ensure!(processes::start_of(pid) == Some(member.start), "the process has already exited");
        let no_info = ptr::null::<libc::siginfo_t>();
        // SAFETY: the siginfo may be null.
        let sent =
            unsafe { libc::syscall(libc::SYS_pidfd_send_signal, pidfd.as_raw_fd(), signal.number(), no_info, 0) };
        Errno::result(sent).map(drop).with_context(|| format!("cannot send {signal} to {pid}"))
    }
}
