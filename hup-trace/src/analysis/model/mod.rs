//! The machine: its processes, sessions, terminals, pipes and cgroups, from facts of the probe or
//! of /proc alike. It draws no conclusion, and only keeps those that it is handed.

mod chain;
mod close;
mod death;
mod detail;
mod entry;
mod fault;
mod instigator;
mod loss;
mod names;
mod party;
mod pipes;
mod program;
mod recent;
mod requests;
mod table;

use std::rc::Rc;

pub use chain::{Event, KILL, Link, Sent, Step};
pub use close::{Close, ClosedSession};
pub use death::Death;
pub use detail::{Closing, Detail, Exhausted, Shortage, UnitStop};
pub use entry::{Entry, Hangup, Parting, Queued, Refusal, Taken};
pub use fault::{Address, Fault, FaultKind};
pub use instigator::{Instigator, Login};
pub use names::Cgroup;
pub use party::{Outline, Party, Who, is_in_cgroup, same_devpts};
pub use pipes::PipeEnd;
pub use program::{Program, file_name};
pub use requests::{Addressee, Order, Request};
use smol_str::SmolStr;

use self::{loss::Losses, pipes::Pipes, recent::Recent, requests::Requests, table::ProcessTable};
use super::DeathCause;
use crate::{
    arch::{Arch, Call},
    programs::Role,
    signal::{DefaultAction, Signal},
    trace::{Action, Census, Exec, Exit, Fork, Generate, Header, Info, Known, Logind, Pid, Seen, Streams, Time},
};

/// What the trace is able to show.
#[derive(Clone, Copy)]
pub struct Visibility {
    pub arch: Arch,
    pub is_format_1: bool,
    /// Older recordings keep the instigators that they were first explained with.
    pub has_tool_rule: bool,
    pub sees_refusals: bool,
    /// It has every signal that comes to a process from outside it.
    pub follows_outside: bool,
    /// The signals that it was asked to trace, as a mask.
    requested: u64,
}

impl Visibility {
    /// Whether each generation and delivery of this signal is in the trace.
    pub fn follows(&self, signal: Signal) -> bool {
        signal.is_in(self.requested) || (!self.is_format_1 && signal.is_fateful())
    }

    /// Whether the trace will show it, if this signal is delivered.
    pub fn shows_delivery(&self, event: &Generate) -> bool {
        self.follows(event.signal) || (self.follows_outside && event.signal != Signal::CHLD && !event.tallied)
    }
}

pub struct Model {
    pub source: Visibility,
    pub processes: ProcessTable,
    pub losses: Losses,
    pub pipes: Pipes,
    pub logind: Option<Logind>,
    /// For each cgroup, the last thing in it that would make systemd stop its unit.
    pub unit_trouble: Recent<u64, Link>,
    /// For each cgroup, the first signal of the last stop of its unit.
    pub unit_stops: Recent<u64, Link>,
    /// The first signal of the machine's shutdown.
    pub shutdown: Option<Link>,
    /// For each user, the last end of a terminal in one of their login sessions.
    pub logouts: Recent<u32, Link>,
    pub requests: Requests,
    /// The last SIGHUP that the client of a container took.
    pub client_hangup: Option<Link>,
    /// The time of the last fact, and of the last census.
    pub now: Time,
    pub last_census: Option<Time>,
}

impl Model {
    pub fn new(header: &Header) -> Self {
        let source = Visibility {
            arch: header.arch,
            is_format_1: header.format == 1,
            has_tool_rule: header.format >= 4,
            sees_refusals: header.sees_refusals,
            follows_outside: header.follows_outside,
            requested: Signal::mask(&header.signals),
        };
        Self {
            source,
            processes: ProcessTable::default(),
            losses: Losses::default(),
            pipes: Pipes::default(),
            logind: None,
            unit_trouble: Recent::default(),
            unit_stops: Recent::default(),
            shutdown: None,
            logouts: Recent::default(),
            requests: Requests::default(),
            client_hangup: None,
            now: 0,
            last_census: None,
        }
    }

    pub fn forked(&mut self, event: &Fork) {
        self.processes.insert_fork(&event.child, event.parent, event.time);
    }

