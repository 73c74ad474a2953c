//! The process that starts a stage's shells, adopts their orphans and in the end kills them all.
//!
//! It is a process of its own so that it still cleans up after hup-trace is killed. It signals
//! only its own children, whose pids cannot be reused before it reaps them.

use std::{
    ffi::OsString,
    fs::{self, File, Permissions},
    io::{self, BufRead, BufReader, Write},
    os::{
        fd::AsFd,
        unix::{fs::PermissionsExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::{self, Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result, anyhow};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        signal::{SigSet, Signal, kill},
        signalfd::{SfdFlags, SignalFd},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::{self, Gid, Uid, setsid},
};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::pty::open_slave;
use crate::{
    machine::{Invoker, processes},
    trace::Pid,
};

/// The `argv[0]` that makes hup-trace a keeper.
pub const NAME: &str = "hup-trace-keeper";

/// How to start a session's leader.
#[derive(Default, Serialize, Deserialize)]
pub struct Launch {
    pub program: OsString,
    /// Its `argv[0]`.
    pub name: String,
    pub options: Vec<String>,
    /// It inherits none of hup-trace's environment.
    pub isolated: bool,
    /// Where it runs, if not where hup-trace does.
    pub folder: Option<OsString>,
    /// Only its exec sees these, which comes after it has become the user. The last of a name counts.
    pub environment: Vec<(OsString, OsString)>,
    /// Names and contents of start-up files to put in the temporary folder.
    pub files: Vec<(String, String)>,
    pub user: Option<Invoker>,
}

#[derive(Serialize, Deserialize)]
enum Request {
    Launch(Box<Launch>, PathBuf),
    Spare,
}

/// hup-trace's handle on the keeper. Dropping it waits until the keeper has cleaned up.
pub struct Keeper {
    process: Child,
    replies: BufReader<ChildStdout>,
    workdir: TempDir,
}

impl Keeper {
    pub fn start(workdir: TempDir) -> Result<Self> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0(NAME).arg(workdir.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        // SAFETY: setsid is async-signal-safe. In its own session, Ctrl-C does not reach it.
        unsafe { command.pre_exec(|| Ok(setsid().map(drop)?)) };
        let mut process = command.spawn().context("cannot start the process that cleans up")?;
        let replies = BufReader::new(process.stdout.take().context("the keeper has no stdout")?);
        Ok(Self { process, replies, workdir })
    }

    pub fn pid(&self) -> Pid {
        self.process.id()
    }

    pub fn workdir(&self) -> &Path {
        self.workdir.path()
    }

    pub fn launch(&mut self, launch: Launch, terminal: &Path) -> Result<Pid> {
        let program = PathBuf::from(&launch.program);
        self.ask(&Request::Launch(Box::new(launch), terminal.into()))
            .with_context(|| format!("cannot start {}", program.display()))
    }

    pub fn spare(&mut self) -> Result<()> {
        self.ask(&Request::Spare).map(drop)
    }

    fn ask(&mut self, request: &Request) -> Result<Pid> {
        let line = serde_json::to_string(request)? + "\n";
        let mut reply = String::new();
        let requests = self.process.stdin.as_mut().context("the keeper has no stdin")?;
        let exchange = requests.write_all(line.as_bytes()).and_then(|()| self.replies.read_line(&mut reply));
        let reply: Option<Result<Pid, String>> = exchange.ok().and_then(|_| serde_json::from_str(&reply).ok());
        reply.context("the process that cleans up has died")?.map_err(|error| anyhow!(error))
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // This closes its stdin first, which is its cue.
        let _ = self.process.wait();
    }
}

/// The keeper's own `main`.
pub fn main(workdir: &Path) -> Result<()> {
    prctl::set_name(c"hup-trace-keep")?;
    prctl::set_child_subreaper(true)?;
    // Blocked, so that stopping a whole service or process tree does not stop the cleanup.
    SigSet::from_iter([Signal::SIGCHLD, Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]).thread_block()?;
    // SAFETY: the default action runs no code. An inherited SIG_IGN would reap children unasked.
    unsafe { nix::sys::signal::signal(Signal::SIGCHLD, nix::sys::signal::SigHandler::SigDfl) }?;
    let spared = serve(workdir);
    if !matches!(spared, Ok(true)) {
        kill_descendants();
    }
    fs::remove_dir_all(workdir)?;
    spared.map(drop)
}

/// Returns when hup-trace closes the pipe, or true if it asks to spare the processes.
fn serve(workdir: &Path) -> Result<bool> {
    let children = SignalFd::with_flags(&Signal::SIGCHLD.into(), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
    let stdin = io::stdin();
    loop {
        let mut sources = [stdin.as_fd(), children.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        poll(&mut sources, PollTimeout::NONE)?;
        children.read_signal()?;
        while reap(Some(WaitPidFlag::WNOHANG)) {}
        if sources[0].any() != Some(true) {
            continue;
        }
        let mut line = String::new();
        if stdin.read_line(&mut line)? == 0 {
            return Ok(false);
        }
        let request = serde_json::from_str(&line)?;
        let reply = match &request {
            Request::Launch(launch, terminal) => spawn(launch, terminal, workdir).map_err(|error| error.to_string()),
            Request::Spare => Ok(0),
        };
        writeln!(io::stdout(), "{}", serde_json::to_string(&reply)?)?;
        if matches!(request, Request::Spare) {
            return Ok(true);
        }
    }
}

/// True if a child was reaped. nix calls death by a real-time signal EINVAL.
fn reap(flags: Option<WaitPidFlag>) -> bool {
    !matches!(waitpid(None, flags), Ok(WaitStatus::StillAlive) | Err(Errno::ECHILD))
}

/// Each round's deaths hand their children to the keeper for the next.
fn kill_descendants() {
    while !matches!(waitpid(None, Some(WaitPidFlag::WNOHANG)), Err(Errno::ECHILD)) {
        let is_child = |pid: &Pid| processes::stat(*pid).is_some_and(|stat| stat.ppid as Pid == process::id());
        let children = processes::pids().filter(is_child).map(|pid| unistd::Pid::from_raw(pid as i32));
        let killed: Vec<_> = children.filter(|&child| kill(child, Signal::SIGKILL).is_ok()).collect();
        if killed.is_empty() && !reap(Some(WaitPidFlag::WNOHANG)) {
            // Whatever is left has become another user, and may not be signalled.
            return;
        }
        for child in killed {
            let _ = waitpid(child, None);
        }
    }
}

fn spawn(launch: &Launch, terminal: &Path, workdir: &Path) -> io::Result<Pid> {
    for (name, contents) in &launch.files {
        let mut file = File::create_new(workdir.join(name))?;
        file.write_all(contents.as_bytes())?;
        file.set_permissions(Permissions::from_mode(0o644))?;
    }
    let slave = open_slave(terminal)?;
    let mut command = Command::new(&launch.program);
    if launch.isolated {
        command.env_clear();
    }
    command.arg0(&launch.name).args(&launch.options).envs(launch.environment.iter().cloned());
    for name in ["SUDO_UID", "SUDO_GID", "SUDO_USER", "SUDO_COMMAND", "PROMPT_COMMAND", "MAIL"] {
        command.env_remove(name);
    }
    command.stdin(slave.try_clone()?).stdout(slave.try_clone()?).stderr(slave);
    let ids = launch.user.as_ref().map(|user| {
        let groups: Vec<Gid> = user.groups.iter().copied().map(Gid::from_raw).collect();
        (Uid::from_raw(user.uid), Gid::from_raw(user.gid), groups)
    });
    let folder = launch.folder.clone();
    let prepare = move || {
        setsid()?;
        // SAFETY: none of these calls takes a pointer, and the default action runs no code.
        unsafe {
            Errno::result(libc::ioctl(0, libc::TIOCSCTTY, 0))?;
            libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC);
            for signal in crate::signal::Signal::all() {
                libc::signal(signal.number(), libc::SIG_DFL);
            }
        }
        SigSet::empty().thread_set_mask()?;
        if let Some((uid, gid, groups)) = &ids {
            unistd::setgroups(groups)?;
            unistd::setgid(*gid)?;
            unistd::setuid(*uid)?;
        }
        // As the user, who gets into no folder that they could not have entered.
        folder.as_ref().map_or(Ok(()), std::env::set_current_dir)
    };
    // SAFETY: the keeper has one thread, so the forked child may call anything.
    Ok(unsafe { command.pre_exec(prepare) }.spawn()?.id())
}
