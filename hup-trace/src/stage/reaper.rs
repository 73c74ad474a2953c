//! The process that starts a stage's shells, adopts their orphans and in the end kills them all.
//!
//! It is a process of its own so that it still cleans up after hup-trace is killed.

use std::{
    ffi::OsString,
    fs,
    io::{self, BufRead, BufReader, Write},
    os::{fd::AsFd, unix::process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result, anyhow};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        signal::{SigSet, Signal},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::{self, Gid, Uid, setsid},
};
use procfs::process::Stat;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tempfile::TempDir;

use super::{pty::open_slave, sweep};
use crate::{
    failure::tell,
    machine::{Invoker, processes},
    probe::privileges,
    trace::{Pid, Process, Status},
};

/// SIGKILL does not end a process that waits for a disk or a network file system.
const CLEAN_UP_SECONDS: u16 = 20;
/// Between two requests for them, no more exits than this are kept.
const MAX_REAPED: usize = 4096;

/// The `argv[0]` that makes hup-trace a reaper.
pub const NAME: &str = "hup-trace-reaper";

/// How to start a session's leader.
#[derive(Default, Serialize, Deserialize)]
pub struct LeaderLaunch {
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
    pub user: Option<Invoker>,
}

#[derive(Serialize, Deserialize)]
enum ReaperRequest {
    Start(Box<LeaderLaunch>, PathBuf),
    Spare,
    TakeReaped,
}

/// A child that the reaper has reaped, as /proc last showed it.
#[derive(Serialize, Deserialize)]
pub struct Reaped {
    pub process: Process,
    /// As in /proc/PID/stat.
    pub flags: u32,
    pub status: Status,
}

impl Reaped {
    /// The little that /proc shows of a process that has exited.
    pub fn outline(stat: &Stat) -> Process {
        let pid = stat.pid as Pid;
        let status = processes::ThreadStatus::read(pid, pid);
        let uid = status.and_then(|status| status.field("Uid").split_whitespace().next()?.parse().ok());
        Process {
            pid,
            ppid: stat.ppid as Pid,
            pgid: stat.pgrp as Pid,
            sid: stat.session as Pid,
            uid: uid.unwrap_or_else(|| unistd::getuid().as_raw()),
            start: stat.starttime,
            comm: stat.comm.as_str().into(),
            leader: stat.session == stat.pid,
            ..Process::default()
        }
    }
}

/// hup-trace's handle on the reaper. Dropping it waits until the reaper has cleaned up.
pub struct Reaper {
    process: Child,
    replies: BufReader<ChildStdout>,
    workdir: TempDir,
}

impl Reaper {
    pub fn start(workdir: TempDir) -> Result<Self> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0(NAME).arg(workdir.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        // SAFETY: setsid is async-signal-safe. In its own session, Ctrl-C does not reach it.
        unsafe { command.pre_exec(|| Ok(setsid().map(drop)?)) };
        let mut process = command.spawn().context("cannot start the process that cleans up")?;
        let replies = BufReader::new(process.stdout.take().context("the reaper has no stdout")?);
        Ok(Self { process, replies, workdir })
    }

    pub fn pid(&self) -> Pid {
        self.process.id()
    }

    pub fn workdir(&self) -> &Path {
        self.workdir.path()
    }

    pub fn launch(&mut self, launch: LeaderLaunch, terminal: &Path) -> Result<Pid> {
        let program = PathBuf::from(&launch.program);
        self.ask(&ReaperRequest::Start(Box::new(launch), terminal.into()))
            .with_context(|| format!("cannot start {}", program.display()))
    }

    pub fn spare(&mut self) -> Result<()> {
        self.ask(&ReaperRequest::Spare)
    }

    /// The children that it has reaped since the last call. It keeps none before the first.
    pub fn take_reaped(&mut self) -> Result<Vec<Reaped>> {
        self.ask(&ReaperRequest::TakeReaped)
    }