    pub fn executed(&mut self, event: &Exec) {
        let process = &event.process;
        let before = self.processes.find(process).map(|entry| &entry.who).filter(|who| !who.is_fork);
        // The new program may be another user's, so the script is named only as anyone may see it.
        let started_as = before.and_then(|who| who.started_as().map(Into::into).or_else(|| who.outline().script));
        let program = Program::new(&event.arguments, process.uid, started_as);
        let entry = self.processes.observe_exec(process, program, event.time);
        entry.hup_at_exec = Some(process.hup);
        entry.uid_at_exec = if entry.who.changes_user() { Some(process.uid) } else { None };
        entry.led_without_terminal = process.leader && !process.has_terminal();
        entry.streams = event.streams.clone();
        if let Some(seen) = &mut entry.sighting {
            seen.launch = None;
        }
    }

    /// False if this exit is known already, as two threads can each find themselves the last.
    pub fn begin_exit(&mut self, event: &Exit) -> bool {
        let entry = self.processes.observe(&event.process, None, event.time);
        let in_front = event.terminal.as_ref().map_or(event.old_foreground, |terminal| terminal.foreground);
        if in_front != 0 {
            entry.activity_mut().last_foreground = Some(in_front);
        }
        entry.status.replace(event.status).is_none()
    }

    /// `end` is the exit as a step in a chain of causes.
    pub fn end_exit(&mut self, event: &Exit, end: &Link) {
        let Some(entry) = self.processes.get_mut(event.process.pid) else { return };
        entry.end = Some(end.clone());
        let seen = entry.open_pipes().iter().filter(|pipe| pipe.reads).map(|pipe| pipe.inode);
        let read = seen.chain(event.pipes_read.iter().copied()).map(|inode| (inode, PipeEnd::Reading));
        self.pipes.note_exit(pipe_ends(&entry.streams).chain(pipe_ends(&event.streams)).chain(read), end);
        self.requests.note_exit(&entry.who, event.time, event.status);
        self.processes.bury(event.process.pid);
    }

    pub fn seen(&mut self, mut seen: Box<Seen>) {
        let known = self.processes.get(seen.process.pid);
        let same = known.filter(|entry| entry.who.start == seen.process.start);
        let stale = same.is_some_and(|entry| !entry.alive) || known.is_some_and(|entry| entry.updated > seen.time);
        seen.process.parent_death = seen.process.parent_death.or(same.and_then(|entry| entry.who.parent_death));
        if same.is_some_and(|entry| entry.program_read > seen.time) {
            // It is that of the program before.
            seen.launch = None;
        }
        if !stale {
            // Many programs write over their arguments, so those of the exec are the truer.
            let saw_exec = same.is_some_and(|entry| self.saw_exec_of(entry, &seen.process.exe));
            let program = if saw_exec { None } else { self.program_of(&seen, same) };
            let entry = self.processes.observe(&seen.process, program, seen.time);
            if !seen.files_unread || !seen.terminals.is_empty() || !seen.pipes.is_empty() {
                entry.streams = streams_of(&seen);
            }
            if seen.is_fork {
                self.processes.note_fork(seen.process.pid);
            }
        }
        if let Some(entry) = self.processes.get_mut(seen.process.pid).filter(|it| it.who.start == seen.process.start) {
            seen.arguments = Vec::new();
            if seen.launch.is_none() {
                seen.launch = entry.sighting.take().and_then(|old| old.launch);
            }
            entry.sighting = Some(seen);
        }
    }

    /// A process that has changed its user keeps the command line that another user gave it, or its parent.
    fn program_of(&self, seen: &Seen, known: Option<&Entry>) -> Option<Rc<Program>> {
        let read = Program::new(&seen.arguments, seen.process.uid, None)?;
        let parent = self.processes.get(seen.process.ppid).filter(|_| seen.is_fork);
        let mut earlier = known.into_iter().chain(parent).filter_map(|entry| entry.who.program.as_ref());
        Some(earlier.find(|program| program.arguments().eq(read.arguments())).cloned().unwrap_or(read))
    }

    fn saw_exec_of(&self, entry: &Entry, exe: &str) -> bool {
        entry.hup_at_exec.is_some() && !entry.who.is_fork && entry.who.exe == exe && self.knows_program(entry)
    }

    pub fn known(&mut self, mut known: Known) {
        let read = std::mem::take(&mut known.pipes_read).into_iter().map(|inode| (inode, PipeEnd::Reading));
        let cause = if known.ended_by_itself { DeathCause::Own } else { DeathCause::Unknown };
        let entry = self.processes.recall(known);
        if let (Some(status), None) = (entry.status, &entry.end) {
            let exit = Event::Exit { process: entry.who.clone(), status, cause, actor: None };
            let end = entry.end.insert(Step::new(entry.updated, exit, None, None));
            self.pipes.note_exit(pipe_ends(&entry.streams).chain(read), end);
            let pid = entry.who.pid;
            self.processes.bury(pid);
        }
    }

