//! A process as records show it: its ids at that moment, with the names that go with them.

use std::rc::Rc;

use smol_str::SmolStr;

use super::{
    names::{Cgroup, NameTable},
    program::Program,
};
use crate::{
    programs::{self, Family, Habits, Invocation, Mode, Role},
    trace::{OpenTerminal, Pid, Process},
};

pub type Who = Rc<Party>;

#[derive(Debug)]
pub struct Party {
    /// Here `tty` outlives a hangup, which takes it from the kernel's own record.
    pub process: Process,
    /// Its parent when it was first seen, where `ppid` changes once that has exited.
    pub first_parent: Pid,
    pub program: Option<Rc<Program>>,
    /// It has been forked and has not called exec, so `program` is its parent's.
    pub is_fork: bool,
    pub user: Option<SmolStr>,
    pub cgroup: Option<Rc<Cgroup>>,
}

impl std::ops::Deref for Party {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl PartialEq for Party {
    fn eq(&self, other: &Self) -> bool {
        self.process == other.process && self.program == other.program
    }
}

impl Party {
    pub fn new(
        process: Process,
        first_parent: Pid,
        program: Option<Rc<Program>>,
        is_fork: bool,
        names: &NameTable,
    ) -> Who {
        let user = names.user(process.uid);
        let cgroup = names.cgroup(process.cgroup);
        Rc::new(Self { process, first_parent, program, is_fork, user, cgroup })
    }

    /// Tells it from other processes that have had its pid.
    pub fn identity(&self) -> (Pid, u64) {
        (self.pid, self.start)
    }

    pub fn command(&self) -> Option<&str> {
        self.program.as_ref().map(|program| program.command.as_str())
    }

    pub fn quoted_command(&self) -> Option<String> {
        self.program.as_ref().map(|program| program.quoted())
    }

    pub fn script(&self) -> Option<&str> {
        self.program.as_ref()?.script()
    }

    fn names(&self) -> programs::Naming<'_> {
        let mut arguments = self.program.iter().flat_map(|program| program.arguments());
        let arguments = std::array::from_fn(|_| arguments.next().unwrap_or_default());
        let is_detached = self.leader && !self.has_terminal();
        programs::Naming { exe: &self.exe, comm: &self.comm, arguments, is_detached }
    }

    pub fn shell(&self) -> Option<Family> {
        self.names().shell()
    }

    /// `None` unless it is a shell whose command line is known.
    fn invocation(&self) -> Option<Invocation<'_>> {
        self.program.as_ref()?.invocation(self.shell()?)
    }

    /// The string of `sh -c STRING`.
    pub fn command_string(&self) -> Option<&str> {
        self.invocation()?.command
    }

    pub fn is_interactive_shell(&self) -> bool {
        self.invocation().is_some_and(|invocation| invocation.mode == Mode::Interactive)
    }

    /// `None` if it is not an interactive shell with known habits. A subshell is none.
    pub fn habits(&self) -> Option<Habits> {
        let invocation = self.invocation()?;
        if self.is_fork || invocation.mode != Mode::Interactive {
            return None;
        }
        programs::habits(self.shell()?, &invocation)
    }

    /// Whether it is a shell that may have jobs, of which it is not known how it treats them.
    pub fn is_unfamiliar_shell(&self) -> bool {
        let runs_script = self.invocation().is_some_and(|invocation| invocation.mode == Mode::Batch);
        self.shell().is_some() && !self.is_fork && !runs_script && self.habits().is_none()
    }

    pub fn role(&self) -> Option<Role> {
        programs::role(self.names())
    }

    /// Whether it is a tool, such as kill, xargs or sudo, that does only what its parent asked.
    pub fn only_carries_out_orders(&self) -> bool {
        matches!(self.role(), Some(Role::Sender | Role::Relay | Role::Wrapper | Role::Launcher))
    }

    pub fn is_sudo(&self) -> bool {
        programs::is_sudo(self.names().program())
    }

    /// sudo, su and their like.
    pub fn changes_user(&self) -> bool {
        programs::changes_user(self.names().program())
    }

    /// timeout(1), which puts itself and its command into a new group.
    pub fn is_timeout(&self) -> bool {
        programs::is_timeout(self.names().program())
    }

    pub fn may_signal(&self, target: &Process) -> bool {
        self.uid == 0 || self.uid == target.uid
    }

    pub fn is_namespace_init(&self) -> bool {
        self.ns_pid.unwrap_or(self.pid) == 1
    }

    pub fn is_in_foreground(&self) -> bool {
        self.has_terminal() && self.foreground == self.pgid
    }

    /// Whether this is an end of its controlling terminal.
    pub fn is_on(&self, open: &OpenTerminal) -> bool {
        open.name == self.tty && same_devpts(open.devpts, self.devpts)
    }

    pub fn cgroup_path(&self) -> Option<&str> {
        self.cgroup.as_ref().map(|cgroup| cgroup.path.as_str())
    }

    /// The id of the logind session whose scope it is in.
    pub fn login_session(&self) -> Option<&str> {
        programs::session_of(self.unit()?)
    }

    /// The innermost systemd service or scope.
    pub fn unit(&self) -> Option<&str> {
        let mut parts = self.cgroup_path()?.rsplit('/');
        parts.find(|part| programs::is_service_or_scope(part))
    }

    /// The short id that Docker, Podman and Kubernetes show, or the name of an LXC container.
    pub fn container(&self) -> Option<&str> {
        let path = self.cgroup_path()?;
        match programs::container_id(path) {
            Some(id) => Some(&id[..12]),
            None => path.split('/').find_map(|part| part.strip_prefix("lxc.payload.")),
        }
    }
}

/// Each container numbers its ptys from 0. An instance that is not known is 0, and may be any.
pub fn same_devpts(one: u64, other: u64) -> bool {
    one == other || one == 0 || other == 0
}
