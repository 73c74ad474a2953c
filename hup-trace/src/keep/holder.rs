//! The holder's life: how it is started, and what it does until it lets go.

use std::{
    env,
    ffi::CString,
    fs::File,
    io::{self, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::process::CommandExt,
    },
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        signal::{SigSet, Signal},
    },
    unistd::{dup2_stderr, dup2_stdin, dup2_stdout, setsid},
};
use procfs::process::{MMPermissions, MMapPath, Process};

use super::{
    following::Following,
    log::HolderLog,
    master::{Master, Owners},
    orders::Orders,
    privileges,
};
use crate::trace::HOLDER;

const ORDERS: &str = "HUP_TRACE_KEEP";
const READY: &str = "ready";
/// How often it looks for the owner while there is output. The pty's buffer covers the delay, or the job waits.
const OWNER_CHECK: Duration = Duration::from_millis(200);
/// A shell that starts nothing for this long has nothing more to start.
const GRACE: Duration = Duration::from_secs(1);
/// While no process has the terminal open, poll would return at once.
const UNUSED_CHECK: Duration = Duration::from_secs(2);

/// Returns once the holder has given up its privileges and opened its log.
pub fn start(master: Master, orders: &Orders) -> Result<()> {
    let orders_text = serde_json::to_string(orders).context("the log's path is not UTF-8")?;
    // A fork would keep all the memory that reading /proc took.
    let mut command = Command::new("/proc/self/exe");
    command.arg0(HOLDER).arg(&orders.terminal).arg(orders.devpts.to_string()).arg(&orders.log);
    command.env_clear().env(ORDERS, orders_text).current_dir("/");
    command.stdin(OwnedFd::from(master)).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut holder = command.spawn().context("cannot start the holder")?;
    let mut answer = String::new();
    holder.stderr.take().context("the holder has no stderr")?.read_to_string(&mut answer)?;
    if answer == READY {
        return Ok(());
    }
    let status = holder.wait()?;
    match answer.trim().trim_start_matches("hup-trace: ") {
        "" => bail!("the holder did not start: {status}"),
        reason => bail!("{reason}"),
    }
}

pub fn main() -> Result<()> {
    // SAFETY: the call takes no pointer, and nothing here owns a descriptor above stderr yet.
    unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) };
    let orders = env::var(ORDERS).context("only `hup-trace keep` starts a holder")?;
    let orders: Orders = serde_json::from_str(&orders)?;
    let master = Master::from_stdin()?;
    setsid()?;
    prctl::set_name(&CString::new(HOLDER)?)?;
    // A log that has reached RLIMIT_FSIZE is then like a full disk.
    SigSet::from(Signal::SIGXFSZ).thread_set_mask()?;
    let owners = Owners::open(&orders.masters, &orders.terminal)?;
    let following = Following::new(&orders);

    privileges::become_user(&orders.user).context("cannot give up privileges")?;
    let log = HolderLog::open(&orders.log).with_context(|| format!("cannot use the log {}", orders.log.display()))?;
    privileges::drop_capabilities().context("cannot give up privileges")?;
    owners.remain().context("cannot watch the terminal's owner")?;

    let mut copier = Copier { master, owners: Some(owners), log, resting_until: Instant::now() };
    copier.log.note(&format!("holding {}; its output follows once its owner has gone", orders.terminal));
    report_ready()?;
    match hold(&mut copier, following) {
        Ok(()) => copier.log.note("the job has ended; letting go of the terminal"),
        Err(error) => copier.log.note(&format!("letting go of the terminal after an error: {error}")),
    }
    Ok(())
}

fn report_ready() -> Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    io::stderr().write_all(READY.as_bytes())?;
    dup2_stdin(&null)?;
    dup2_stdout(&null)?;
    Ok(dup2_stderr(&null)?)
}

/// Starting up, and reading /proc, map megabytes of code that a long wait does not need.
fn release_code() {
    let Ok(maps) = Process::myself().and_then(|own| own.maps()) else { return };
    for map in maps {
        let is_code = map.perms.contains(MMPermissions::EXECUTE) && !map.perms.contains(MMPermissions::WRITE);
        if is_code && matches!(map.pathname, MMapPath::Path(_)) {
            let (start, end) = map.address;
            // SAFETY: code is never written to, so a page that is needed again comes back the same from its file.
            unsafe { libc::madvise(start as *mut libc::c_void, (end - start) as usize, libc::MADV_DONTNEED) };
        }
    }
}

fn hold(copier: &mut Copier, mut following: Following) -> io::Result<()> {
    loop {
        while let Some(process) = following.next() {
            copier.copy_until_exit(process.as_fd())?;
        }
        let work = following.work_of_shells();
        copier.copy_for(GRACE)?;
        match following.next() {
            Some(process) => copier.copy_until_exit(process.as_fd())?,
            None if following.work_of_shells() == work => return copier.copy_the_rest(),
            None => {}
        }
    }
}

/// Copies from the master to the log, but only once nobody else is there to read it.
struct Copier {
    master: Master,
    /// `None` once they have all let go.
    owners: Option<Owners>,
    log: HolderLog,
    /// It does not look at the master before this.
    resting_until: Instant,
}

impl Copier {
    fn copy_until_exit(&mut self, process: BorrowedFd) -> io::Result<()> {
        release_code();
        while !self.step(Some(process), None)? {}
        Ok(())
    }

    fn copy_for(&mut self, length: Duration) -> io::Result<()> {
        let end = Instant::now() + length;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.step(None, Some(left))?;
        }
        Ok(())
    }

    /// For what was written in the last moment.
    fn copy_the_rest(&mut self) -> io::Result<()> {
        self.resting_until = Instant::now();
        self.copy_for(OWNER_CHECK)
    }

    /// Sleeps until there is output, the process exits or the time is up. True if the process has exited.
    fn step(&mut self, process: Option<BorrowedFd>, longest: Option<Duration>) -> io::Result<bool> {
        let rest = self.resting_until.checked_duration_since(Instant::now());
        let mut files = Vec::from_iter(process.map(|process| PollFd::new(process, PollFlags::POLLIN)));
        if rest.is_none() {
            files.push(PollFd::new(self.master.as_fd(), PollFlags::POLLIN));
        }
        // poll counts whole milliseconds, and would spin through a fraction of one.
        let timeout = rest.into_iter().chain(longest).min().map(|time| time.as_millis() as u16 + 1);
        match poll(&mut files, PollTimeout::from(timeout)) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let is_ready = |file: Option<&PollFd>| file.is_some_and(|file| file.any() != Some(false));
        let has_exited = process.is_some() && is_ready(files.first());
        if rest.is_none() && is_ready(files.last()) {
            self.copy()?;
        }
        Ok(has_exited)
    }

    fn copy(&mut self) -> io::Result<()> {
        if let Some(owners) = &self.owners {
            if owners.remain()? {
                self.resting_until = Instant::now() + OWNER_CHECK;
            } else {
                // The owner may have read what poll saw, so the next step asks again.
                self.owners = None;
            }
            return Ok(());
        }
        let mut buffer = [0; 8192];
        match self.master.read(&mut buffer) {
            Ok([]) => {}
            Ok(output) => self.log.append(output),
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
            Err(_) => self.resting_until = Instant::now() + UNUSED_CHECK,
        }
        Ok(())
    }
}