    pub fn refused(&mut self, pid: Pid, refusal: Refusal) {
        if let Some(entry) = self.processes.get_mut(pid) {
            entry.activity_mut().refused = Some(refusal);
        }
    }

    pub fn census(&mut self, census: &Census) {
        self.last_census = Some(census.time);
        for &pid in &census.gone {
            if self.processes.get(pid).is_some_and(|entry| entry.updated <= census.time) {
                self.processes.bury(pid);
            }
        }
    }

    pub fn set_logind(&mut self, logind: Logind) {
        // A shutdown can be called off.
        if !logind.shutting_down {
            self.shutdown = None;
        }
        self.logind = Some(logind);
    }

    pub fn add_cgroup(&mut self, id: u64, path: String, container: Option<SmolStr>) {
        self.processes.names.add_cgroup(id, Cgroup { path, container });
    }

    /// Returns how many living processes had to be forgotten.
    pub fn keep_within_bounds(&mut self) -> usize {
        let forgotten = self.processes.forget_excess();
        if forgotten > 0 {
            self.losses.of_anyone(self.now);
        }
        forgotten
    }

    /// Whether its command line is known, and no exec can have been lost since.
    pub fn knows_program(&self, entry: &Entry) -> bool {
        entry.who.program.is_some() && !self.losses.touch_lifecycles(entry.program_read)
    }

    /// Whether two processes are forks of one run of a program, as a server and its workers are.
    pub fn are_one_job(&self, one: Pid, other: Pid) -> bool {
        let founder = |pid| {
            let mut founder = self.processes.get(pid)?;
            // A daemon's top process is often a fork itself, whose parent is long gone.
            for parent in self.processes.ancestors(founder) {
                if !founder.who.is_fork || parent.who.exe != founder.who.exe {
                    break;
                }
                founder = parent;
            }
            Some(founder.who.identity())
        };
        one != other && founder(one).is_some_and(|its| Some(its) == founder(other))
    }

    /// Whether a process of the target's own job called for this signal.
    pub fn is_within_job(&self, event: &Generate) -> bool {
        let may_be_call = matches!(event.info, Info::Stack | Info::None) && !event.running_state.exiting;
        may_be_call && self.are_one_job(event.running.pid, event.target.pid)
    }

    /// Whether it is only a job's talk among its own processes, which no verdict rests on.
    pub fn is_chatter(&self, event: &Generate) -> bool {
        let may_kill =
            event.target_state.action == Action::Default && event.signal.default_action() == DefaultAction::Terminate;
        self.source.follows_outside && !self.source.follows(event.signal) && !may_kill && self.is_within_job(event)
    }

    /// The call that /proc showed it to be in, and that call's arguments.
    pub fn call_of(&self, entry: &Entry) -> Option<(Call, [u32; 3])> {
        let call = entry.sighting.as_ref()?.call?;
        Some((self.source.arch.call(call.syscall, false)?, call.arguments))
    }

    /// The living processes that hold the master of a terminal.
    pub fn master_holders<'a>(&'a self, name: &'a str, devpts: u64) -> impl Iterator<Item = &'a Entry> {
        self.processes.living().filter(move |entry| {
            entry
                .open_terminals()
                .iter()
                .any(|open| open.master && open.name == name && same_devpts(open.devpts, devpts))
        })
    }

    /// Whether an ssh server started this leader.
    pub fn is_over_ssh(&self, leader: &Entry) -> bool {
        self.processes.get(leader.who.ppid).is_some_and(|parent| parent.who.role() == Some(Role::SshServer))
    }
}

fn pipe_ends(streams: &Streams) -> impl Iterator<Item = (u64, PipeEnd)> {
    streams.pipes.into_iter().zip([PipeEnd::Reading, PipeEnd::Writing, PipeEnd::Writing])
}

fn streams_of(seen: &Seen) -> Streams {
    let mut streams = Streams::default();
    let standard = || seen.terminals.iter().filter(|open| !open.master && open.descriptor < 3);
    if let Some(last) = standard().max_by_key(|open| open.descriptor) {
        let same = standard().filter(|open| open.name == last.name && open.devpts == last.devpts);
        streams.on_terminal = same.fold(0, |mask, open| mask | 1 << open.descriptor);
        streams.terminal = last.name.clone();
        streams.devpts = last.devpts;
        streams.hung_up = last.deleted;
    }
    for pipe in seen.pipes.iter().filter(|pipe| pipe.descriptor < 3) {
        streams.pipes[pipe.descriptor as usize] = pipe.inode;
    }
    streams
}
