//! The holder's life: how it is started, and when it lets go.

use std::{
    env,
    ffi::CString,
    fs,
    io::{self, Read, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::{fs::MetadataExt, process::CommandExt},
    },
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use nix::{
    sys::{
        prctl,
        signal::{SigSet, Signal},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::setsid,
};

use super::{
    following::Following,
    guard,
    listener::Listener,
    log::HolderLog,
    master::{Master, Owners},
    orders::Orders,
    privileges,
    process::{close_streams, release_code},
    relay::{Interruption, Relay},
};
use crate::trace::HOLDER;

const ORDERS: &str = "HUP_TRACE_KEEP";
const READY: &str = "ready";
/// A shell that starts nothing for this long has nothing more to start.
const GRACE: Duration = Duration::from_secs(1);
/// These end a holder, once it has said so in its log.
const ENDING: [Signal; 4] = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGQUIT];

/// Returns once the holder has given up its privileges and written to its log.
pub fn start(master: Master, orders: &Orders) -> Result<()> {
    let devpts = master.device()?.metadata()?.dev();
    let name = format!("{devpts}-{}", orders.terminal.trim_start_matches("pts/"));
    let (listener, socket) = Listener::create(&name, orders.user.uid)?;
    let started = spawn(master, listener, &socket, devpts, orders);
    if started.is_err() {
        let _ = fs::remove_file(socket);
    }
    started
}

fn spawn(master: Master, listener: Listener, socket: &Path, devpts: u64, orders: &Orders) -> Result<()> {
    let orders_text = serde_json::to_string(&(orders, socket)).context("the log's path is not UTF-8")?;
    // A fork would keep all the memory that reading /proc took.
    let mut command = Command::new("/proc/self/exe");
    // `machine::kept` reads these arguments.
    command.arg0(HOLDER).arg(&orders.terminal).arg(devpts.to_string()).arg(&orders.log);
    command.arg(socket).arg(master.session().unwrap_or(0).to_string());
    command.env_clear().env(ORDERS, orders_text).current_dir("/");
    command.stdin(OwnedFd::from(master)).stdout(OwnedFd::from(listener)).stderr(Stdio::piped());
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
    let (orders, socket): (Orders, String) = serde_json::from_str(&orders)?;
    let master = Master::from_stdin()?;
    setsid()?;
    // With SIGXFSZ blocked, a log that has reached RLIMIT_FSIZE is like a full disk.
    (SigSet::from_iter(ENDING) | Signal::SIGXFSZ).thread_set_mask()?;
    let (master, _guard) = guard::start(master, &orders.user)?;
    prctl::set_name(&CString::new(HOLDER)?)?;
    let owners = Owners::open(&orders.masters, &orders.terminal)?;
    let following = Following::new(&orders);

    privileges::become_user(&orders.user).context("cannot give up privileges")?;
    // Root may put a log in a folder that only its capabilities open to it.
    if orders.user.uid != 0 {
        privileges::keep_only(&[]).context("cannot give up privileges")?;
    }
    let log = open_log(&orders).with_context(|| format!("cannot use the log {}", orders.log.display()))?;
    privileges::keep_only(&[]).context("cannot give up privileges")?;
    owners.remain().context("cannot watch the terminal's owner")?;
    let listener = Listener::from_stdout()?;
    listener.listen()?;
    let signals = SignalFd::with_flags(&SigSet::from_iter(ENDING), SfdFlags::SFD_NONBLOCK)?;

    master.resume_output();
    let mut relay = Relay::new(master, owners, log, listener, signals);
    io::stderr().write_all(READY.as_bytes())?;
    close_streams()?;
    let last_line = match hold(&mut relay, following) {
        Ok(()) => "the job has ended; letting go of the terminal".into(),
        Err(Interruption::Signal(signal, sender)) => {
            format!("{signal} from pid {sender}; letting go of the terminal, which hangs up if its owner has gone")
        }
        Err(Interruption::Error(error)) => format!("letting go of the terminal after an error: {error}"),
    };
    relay.log.note(&last_line);
    // In root's folder the socket stays, until the next holder of a terminal with this number replaces it.
    let _ = fs::remove_file(socket);
    Ok(())
}

fn open_log(orders: &Orders) -> Result<HolderLog> {
    let mut log = HolderLog::open(&orders.log, orders.log_size)?;
    log.begin(&format!("holding {}; its output follows once its owner has gone", orders.terminal))?;
    Ok(log)
}

fn hold(relay: &mut Relay, mut following: Following) -> Result<(), Interruption> {
    let mut next = following.next();
    loop {
        while let Some(process) = next {
            release_code();
            relay.run_until_exit(process.as_fd())?;
            next = following.next();
        }
        let work = following.work_of_shells();
        relay.run_for(GRACE)?;
        next = following.next();
        let is_at_prompt = relay.has_client() && following.has_shell();
        if next.is_none() && following.work_of_shells() == work && !is_at_prompt {
            return relay.finish();
        }
    }
}
