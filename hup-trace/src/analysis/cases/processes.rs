//! Starting, arranging and ending the processes of a case.

use super::{Case, INIT, USER, WORKER};
use crate::{
    analysis::model::file_name,
    programs::Family,
    signal::Signal,
    trace::{
        Action, Exec, Exit, Fact, Fork, InCall, MILLISECOND, OpenPipe, OpenTerminal, Pid, Process, Seen, Status,
        Streams, Terminal,
    },
};

const FIRST_PID: Pid = 100;
const DEVPTS: u64 = 25;

#[derive(Clone, Default)]
pub struct Task {
    /// What /proc would show.
    pub seen: Seen,
    /// Masks of signals. Those that it ignores are in `seen`.
    pub handled: u64,
    pub blocked: u64,
    /// Bytes read from its terminal.
    pub input: u64,
    pub has_exited: bool,
}

impl Task {
    pub fn action(&self, signal: Signal) -> Action {
        if signal.is_in(self.seen.ignored) {
            Action::Ignore
        } else if signal.is_in(self.handled) {
            Action::Handler
        } else {
            Action::Default
        }
    }

    pub fn streams(&self) -> Streams {
        let mut streams = Streams::default();
        for open in self.seen.terminals.iter().filter(|open| open.descriptor < 3) {
            streams.terminal = open.name.clone();
            streams.devpts = open.devpts;
            streams.on_terminal |= 1 << open.descriptor;
            streams.hung_up = open.deleted;
        }
        for pipe in self.seen.pipes.iter().filter(|pipe| pipe.descriptor < 3) {
            streams.pipes[pipe.descriptor as usize] = pipe.inode;
        }
        streams
    }

    fn show_dispositions(&mut self) {
        self.seen.process.hup = self.action(Signal::HUP);
        self.seen.process.hup_blocked = Signal::HUP.is_in(self.blocked);
    }
}

pub(super) fn signal(number: i32) -> Signal {
    Signal::new(number).unwrap()
}

impl Case {
    pub(super) fn boot(&mut self) {
        let mut init = Task::default();
        init.seen.arguments = vec!["/sbin/init".into()];
        init.seen.process = Process { pid: INIT, pgid: INIT, sid: INIT, leader: true, ..Process::default() };
        init.seen.process.comm = "systemd".into();
        init.seen.process.exe = "systemd".into();
        self.tasks.insert(INIT, init);

        let mut worker = Task::default();
        worker.seen.process =
            Process { pid: WORKER, comm: "kworker".into(), kernel_thread: true, ..Process::default() };
        self.tasks.insert(WORKER, worker);
    }

    pub fn task(&mut self, pid: Pid) -> &mut Task {
        self.tasks.get_mut(&pid).unwrap()
    }

    pub fn process(&mut self, pid: Pid) -> &mut Process {
        &mut self.task(pid).seen.process
    }

    /// A service of root's, in a session of its own.
    pub fn daemon(&mut self, command: &str) -> Pid {
        let pid = self.fork(INIT);
        self.setsid(pid);
        self.exec(pid, command);
        pid
    }

    /// The leader of a new pty, whose master is held by its parent, a terminal emulator.
    pub fn login(&mut self, command: &str) -> Pid {
        let emulator = self.daemon("emulator");
        self.process(emulator).uid = USER;
        self.on_new_terminal(emulator, command)
    }

    /// The leader of a new pty, whose master is held by `owner`.
    pub fn on_new_terminal(&mut self, owner: Pid, command: &str) -> Pid {
        let pid = self.fork(owner);
        self.setsid(pid);
        let slave = OpenTerminal { name: format!("pts/{pid}").into(), devpts: DEVPTS, ..OpenTerminal::default() };
        let seen = &mut self.task(pid).seen;
        seen.process.tty = slave.name.clone();
        seen.process.devpts = DEVPTS;
        seen.process.foreground = pid;
        seen.terminals = (0..3).map(|descriptor| OpenTerminal { descriptor, ..slave.clone() }).collect();
        self.task(owner).seen.terminals.push(OpenTerminal { descriptor: pid, master: true, ..slave });
        self.exec(pid, command);
        pid
    }

