//! The processes that a stage has started, known from their forks. It signals no others.

use std::{collections::BTreeMap, fs::File, os::fd::AsRawFd, process, ptr};

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use smol_str::SmolStr;

use crate::{
    machine::processes::{self, ThreadStatus},
    signal::{DefaultAction, Signal},
    trace::{Fact, Fork, Mark, Pid, State, Status, Time},
};

struct Performer {
    start: u64,
    born: Time,
    parent: Pid,
    /// The names of the programs that it has executed, in order.
    programs: Vec<SmolStr>,
    was_signalled: bool,
    has_exited: bool,
    status: Option<Status>,
    /// An exit is traced before the signals that it causes, so /proc has the last word.
    finished: bool,
}

pub struct Cast {
    reaper: Pid,
    members: BTreeMap<Pid, Performer>,
    /// A shell that the stage stops and continues, which is no part of the story.
    aside: Option<Pid>,
}

/// How often each thread has left the CPU. If two pulses are equal, nothing ran between them.
pub type Pulse = Vec<(Pid, String)>;

/// The kernel keeps 15 bytes of a name.
fn comm_of(program: &str) -> &str {
    &program[..program.floor_char_boundary(15)]
}

impl Cast {
    pub fn new(reaper: Pid) -> Self {
        Self { reaper, members: BTreeMap::new(), aside: None }
    }

    pub fn set_aside(&mut self, shell: Pid) {
        self.aside = Some(shell);
    }

    /// Whether the fact belongs in this stage's trace. A signal that is not `reported` may still
    /// explain a death, unless it is of the kind that does nothing, like SIGCHLD.
    pub fn admits(&mut self, fact: &Fact, reported: &[Signal]) -> bool {
        let matters = |signal: Signal| reported.contains(&signal) || signal.default_action() != DefaultAction::Ignore;
        match fact {
            Fact::Fork(fork) => self.admits_fork(fork),
            Fact::Exec(exec) => self.note(exec.process.pid, |member| member.programs.push(exec.process.comm.clone())),
            Fact::Exit(exit) => self.note_exit(exit.process.pid, Some(exit.status)),
            &Fact::Mark { mark: Mark::Exited { pid, status }, .. } => self.note_exit(pid, status),
            Fact::Generate(event) => {
                let holds_shell = event.running.pid == process::id() && self.aside == Some(event.target.pid);
                !holds_shell && matters(event.signal) && self.note(event.target.pid, |it| it.was_signalled = true)
            }
            Fact::Deliver(event) => matters(event.signal) && self.members.contains_key(&event.pid),
            Fact::Refused { pid, .. } => self.members.contains_key(pid),
            Fact::Seen(seen) => self.is_alive(seen.process.pid),
            _ => true,
        }
    }

    fn admits_fork(&mut self, fork: &Fork) -> bool {
        if fork.parent != self.reaper && !self.members.contains_key(&fork.parent) {
            return false;
        }
        let member = Performer {
            start: fork.child.start,
            born: fork.time,
            parent: fork.parent,
            programs: Vec::new(),
            was_signalled: false,
            has_exited: false,
            status: None,
            finished: false,
        };
        self.members.insert(fork.child.pid, member);
        true
    }

    fn note_exit(&mut self, pid: Pid, status: Option<Status>) -> bool {
        self.note(pid, |member| {
            member.has_exited = true;
            member.status = status;
        })
    }

    /// False if it is no member.
    fn note(&mut self, pid: Pid, change: impl FnOnce(&mut Performer)) -> bool {
        let Some(member) = self.members.get_mut(&pid) else { return false };
        change(member);
        true
    }

    pub fn is_alive(&self, pid: Pid) -> bool {
        self.members.get(&pid).is_some_and(|member| !member.has_exited)
    }

    pub fn living(&self) -> impl Iterator<Item = Pid> {
        self.members.iter().filter(|(_, member)| !member.has_exited).map(|(&pid, _)| pid)
    }

    /// The living, but for a shell that has been held.
    pub fn players(&self) -> Vec<Pid> {
        self.living().filter(|&pid| Some(pid) != self.aside).collect()
    }

    /// Those that live, the oldest first.
    pub fn children_of(&self, parent: Pid) -> Vec<Pid> {
        let mut children: Vec<Pid> = self.living().filter(|pid| self.members[pid].parent == parent).collect();
        children.sort_by_key(|pid| self.members[pid].born);
        children
    }

    pub fn runs(&self, pid: Pid, program: &str) -> bool {
        let last = self.members.get(&pid).and_then(|member| member.programs.last());
        last.is_some_and(|last| last == comm_of(program))
    }

    /// Whether it has executed another program since its first.
    pub fn was_replaced(&self, pid: Pid) -> bool {
        self.members.get(&pid).is_some_and(|member| member.programs.len() > 1)
    }

    /// Whether it has exited with an error, and no signal led to that.
    pub fn has_failed(&self, pid: Pid) -> bool {
        let Some(member) = self.members.get(&pid) else { return false };
        !member.was_signalled && member.status.and_then(Status::code).is_some_and(|code| code != 0)
    }

    pub fn is_empty(&self) -> bool {
        self.members.iter().all(|(&pid, member)| member.finished || Some(pid) == self.aside)
    }

    /// Those that run this program. If none does: those that did, as `npm` does before it becomes node.
    pub fn named(&self, program: &str) -> Vec<Pid> {
        let running: Vec<Pid> = self.members.keys().copied().filter(|&pid| self.runs(pid, program)).collect();
        if !running.is_empty() {
            return running;
        }
        let ran_it = |member: &Performer| member.programs.iter().any(|name| name == comm_of(program));
        self.members.iter().filter(|(_, member)| ran_it(member)).map(|(&pid, _)| pid).collect()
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
            member.finished = member.has_exited && pulse.len() == before;
        }
        Some(pulse)
    }

    /// Through the process's folder in /proc, once that is known to name the process that the stage started. The
    /// folder serves as a pidfd, also on kernels that have no pidfd_open.
    pub fn send(&self, pid: Pid, signal: Signal) -> Result<()> {
        const GONE: &str = "the process has already exited";
        let member = self.members.get(&pid).filter(|member| !member.has_exited).context(GONE)?;
        let folder = File::open(format!("/proc/{pid}")).context(GONE)?;
        ensure!(processes::start_of(pid) == Some(member.start), GONE);
        let no_info = ptr::null::<libc::siginfo_t>();
        // SAFETY: the siginfo may be null.
        let mut sent =
            unsafe { libc::syscall(libc::SYS_pidfd_send_signal, folder.as_raw_fd(), signal.number(), no_info, 0) };
        if Errno::result(sent) == Err(Errno::ENOSYS) {
            // SAFETY: the call takes no pointers. The pid was checked a moment ago.
            sent = unsafe { libc::kill(pid as i32, signal.number()) }.into();
        }
        Errno::result(sent).map(drop).with_context(|| format!("cannot send {signal} to {pid}"))
    }
}