    fn ask<T: DeserializeOwned>(&mut self, request: &ReaperRequest) -> Result<T> {
        let line = serde_json::to_string(request)? + "\n";
        let mut reply = String::new();
        let requests = self.process.stdin.as_mut().context("the reaper has no stdin")?;
        let exchange = requests.write_all(line.as_bytes()).and_then(|()| self.replies.read_line(&mut reply));
        let reply: Option<Result<T, String>> = exchange.ok().and_then(|_| serde_json::from_str(&reply).ok());
        reply.context("the process that cleans up has died")?.map_err(|error| anyhow!(error))
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        // The end of its input is its cue, and the end of its output shows that it is done.
        self.process.stdin = None;
        let mut output = [PollFd::new(self.replies.get_ref().as_fd(), PollFlags::empty())];
        loop {
            match poll(&mut output, CLEAN_UP_SECONDS * 1000) {
                Err(Errno::EINTR) => {}
                Ok(0) => {
                    let pid = self.pid();
                    return tell(format_args!("some of the command has yet to die; process {pid} goes on cleaning up"));
                }
                _ => break,
            }
        }
        let _ = self.process.wait();
    }
}

/// The reaper's own `main`.
pub fn main(workdir: &Path) -> Result<()> {
    // Its exec has given it back all of root's.
    privileges::keep_only(&privileges::REAPER)?;
    prctl::set_name(c"hup-trace-reap")?;
    prctl::set_child_subreaper(true)?;
    // Blocked, so that stopping a whole service or process tree does not stop the cleanup.
    SigSet::from_iter([Signal::SIGCHLD, Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]).thread_block()?;
    // SAFETY: the default action runs no code. An inherited SIG_IGN would reap children unasked.
    unsafe { nix::sys::signal::signal(Signal::SIGCHLD, nix::sys::signal::SigHandler::SigDfl) }?;
    let spared = serve();
    if !matches!(spared, Ok(true)) {
        sweep::kill_descendants();
    }
    fs::remove_dir_all(workdir)?;
    spared.map(drop)
}

/// Returns when hup-trace closes the pipe, or true if it asks to spare the processes.
fn serve() -> Result<bool> {
    let children = SignalFd::with_flags(&Signal::SIGCHLD.into(), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
    let stdin = io::stdin();
    let mut reaped: Option<Vec<Reaped>> = None;
    loop {
        let mut sources = [stdin.as_fd(), children.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        poll(&mut sources, PollTimeout::NONE)?;
        children.read_signal()?;
        match &mut reaped {
            Some(reaped) => reap_into(reaped),
            None => sweep::reap(),
        }
        if sources[0].any() != Some(true) {
            continue;
        }
        let mut line = String::new();
        if stdin.read_line(&mut line)? == 0 {
            return Ok(false);
        }
        match serde_json::from_str(&line)? {
            ReaperRequest::Start(launch, terminal) => reply(spawn(&launch, &terminal))?,
            ReaperRequest::TakeReaped => reply(Ok(reaped.replace(Vec::new()).unwrap_or_default()))?,
            ReaperRequest::Spare => return reply(Ok(())).map(|()| true),
        }
    }
}

fn reply(answer: io::Result<impl Serialize>) -> Result<()> {
    let line = serde_json::to_string(&answer.map_err(|error| error.to_string()))?;
    Ok(writeln!(io::stdout(), "{line}")?)
}

/// Reads each child that has exited from /proc, and then reaps it. nix has no names for the real-time signals.
fn reap_into(reaped: &mut Vec<Reaped>) {
    loop {
        // SAFETY: zeroes are a valid siginfo, which outlives the call. waitid leaves its pid 0 if no child has exited.
        let pid = unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            libc::waitid(libc::P_ALL, 0, &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
            info.si_pid()
        };
        if pid == 0 {
            return;
        }
        let last = processes::stat(pid as Pid).map(|stat| (Reaped::outline(&stat), stat.flags));
        let mut status = 0;
        // SAFETY: the call writes one int, which outlives it.
        if unsafe { libc::waitpid(pid, &mut status, libc::WNOHANG) } != pid {
            return;
        }
        if let Some((process, flags)) = last.filter(|_| reaped.len() < MAX_REAPED) {
            reaped.push(Reaped { process, flags, status: Status(status as u32) });
        }
    }
}

fn spawn(launch: &LeaderLaunch, terminal: &Path) -> io::Result<Pid> {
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
    // SAFETY: the reaper has one thread, so the forked child may call anything.
    Ok(unsafe { command.pre_exec(prepare) }.spawn()?.id())
}
