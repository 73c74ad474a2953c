//! Sending and taking the signals of a case.
//!
//! `by_…` drafts a signal, which the case may then alter, and [`Case::send`] carries it out.

use libc::{SIGCONT, SIGHUP};

use super::{
    Case,
    processes::{signal, take_terminal_from},
};
use crate::{
    signal::{DefaultAction, Signal},
    trace::{
        Action, Deliver, Fact, Generate, Group, Info, Pid, Queueing, RunningState, State, Status, TargetState, Terminal,
    },
};

// The system calls of x86-64.
pub const READ: i32 = 0;
pub const WRITE: i32 = 1;
pub const CLOSE: i32 = 3;
pub const POLL: i32 = 7;
pub const EPOLL: i32 = 232;
pub const IOCTL: i32 = 16;
pub const WAIT: i32 = 61;
pub const KILL_CALL: i32 = 62;
pub const SIGWAIT: i32 = 128;

impl Case {
    /// kill(2), and all that the target's disposition makes of it.
    pub fn kill(&mut self, sender: Pid, target: Pid, number: i32) {
        self.send(self.by_kill(sender, target, number));
    }

    pub fn by_kill(&self, sender: Pid, target: Pid, number: i32) -> Generate {
        let mut event = self.by_kernel(sender, target, number);
        event.info = Info::Stack;
        event.code = libc::SI_USER;
        event.running_state.syscall = KILL_CALL;
        event.running_state.first_argument = target;
        event.running_state.argument = number as u32;
        event
    }

    /// SEND_SIG_PRIV, while `running` is on the CPU and in no system call.
    pub fn by_kernel(&self, running: Pid, target: Pid, number: i32) -> Generate {
        let running = &self.tasks[&running];
        let target = &self.tasks[&target];
        let signal = signal(number);
        let running_state = RunningState {
            syscall: -1,
            exiting: running.has_exited,
            pending: running.seen.pending,
            input: running.input,
            ..RunningState::default()
        };
        let mut target_state = TargetState {
            action: target.action(signal),
            blocked: signal.is_in(target.blocked),
            stopped: target.seen.state == State::Stopped,
            unkillable: target.seen.process.ns_pid == Some(1) && signal != Signal::KILL,
            parent_death: target.seen.process.parent_death,
            ..TargetState::default()
        };
        if signal == Signal::CONT && target_state.stopped {
            target_state.stopped = false;
            target_state.woken = Some(self.facts.len() as u64);
        }
        let result = if is_dropped(signal, &target_state) {
            Queueing::Ignored
        } else if signal.is_in(target.seen.pending) && !signal.queues() {
            Queueing::AlreadyPending
        } else {
            Queueing::Queued
        };
        let is_fatal = target_state.action == Action::Default && signal.default_action() == DefaultAction::Terminate;
        if result == Queueing::Queued && is_fatal && !must_wait(signal, &target_state) {
            target_state.dying = Some(Status(number as u32));
        }
        Generate {
            time: self.now,
            signal,
            info: Info::Privileged,
            code: 0,
            result,
            to_thread: false,
            running: running.seen.process.clone(),
            running_state,
            target: target.seen.process.clone(),
            target_state,
            terminal: None,
            group: None,
            fault: None,
            earlier: None,
            tallied: false,
        }
    }

    /// The signal is generated. Unless it has to wait, the target then takes it, and dies if it is fatal.
    pub fn send(&mut self, event: Generate) {
        let is_taken = event.result == Queueing::Queued && !must_wait(event.signal, &event.target_state);
        let is_fatal = event.target_state.dying.is_some();
        let pid = event.target.pid;
        let number = event.signal.number();
        self.generate(event);
        if is_taken && is_fatal {
            self.die(pid, number);
        } else if is_taken {
            self.deliver(pid, number);
        }
    }

    /// The signal is generated, and no more.
    pub fn generate(&mut self, event: Generate) {
        let target = &mut self.task(event.target.pid).seen;
        if event.result == Queueing::Queued {
            target.pending |= event.signal.bit();
        }
        if event.target_state.woken.is_some() {
            target.state = State::Asleep;
            target.stopped_by = None;
        }
        self.facts.push(Fact::Generate(Box::new(event)));
    }

    /// It takes a signal from its queue. The fact is returned, for the case to alter.
    pub fn deliver(&mut self, pid: Pid, number: i32) -> &mut Deliver {
        let signal = signal(number);
        let task = self.task(pid);
        let action = task.action(signal);
        task.seen.pending &= !signal.bit();
        let mut orphaned = None;
        if action == Action::Default && signal.default_action() == DefaultAction::Stop {
            task.seen.state = State::Stopped;
            task.seen.stopped_by = Some(signal);
            orphaned = Some(false);
        }
        self.facts.push(Fact::Deliver(Deliver { time: self.now, pid, signal, action, orphaned, unkillable: false }));
        let Some(Fact::Deliver(deliver)) = self.facts.last_mut() else { unreachable!() };
        deliver
    }

    /// The leader's parent closes the master, and the kernel sends the leader SIGHUP and SIGCONT.
    pub fn close(&mut self, leader: Pid) {
        let owner = self.process(leader).ppid;
        let terminal = Terminal { master_closed: true, ..self.take_terminal(leader) };
        let mut hup = self.by_kernel(owner, leader, SIGHUP);
        hup.running_state.syscall = CLOSE;
        hup.terminal = Some(terminal);
        let mut cont = self.by_kernel(owner, leader, SIGCONT);
        cont.running_state.syscall = CLOSE;
        cont.target_state.dying = hup.target_state.dying;

        let is_taken = hup.result == Queueing::Queued && !hup.target_state.blocked;
        let is_fatal = hup.target_state.dying.is_some();
        self.generate(hup);
        self.generate(cont);
        if is_fatal {
            self.die(leader, SIGHUP);
        } else if is_taken {
            self.deliver(leader, SIGHUP);
        }
    }

    /// The first part of a hangup: the session loses its terminal, and every file on that is dead.
    pub fn take_terminal(&mut self, leader: Pid) -> Terminal {
        let terminal = self.terminal_of(leader).expect("it controls no terminal");
        self.members_of(leader).for_each(take_terminal_from);
        for task in self.tasks.values_mut() {
            task.seen.terminals.retain(|open| !open.master || open.name != terminal.name);
            for open in task.seen.terminals.iter_mut().filter(|open| open.name == terminal.name) {
                open.deleted = true;
            }
        }
        terminal
    }

    /// The SIGHUP that the exit of a leader sends to a member of the foreground group.
    pub fn by_leader_exit(&self, leader: Pid, target: Pid) -> Generate {
        Generate { group: Some(Group::default()), ..self.by_kernel(leader, target, SIGHUP) }
    }
}

fn is_dropped(signal: Signal, target: &TargetState) -> bool {
    let does_nothing = matches!(signal.default_action(), DefaultAction::Ignore | DefaultAction::Continue);
    match target.action {
        _ if target.blocked => false,
        Action::Ignore => true,
        Action::Default => does_nothing || target.unkillable,
        Action::Handler => false,
    }
}

fn must_wait(signal: Signal, target: &TargetState) -> bool {
    signal != Signal::KILL && (target.blocked || target.stopped)
}
