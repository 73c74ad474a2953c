//! A subject: this same binary, playing a part in a scenario and telling what it receives.
//!
//! It connects to the stage, sends its name and is sent its [`Script`]. From then on each byte
//! that it sends is [`READY`] or the number of a signal that it caught, and each line that it
//! receives is an [`Cue`]. It exits when the stage hangs up.

use std::{
    ffi::CString,
    fs::{File, OpenOptions},
    io::{self, BufRead, BufReader, Read, Write},
    mem,
    os::{
        fd::AsRawFd,
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixStream},
    },
    process, ptr,
    sync::atomic::{AtomicI32, Ordering},
};

use anyhow::Result;
use nix::{
    errno::Errno,
    sys::{
        prctl,
        resource::{Resource, setrlimit},
        signal::{SIGHUP, SigSet, kill, killpg},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::{ForkResult, Pid, fork, setpgid, setsid},
};
use serde::{Deserialize, Serialize};

use crate::signal::Signal;

/// The variable that holds the stage's socket address, and so makes hup-trace a subject.
pub const WITNESS: &str = "HUP_TRACE_WITNESS";
pub const READY: u8 = 0;

static SOCKET: AtomicI32 = AtomicI32::new(-1);

#[derive(Clone, Serialize, Deserialize)]
pub struct SubjectPart {
    /// The role, with a number if several play it. It becomes the process's name.
    pub name: String,
    pub role: String,
    pub parent: Option<String>,
    pub group: Placement,
    pub catch: Vec<Signal>,
    pub ignore: Vec<Signal>,
    pub block: Vec<Signal>,
    pub parent_death: Option<Signal>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Placement {
    /// Wherever its parent or the shell put it.
    #[default]
    Same,
    Own,
    NewSession,
}

#[derive(Serialize, Deserialize)]
pub struct Script {
    pub part: SubjectPart,
    /// The names of the subjects to fork.
    pub children: Vec<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cue {
    Exit,
    /// Die of SIGSEGV.
    Crash,
    Read,
    Write,
    /// Give up the controlling terminal with TIOCNOTTY.
    Detach,
    Unblock,
    /// Send each of its children SIGHUP with kill(2).
    Kill,
    /// Send SIGHUP to each group that a child of its own leads.
    Killpg,
}

/// A subject's own `main`.
pub fn main(address: &str, mut name: String) -> Result<()> {
    setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
    // Rust's runtime has set these. Any other disposition is the shell's doing, and stays.
    for signal in [libc::SIGPIPE, libc::SIGSEGV, libc::SIGBUS] {
        set_action(signal, libc::SIG_DFL)?;
    }
    'child: loop {
        prctl::set_name(&CString::new(name.as_str())?)?;
        let mut socket = UnixStream::connect_addr(&SocketAddr::from_abstract_name(address)?)?;
        SOCKET.store(socket.as_raw_fd(), Ordering::Relaxed);
        socket.write_all(format!("{name}\n").as_bytes())?;
        let mut lines = BufReader::new(&socket).lines();
        let script: Script = serde_json::from_str(&lines.next().transpose()?.unwrap_or_default())?;
        match script.part.group {
            Placement::Same => {}
            Placement::Own => setpgid(Pid::from_raw(0), Pid::from_raw(0))?,
            Placement::NewSession => drop(setsid()?),
        }
        // Before the dispositions are set, so that each role has only its own.
        let mut children = Vec::new();
        for child in script.children {
            // SAFETY: a subject has one thread.
            match unsafe { fork() }? {
                ForkResult::Parent { child } => children.push(child),
                ForkResult::Child => {
                    name = child;
                    continue 'child;
                }
            }
        }
        take_up(&script.part)?;
        (&socket).write_all(&[READY])?;
        for line in lines {
            obey(serde_json::from_str(&line?)?, &children)?;
        }
        return Ok(());
    }
}

extern "C" fn testify(signal: i32) {
    let errno = Errno::last_raw();
    // SAFETY: send is async-signal-safe, and reads one byte that outlives the call.
    unsafe { libc::send(SOCKET.load(Ordering::Relaxed), [signal as u8].as_ptr().cast(), 1, libc::MSG_NOSIGNAL) };
    Errno::set_raw(errno);
}

/// nix has no names for the real-time signals, so this goes through libc.
fn set_action(signal: i32, action: libc::sighandler_t) -> io::Result<()> {
    // SAFETY: the only handler given is `testify`, which is async-signal-safe.
    match unsafe { libc::signal(signal, action) } {
        libc::SIG_ERR => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

fn take_up(part: &SubjectPart) -> Result<()> {
    let handler = testify as extern "C" fn(i32) as libc::sighandler_t;
    part.catch.iter().try_for_each(|signal| set_action(signal.number(), handler))?;
    part.ignore.iter().try_for_each(|signal| set_action(signal.number(), libc::SIG_IGN))?;
    // SAFETY: zeroes are an empty set, which outlives the calls that take it.
    unsafe {
        let mut blocked: libc::sigset_t = mem::zeroed();
        for signal in &part.block {
            libc::sigaddset(&mut blocked, signal.number());
        }
        Errno::result(libc::sigprocmask(libc::SIG_BLOCK, &blocked, ptr::null_mut()))?;
    }
    if let Some(signal) = part.parent_death {
        // SAFETY: this prctl takes no pointer.
        Errno::result(unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, signal.number() as libc::c_ulong) })?;
    }
    Ok(())
}

fn obey(order: Cue, children: &[Pid]) -> Result<()> {
    // A terminal that refuses is part of the experiment, so its errors end nothing.
    let terminal = || OpenOptions::new().read(true).write(true).open("/dev/tty");
    // The pid of one that has gone may be another's by now.
    let living =
        children.iter().filter(|&&child| waitpid(child, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive));
    match order {
        Cue::Exit => process::exit(0),
        Cue::Crash => nix::sys::signal::raise(nix::sys::signal::SIGSEGV)?,
        Cue::Read => drop(terminal().and_then(|mut tty| tty.read(&mut [0]))),
        Cue::Write => drop(terminal().and_then(|mut tty| tty.write(b"written\n"))),
        // SAFETY: TIOCNOTTY takes no argument.
        Cue::Detach => drop(terminal().map(|tty: File| unsafe { libc::ioctl(tty.as_raw_fd(), libc::TIOCNOTTY) })),
        Cue::Unblock => SigSet::empty().thread_set_mask()?,
        Cue::Kill => living.for_each(|&child| _ = kill(child, SIGHUP)),
        Cue::Killpg => living.for_each(|&child| _ = killpg(child, SIGHUP)),
    }
    Ok(())
}
