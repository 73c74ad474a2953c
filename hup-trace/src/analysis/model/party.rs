//! A process as records show it: its ids at that moment, with the names that go with them.

use std::{cell::OnceCell, rc::Rc};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::{
    names::{Cgroup, NameTable},
    program::Program,
};
use crate::{
    programs::{self, Family, Habits, Invocation, Mode, Role},
    signal::Signal,
    trace::{OpenTerminal, Pid, Process, is_default},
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
    /// In place of `program`, for a reader who may not see its arguments.
    pub outline: Option<Box<Outline>>,
    pub memo: Memo,
}

/// What is asked of one process again and again, and so is worked out once.
#[derive(Debug, Default)]
pub struct Memo {
    /// Most verdicts ask for the role of each ancestor.
    role: OnceCell<Option<Role>>,
    /// Each record of a story repeats the same ancestors.
    pub json: OnceCell<Box<RawValue>>,
}

/// What anyone may know of a command line. Its serde form is part of the history's format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Outline {
    #[serde(skip_serializing_if = "is_default")]
    pub(super) script: Option<SmolStr>,
    #[serde(skip_serializing_if = "is_default")]
    interactive: bool,
    #[serde(skip_serializing_if = "is_default")]
    command_string: bool,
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
        Rc::new(Self { process, first_parent, program, is_fork, user, cgroup, outline: None, memo: Memo::default() })
    }

    pub fn command(&self) -> Option<&str> {
        self.program.as_ref().map(|program| program.command.as_str())
    }

    pub fn quoted_command(&self) -> Option<String> {
        self.program.as_ref().map(|program| program.quoted())
    }

    pub fn script(&self) -> Option<&str> {
        match &self.program {
            Some(program) => program.script(),
            None => self.outline.as_ref()?.script.as_deref(),
        }
    }

    /// The one name that it is told by. A script is known by its own, and not by its interpreter's.
    pub fn name(&self) -> &str {
        self.script().unwrap_or_else(|| programs::uncut(&self.comm, self.command(), &self.exe))
    }

    /// The script that this process ran before that called exec.
    pub fn started_as(&self) -> Option<&str> {
        self.program.as_ref()?.started_as.as_deref()
    }

    pub fn shows_arguments_to(&self, reader: u32) -> bool {
        self.uid == reader && self.program.as_ref().is_none_or(|program| program.owner == reader)
    }

    /// A word after an option may be that option's value. So a script is named only if it comes first, or if the
    /// kernel calls the process by it.
    pub fn outline(&self) -> Outline {
        let Some(program) = &self.program else { return self.outline.as_deref().cloned().unwrap_or_default() };
        let first = program.arguments().nth(1).map(programs::file_name);
        let is_public = |script: &&str| Some(*script) == first || *script == self.comm;
        Outline {
            script: self.script().filter(is_public).map(SmolStr::from),
            interactive: self.is_interactive_shell(),
            command_string: self.runs_command_string(),
        }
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

    pub fn runs_command_string(&self) -> bool {
        self.command_string().is_some() || self.outline.as_ref().is_some_and(|outline| outline.command_string)
    }

    pub fn is_interactive_shell(&self) -> bool {
        self.invocation().is_some_and(|invocation| invocation.mode == Mode::Interactive)
            || self.outline.as_ref().is_some_and(|outline| outline.interactive)
    }

    /// `None` if it is not an interactive shell with known habits. A subshell is none.
    pub fn habits(&self) -> Option<Habits> {
        let invocation = self.invocation()?;
        if self.is_fork || invocation.mode != Mode::Interactive {
            return None;
        }
        programs::habits(self.shell()?, &invocation)
    }

    /// Whether it is an interactive shell of a kind that may send this signal to a job as it exits.
    pub fn may_send_at_logout(&self, signal: Signal, is_job_stopped: bool) -> bool {
        let terminates = signal == Signal::CONT || (signal == Signal::TERM && is_job_stopped);
        let is_usual = |habits: Habits| habits.may_hang_up_at_logout || (habits.terminates_stopped && terminates);
        (signal.is_hup_or_cont() || signal == Signal::TERM)
            && self.is_interactive_shell()
            && self.habits().is_none_or(is_usual)
    }

    /// Whether it is a shell that may have jobs, of which it is not known how it treats them.
    pub fn is_unfamiliar_shell(&self) -> bool {
        let runs_script = self.invocation().is_some_and(|invocation| invocation.mode == Mode::Batch);
        self.shell().is_some() && !self.is_fork && !runs_script && self.habits().is_none()
    }

    pub fn role(&self) -> Option<Role> {
        *self.memo.role.get_or_init(|| programs::role(self.names()))
    }

    /// Whether it is a tool, such as kill, xargs or sudo, that does only what its parent asked.
    pub fn only_carries_out_orders(&self) -> bool {
        matches!(self.role(), Some(Role::Sender | Role::Relay | Role::Wrapper | Role::Launcher))
    }

    pub fn multiplexer(&self) -> Option<programs::Multiplexer> {
        programs::multiplexer(self.names())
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

    pub fn is_in_cgroup(&self, wanted: &str) -> bool {
        let name = self.cgroup.as_ref().and_then(|cgroup| cgroup.container.as_deref());
        self.cgroup_path().is_some_and(|path| is_in_cgroup(path, [self.container(), name], wanted))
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

/// `wanted` is a path, a unit, or a container's id or name. `container` is the id and the name of that at `path`.
pub fn is_in_cgroup(path: &str, container: [Option<&str>; 2], wanted: &str) -> bool {
    let mounts = ["/sys/fs/cgroup/unified", "/sys/fs/cgroup/systemd", "/sys/fs/cgroup"];
    let wanted = mounts.iter().find_map(|mount| wanted.strip_prefix(mount)).unwrap_or(wanted);
    let path = format!("{path}/");
    let parts = format!("/{}/", wanted.trim_matches('/'));
    if wanted.starts_with('/') || wanted.is_empty() {
        return parts == "//" || path.starts_with(&parts);
    }
    let [id, name] = container;
    path.contains(&parts) || name == Some(wanted) || id.is_some_and(|id| wanted.starts_with(id))
}

/// Each container numbers its ptys from 0. An instance that is not known is 0, and may be any.
pub fn same_devpts(one: u64, other: u64) -> bool {
    one == other || one == 0 || other == 0
}
