//! A process as records show it: its ids at that moment, with the names that go with them.

use std::{cell::OnceCell, rc::Rc};

use serde::{Serialize, Serializer, ser::Error};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{
    names::{Cgroup, Names},
    program::{Program, file_name},
};
use crate::{
    analysis::shells::{self, Habits, Role},
    shell::Family,
    trace::{Action, OpenTerminal, Pid, Process},
};

pub type Who = Rc<Party>;

/// The kernel cuts a process's name to this many bytes.
const COMM_BYTES: usize = 15;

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
    /// One party appears in many records, so it is serialised once.
    json: OnceCell<Box<RawValue>>,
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
        Rc::new(Self { process, first_parent, program, is_fork, user, cgroup, json: OnceCell::new() })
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
        shells::habits(self.shell()?, program.login)
    }

    pub fn role(&self) -> Option<Role> {
        shells::role(&self.exe, &self.comm)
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

    /// Whether it has this name, or was on its way to running a program that has.
    pub fn has_comm(&self, name: &str) -> bool {
        let is_starting = (self.is_fork && self.shell().is_some()) || self.role() == Some(Role::Launcher);
        String::from_utf8_lossy(&name.as_bytes()[..name.len().min(COMM_BYTES)]) == self.comm.as_str()
            || (is_starting && self.program.as_ref().is_some_and(|program| program.mentions(name)))
    }

    /// Whether this is the name of its program, or of the script that it runs.
    pub fn is_called(&self, name: &str) -> bool {
        let name = file_name(name);
        let runs = |program: &Rc<Program>| {
            program.script() == Some(name) || program.arguments().next().map(file_name) == Some(name)
        };
        self.has_comm(name) || self.exe == name || self.program.as_ref().is_some_and(runs)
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

impl Serialize for Party {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Json<'a> {
            pid: Pid,
            ns_pid: Pid,
            comm: &'a str,
            ppid: Pid,
            pgid: Pid,
            sid: Pid,
            uid: u32,
            user: Option<&'a str>,
            tty: Option<&'a str>,
            exe: Option<&'a str>,
            command: Option<&'a str>,
            sighup: Action,
            #[serde(skip_serializing_if = "Option::is_none")]
            cgroup: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            unit: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            container: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            container_name: Option<&'a str>,
        }
        if self.json.get().is_none() {
            let json = Json {
                pid: self.pid,
                ns_pid: self.ns_pid.unwrap_or(self.pid),
                comm: &self.comm,
                ppid: self.ppid,
                pgid: self.pgid,
                sid: self.sid,
                uid: self.uid,
                user: self.user.as_deref(),
                tty: self.has_terminal().then_some(&self.tty),
                exe: (!self.exe.is_empty()).then_some(&self.exe),
                command: self.command(),
                sighup: self.hup,
                cgroup: self.cgroup_path(),
                unit: self.unit(),
                container: self.container(),
                container_name: self.cgroup.as_ref().and_then(|cgroup| cgroup.container.as_deref()),
            };
            let text = serde_json::to_string(&json).map(crate::printable::json);
            let _ = self.json.set(text.and_then(RawValue::from_string).map_err(S::Error::custom)?);
        }
        self.json.get().serialize(serializer)
    }
}
