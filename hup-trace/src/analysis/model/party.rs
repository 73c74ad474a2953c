//! A process as records show it: its ids at that moment, with the names that go with them.

use std::rc::Rc;

use smol_str::SmolStr;

use super::{
    names::{Cgroup, Names},
    program::Program,
};
use crate::{
    programs::{self, Family, Habits, Role},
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
    pub fn new(process: Process, first_parent: Pid, program: Option<Rc<Program>>, is_fork: bool, names: &Names) -> Who {
        let (user, cgroup) = (names.user(process.uid), names.cgroup(process.cgroup));
        Rc::new(Self { process, first_parent, program, is_fork, user, cgroup })
    }

    /// Tells it from other processes that have had its pid.
    pub fn identity(&self) -> (Pid, u64) {
        (self.pid, self.start)
    }

    pub fn command(&self) -> Option<&str> {
        self.program.as_ref().map(|program| program.command.as_str())
    }

    pub fn script(&self) -> Option<&str> {
        self.program.as_ref()?.script()
    }

    /// One executable holds all of BusyBox's programs, so only its arguments tell which runs.
    pub fn is_busybox(&self) -> bool {
        self.exe == "busybox"
    }

    pub fn shell(&self) -> Option<Family> {
        match self.is_busybox() {
            true => self.program.as_ref()?.names_ash.then_some(Family::Ash),
            false => Family::of_executable(&self.exe),
        }
    }

    pub fn is_interactive_shell(&self) -> bool {
        self.program.as_ref().is_some_and(|program| program.interactive) && self.shell().is_some()
    }

    /// `None` if it is not an interactive shell with known habits. A subshell is none.
    pub fn habits(&self) -> Option<Habits> {
        let program = self.program.as_ref().filter(|program| program.interactive && !self.is_fork)?;
        programs::habits(self.shell()?, program.login)
    }

    pub fn role(&self) -> Option<Role> {
        programs::role(&self.exe, &self.comm)
    }

    /// timeout(1), which puts itself and its command into a new group.
    pub fn is_timeout(&self) -> bool {
        self.role() == Some(Role::Relay) && self.comm == "timeout"
    }

    pub fn is_namespace_init(&self) -> bool {
        self.ns_pid.unwrap_or(self.pid) == 1
    }

    pub fn is_in_foreground(&self) -> bool {
        self.has_terminal() && self.foreground == self.pgid
    }

    /// Whether this is an end of its controlling terminal.
    pub fn is_on(&self, open: &OpenTerminal) -> bool {
        open.name == self.tty && super::same_devpts(open.devpts, self.devpts)
    }

    pub fn cgroup_path(&self) -> Option<&str> {
        self.cgroup.as_ref().map(|cgroup| cgroup.path.as_str())
    }

    /// The id of the logind session whose scope it is in.
    pub fn login_session(&self) -> Option<&str> {
        self.unit()?.strip_prefix("session-")?.strip_suffix(".scope")
    }

    /// The innermost systemd service or scope.
    pub fn unit(&self) -> Option<&str> {
        let mut parts = self.cgroup_path()?.rsplit('/');
        parts.find(|part| part.ends_with(".service") || part.ends_with(".scope"))
    }

    /// The short id that Docker, Podman and Kubernetes show, or the name of an LXC container.
    pub fn container(&self) -> Option<&str> {
        let path = self.cgroup_path()?;
        let id = path.split(|c: char| !c.is_ascii_hexdigit()).rfind(|run| run.len() == 64);
        let lxc = || path.split('/').find_map(|part| part.strip_prefix("lxc.payload."));
        id.map(|id| &id[..12]).or_else(lxc)
    }
}
