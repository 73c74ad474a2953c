//! A process as records show it: its ids at that moment, with the names that go with them.

use std::{cell::OnceCell, rc::Rc};

use foldhash::HashMap;
use serde::{Serialize, Serializer, ser::Error};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use crate::{
    shell::Family,
    trace::{Action, Pid, Process},
};

pub type Who = Rc<Party>;

#[derive(Debug)]
pub struct Party {
    /// Here `tty` outlives a hangup, which takes it from the kernel's own record.
    pub process: Process,
    /// Its parent when it was first seen, where `ppid` changes once that has exited.
    pub first_parent: Pid,
    pub program: Option<Rc<Program>>,
    pub user: Option<SmolStr>,
    pub cgroup: Option<Rc<str>>,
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
    pub fn new(process: Process, first_parent: Pid, program: Option<Rc<Program>>, names: &Names) -> Who {
        let user = names.users.get(&process.uid).cloned();
        let cgroup = names.cgroups.get(&process.cgroup).cloned();
        Rc::new(Self { process, first_parent, program, user, cgroup, json: OnceCell::new() })
    }

    /// Gives a newly forked process, which no record shows yet, its parent's command line.
    pub fn inherit(child: &mut Who, program: Option<Rc<Program>>) {
        if let Some(child) = Rc::get_mut(child) {
            child.program = program;
        }
    }

    /// Tells it from other processes that have had its pid.
    pub fn identity(&self) -> (Pid, u64) {
        (self.pid, self.start)
    }

    pub fn command(&self) -> Option<&str> {
        self.program.as_ref().map(|program| program.command.as_str())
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

    /// `None` if it is not an interactive shell with known habits.
    pub fn forwarding(&self) -> Option<Forwarding> {
        let program = self.program.as_ref().filter(|program| program.interactive)?;
        Some(match self.shell()? {
            Family::Bash | Family::Zsh | Family::Fish => Forwarding::AllJobs,
            Family::Ksh if program.login => Forwarding::AllJobs,
            Family::Other => return None,
            _ => Forwarding::ForegroundAtMost,
        })
    }

    /// The innermost systemd service or scope.
    pub fn unit(&self) -> Option<&str> {
        let mut parts = self.cgroup.as_deref()?.rsplit('/');
        parts.find(|part| part.ends_with(".service") || part.ends_with(".scope"))
    }

    /// The short id that Docker, Podman and Kubernetes show, or the name of an LXC container.
    pub fn container(&self) -> Option<&str> {
        let path = self.cgroup.as_deref()?;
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
                cgroup: self.cgroup.as_deref(),
                unit: self.unit(),
                container: self.container(),
            };
            let text = serde_json::to_string(&json).map(crate::printable::json);
            let _ = self.json.set(text.and_then(RawValue::from_string).map_err(S::Error::custom)?);
        }
        self.json.get().serialize(serializer)
    }
}

/// Whom an interactive shell signals when it is hung up. docs/hangups.md has the matrix.
#[derive(Clone, Copy, PartialEq)]
pub enum Forwarding {
    AllJobs,
    /// Or nobody, which comes to the same: the kernel hangs up the foreground when the leader goes.
    ForegroundAtMost,
}

/// What a command line tells.
#[derive(Debug, PartialEq)]
pub struct Program {
    pub command: String,
    /// If it is a shell: it was given no command or script, or was told to be interactive.
    pub interactive: bool,
    /// If it is a shell: it is a login shell.
    pub login: bool,
    names_ash: bool,
}

impl Program {
    pub fn new(arguments: &[String]) -> Option<Rc<Self>> {
        let file_name = |path: &str| path.rsplit(['/', '-']).next().unwrap_or_default().to_owned();
        let via_busybox = file_name(arguments.first()?) == "busybox" && arguments.len() > 1;
        let (name, options) = arguments[usize::from(via_busybox)..].split_first()?;
        let takes_value = |option: &str| ["--rcfile", "--init-file", "-o", "+o", "-O", "+O"].contains(&option);
        let operand = (0..options.len()).find(|&index| {
            !options[index].starts_with(['-', '+']) && (index == 0 || !takes_value(&options[index - 1]))
        });
        let options = &options[..operand.unwrap_or(options.len())];
        let has_flag = |flag: char| {
            options.iter().any(|option| option.starts_with('-') && !option.starts_with("--") && option.contains(flag))
        };
        Some(Rc::new(Self {
            command: arguments.join(" "),
            interactive: has_flag('i') || operand.is_none(),
            login: name.starts_with('-') || has_flag('l') || options.iter().any(|o| o == "--login"),
            names_ash: matches!(file_name(name).as_str(), "ash" | "sh" | "hush"),
        }))
    }
}

/// User names and cgroup paths, by id.
#[derive(Default)]
pub struct Names {
    users: HashMap<u32, SmolStr>,
    cgroups: HashMap<u64, Rc<str>>,
}

/// Twice what a live trace tells before it starts to repeat itself.
const MAX_NAMES: usize = 8192;

impl Names {
    pub fn add_user(&mut self, uid: u32, name: SmolStr) {
        if self.users.len() >= MAX_NAMES {
            self.users.clear();
        }
        self.users.insert(uid, name);
    }

    pub fn add_cgroup(&mut self, id: u64, path: &str) {
        if self.cgroups.len() >= MAX_NAMES {
            self.cgroups.clear();
        }
        self.cgroups.insert(id, path.into());
    }
}