    /// `command &`
    pub fn background(&mut self, shell: Pid, command: &str) -> Pid {
        let pid = self.fork(shell);
        self.process(pid).pgid = pid;
        self.exec(pid, command);
        pid
    }

    /// `job </dev/null >/dev/null 2>&1 &`
    pub fn quiet_job(&mut self, shell: Pid) -> Pid {
        let pid = self.fork(shell);
        self.process(pid).pgid = pid;
        self.redirect(pid, &[0, 1, 2]);
        self.exec(pid, "job");
        pid
    }

    /// `command`, typed at a prompt.
    pub fn foreground(&mut self, shell: Pid, command: &str) -> Pid {
        let pid = self.fork(shell);
        self.process(pid).pgid = pid;
        self.give_terminal_to(pid);
        self.exec(pid, command);
        pid
    }

    /// A child in its parent's group.
    pub fn child(&mut self, parent: Pid, command: &str) -> Pid {
        let pid = self.fork(parent);
        self.exec(pid, command);
        pid
    }

    pub fn fork(&mut self, parent: Pid) -> Pid {
        let pid = FIRST_PID + self.tasks.len() as Pid;
        let mut task = self.tasks[&parent].clone();
        task.seen.is_fork = true;
        task.seen.pending = 0;
        task.seen.call = None;
        task.seen.terminals.retain(|open| !open.master);
        let child = &mut task.seen.process;
        child.pid = pid;
        child.ppid = parent;
        child.start = self.now / (10 * MILLISECOND);
        child.leader = false;
        child.parent_death = None;
        child.ns_pid = child.ns_pid.and(Some(pid));
        self.facts.push(Fact::Fork(Fork { time: self.now, parent, child: child.clone() }));
        self.tasks.insert(pid, task);
        self.now += MILLISECOND;
        pid
    }

    /// The command is split at spaces. A shell with no operand then handles SIGHUP, unless that is ignored.
    pub fn exec(&mut self, pid: Pid, command: &str) {
        let time = self.now;
        let task = self.task(pid);
        task.seen.arguments = command.split(' ').map(String::from).collect();
        task.seen.is_fork = false;
        let name = file_name(&task.seen.arguments[0]).trim_start_matches('-');
        task.seen.process.exe = name.into();
        task.seen.process.comm = name.chars().take(15).collect();
        task.handled = 0;
        task.show_dispositions();

        let process = task.seen.process.clone();
        let has_operand = task.seen.arguments[1..].iter().any(|argument| !argument.starts_with('-'));
        let family = Family::of_executable(&process.exe);
        let catches = !matches!(family, None | Some(Family::Dash | Family::Ash | Family::Yash));
        if catches && !has_operand {
            task.handled = Signal::HUP.bit();
            task.show_dispositions();
        }
        let arguments = task.seen.arguments.clone();
        let streams = task.streams();
        self.facts.push(Fact::Exec(Exec { time, process, arguments, streams }));
    }

    pub fn setsid(&mut self, pid: Pid) {
        let process = self.process(pid);
        process.sid = pid;
        process.pgid = pid;
        process.leader = true;
        take_terminal_from(process);
    }

    /// Puts the group of this process into the foreground.
    pub fn give_terminal_to(&mut self, pid: Pid) {
        let Process { sid, pgid, .. } = *self.process(pid);
        for process in self.members_of(sid) {
            process.foreground = pgid;
        }
    }

    pub fn handle(&mut self, pid: Pid, number: i32) {
        let task = self.task(pid);
        task.handled |= signal(number).bit();
        task.seen.ignored &= !signal(number).bit();
        task.show_dispositions();
    }

    pub fn ignore(&mut self, pid: Pid, number: i32) {
        let task = self.task(pid);
        task.seen.ignored |= signal(number).bit();
        task.show_dispositions();
    }

    pub fn restore_default(&mut self, pid: Pid, number: i32) {
        let task = self.task(pid);
        task.handled &= !signal(number).bit();
        task.seen.ignored &= !signal(number).bit();
        task.show_dispositions();
    }

    pub fn block(&mut self, pid: Pid, number: i32) {
        let task = self.task(pid);
        task.blocked |= signal(number).bit();
        task.show_dispositions();
    }

    /// Points these descriptors at a file.
    pub fn redirect(&mut self, pid: Pid, descriptors: &[u32]) {
        let seen = &mut self.task(pid).seen;
        seen.terminals.retain(|open| !descriptors.contains(&open.descriptor));
        seen.pipes.retain(|pipe| !descriptors.contains(&pipe.descriptor));
    }

    /// `writer | reader`. Returns the pipe's inode.
    pub fn pipe(&mut self, writer: Pid, reader: Pid) -> u64 {
        let inode = u64::from(writer * 1000 + reader);
        self.redirect(writer, &[1]);
        self.redirect(reader, &[0]);
        self.task(writer).seen.pipes.push(OpenPipe { inode, descriptor: 1, writes: true, reads: false });
        self.task(reader).seen.pipes.push(OpenPipe { inode, descriptor: 0, writes: false, reads: true });
        inode
    }

    /// Makes /proc show it in a system call of x86-64, such as [`super::READ`].
    pub fn in_call(&mut self, pid: Pid, syscall: i32, arguments: [u32; 3]) {
        self.task(pid).seen.call = Some(InCall { syscall, arguments });
    }

    /// Moves it to the cgroup at this path. Its later children are there too.
    pub fn move_to_cgroup(&mut self, pid: Pid, path: &str) {
        let known = self.facts.iter().find_map(|fact| match fact {
            Fact::Cgroup { id, path: known, .. } if known == path => Some(*id),
            _ => None,
        });
        let id = known.unwrap_or(self.facts.len() as u64);
        self.facts.push(Fact::Cgroup { id, path: path.into(), container: None });
        self.process(pid).cgroup = id;
    }

    /// It calls exit. The fact is returned, for the case to add to.
    pub fn exit(&mut self, pid: Pid, code: u8) -> &mut Exit {
        self.end(pid, Status(u32::from(code) << 8))
    }

    /// It dies of this signal, whether or not one was sent.
    pub fn die(&mut self, pid: Pid, number: i32) -> &mut Exit {
        self.end(pid, Status(number as u32))
    }

    fn end(&mut self, pid: Pid, status: Status) -> &mut Exit {
        let terminal = self.terminal_of(pid);
        let time = self.now;
        let task = self.task(pid);
        task.has_exited = true;
        let exit = Exit {
            time,
            process: task.seen.process.clone(),
            status,
            terminal,
            pending: task.seen.pending,
            input: task.input,
            streams: task.streams(),
            io: task.seen.io,
            ..Exit::default()
        };
        for task in self.tasks.values_mut().filter(|task| task.seen.process.ppid == pid) {
            task.seen.process.ppid = INIT;
        }
        self.facts.push(Fact::Exit(Box::new(exit)));
        self.last_exit()
    }

    pub fn last_exit(&mut self) -> &mut Exit {
        let exit = self.facts.iter_mut().rev().find_map(|fact| match fact {
            Fact::Exit(exit) => Some(exit),
            _ => None,
        });
        exit.expect("no process has exited")
    }

    /// The terminal that it controls.
    pub fn terminal_of(&self, pid: Pid) -> Option<Terminal> {
        let seen = &self.tasks[&pid].seen;
        if !seen.process.leader || !seen.process.has_terminal() {
            return None;
        }
        let own = seen.terminals.iter().filter(|open| !open.master && open.name == seen.process.tty);
        Some(Terminal {
            name: seen.process.tty.clone(),
            devpts: seen.process.devpts,
            foreground: seen.process.foreground,
            descriptors: own.fold(0, |mask, open| mask | 1 << open.descriptor),
            ..Terminal::default()
        })
    }

    pub(super) fn members_of(&mut self, sid: Pid) -> impl Iterator<Item = &mut Process> {
        self.tasks.values_mut().map(|task| &mut task.seen.process).filter(move |process| process.sid == sid)
    }
}

pub(super) fn take_terminal_from(process: &mut Process) {
    process.tty = "".into();
    process.devpts = 0;
    process.foreground = 0;
}
