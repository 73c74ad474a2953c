//! The holder's loop. It copies the job's output to the log and to a client, and the client's keys to the job,
//! but only once the terminal's owner has gone.

use std::{
    fs, io,
    os::fd::{AsFd, BorrowedFd},
    time::{Duration, Instant},
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{signal::Signal, signalfd::SignalFd},
};

use super::{
    attached::Attached,
    listener::Listener,
    log::HolderLog,
    master::{Master, Owners},
    protocol::{Reply, Request},
    recent::Recent,
};
use crate::{machine::kept::socket::Connection, trace::Pid};

/// How often it looks for the owner while there is output. The pty's buffer covers the delay, or the job waits.
const OWNER_CHECK: Duration = Duration::from_millis(200);
/// While no process has the terminal open, poll would return at once.
const UNUSED_CHECK: Duration = Duration::from_secs(2);
/// How long a slow client is given for the last output, once the job has ended.
const FAREWELL: Duration = Duration::from_secs(5);
const MAX_CALLERS: usize = 8;

/// Why a holder lets go before its job has ended.
pub(super) enum Interruption {
    Signal(Signal, Pid),
    Error(io::Error),
}

impl<E: Into<io::Error>> From<E> for Interruption {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

pub(super) struct Relay {
    pub log: HolderLog,
    master: Master,
    /// `None` once they have all let go.
    owners: Option<Owners>,
    signals: SignalFd,
    listener: Listener,
    greeting: Vec<u8>,
    /// Those that have been greeted, and have not yet asked to attach.
    callers: Vec<Connection>,
    client: Option<Attached>,
    recent: Recent,
    /// It does not look at the master before this.
    resting_until: Instant,
}

/// What one poll found.
struct Ready {
    process: bool,
    signal: bool,
    listener: bool,
    output: bool,
    client: PollFlags,
    caller: Option<usize>,
}

impl Relay {
    pub fn new(master: Master, owners: Owners, log: HolderLog, listener: Listener, signals: SignalFd) -> Self {
        Self {
            log,
            master,
            owners: Some(owners),
            signals,
            listener,
            greeting: fs::read("/proc/self/cmdline").unwrap_or_default(),
            callers: Vec::new(),
            client: None,
            recent: Recent::default(),
            resting_until: Instant::now(),
        }
    }

    pub fn has_client(&self) -> bool {
        self.client.is_some()
    }

    pub fn run_until_exit(&mut self, process: BorrowedFd) -> Result<(), Interruption> {
        while !self.step(Some(process), None)? {}
        Ok(())
    }

    pub fn run_for(&mut self, length: Duration) -> Result<(), Interruption> {
        let end = Instant::now() + length;
        while Instant::now() < end {
            self.step(None, Some(end))?;
        }
        Ok(())
    }

    /// Copies what was written in the last moment, and tells the client that the job has ended.
    pub fn finish(&mut self) -> Result<(), Interruption> {
        self.resting_until = Instant::now();
        self.run_for(OWNER_CHECK)?;
        let end = Instant::now() + FAREWELL;
        while let Some(client) = &self.client
            && Instant::now() < end
            && (client.is_behind(&self.recent) || !client.connection.send(&Reply::Ended.encode()))
        {
            self.run_for(OWNER_CHECK)?;
        }
        Ok(())
    }

    /// Sleeps until there is something to do, the process exits or the time is up. True if the process has exited.
    fn step(&mut self, process: Option<BorrowedFd>, end: Option<Instant>) -> Result<bool, Interruption> {
        let ready = self.wait(process, end)?;
        if ready.signal
            && let Some(info) = self.signals.read_signal()?
        {
            return Err(Interruption::Signal(Signal::try_from(info.ssi_signo as i32)?, info.ssi_pid));
        }
        if ready.output {
            self.copy()?;
        }
        self.serve_client(ready.client);
        if let Some(index) = ready.caller {
            self.answer(index)?;
        }
        if ready.listener {
            self.greet();
        }
        Ok(ready.process)
    }

    fn wait(&self, process: Option<BorrowedFd>, end: Option<Instant>) -> io::Result<Ready> {
        let now = Instant::now();
        let rest = Some(self.resting_until).filter(|&until| until > now);
        let client = self.client.as_ref();
        let mut of_master = PollFlags::POLLIN;
        of_master.set(PollFlags::POLLOUT, client.is_some_and(Attached::has_keys));

        let mut files = Vec::new();
        let mut add = |file, flags| {
            files.push(PollFd::new(file, flags));
            files.len() - 1
        };
        let process = process.map(|process| add(process, PollFlags::POLLIN));
        let signal = add(self.signals.as_fd(), PollFlags::POLLIN);
        let listener = add(self.listener.as_fd(), PollFlags::POLLIN);
        let master = rest.is_none().then(|| add(self.master.as_fd(), of_master));
        let of_client = client.map(|client| add(client.connection.as_fd(), client.interest(&self.recent)));
        let callers = Vec::from_iter(self.callers.iter().map(|caller| add(caller.as_fd(), PollFlags::POLLIN)));

        let due = [rest, end, client.and_then(Attached::due)].into_iter().flatten().min();
        // poll counts whole milliseconds, and would spin through a fraction of one.
        let timeout = due.map(|due| due.saturating_duration_since(now).as_millis() as u16 + 1);
        match poll(&mut files, PollTimeout::from(timeout)) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let events = |index: usize| files[index].revents().unwrap_or(PollFlags::POLLERR);
        let is_ready = |index: usize| !events(index).difference(PollFlags::POLLOUT).is_empty();
        Ok(Ready {
            process: process.is_some_and(is_ready),
            signal: is_ready(signal),
            listener: is_ready(listener),
            output: master.is_some_and(is_ready),
            client: of_client.map_or(PollFlags::empty(), events),
            caller: callers.into_iter().position(is_ready),
        })
    }

    fn owner_remains(&mut self) -> io::Result<bool> {
        let Some(owners) = &self.owners else { return Ok(false) };
        if owners.remain()? {
            return Ok(true);
        }
        self.owners = None;
        self.master.stop_blocking()?;
        Ok(false)
    }

    fn copy(&mut self) -> io::Result<()> {
        if self.owner_remains()? {
            self.resting_until = Instant::now() + OWNER_CHECK;
            return Ok(());
        }
        let mut buffer = [0; 8192];
        match self.master.read(&mut buffer) {
            Ok([]) => {}
            Ok(output) => {
                self.log.append(output);
                self.recent.push(output);
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
            Err(_) => self.resting_until = Instant::now() + UNUSED_CHECK,
        }
        Ok(())
    }

    fn serve_client(&mut self, events: PollFlags) {
        let Some(client) = &mut self.client else { return };
        let is_there = client.serve(events, &self.master);
        if !is_there || client.due().is_some_and(|due| due <= Instant::now()) {
            client.set_postponed_size(&self.master);
        }
        if is_there {
            client.catch_up(&self.recent);
        } else {
            self.log.note(&format!("pid {} has left", client.peer.pid));
            self.client = None;
            self.master.resume_output();
        }
    }

    fn greet(&mut self) {
        let Some(caller) = self.listener.accept() else { return };
        caller.send(&self.greeting);
        if self.callers.len() == MAX_CALLERS {
            self.callers.remove(0);
        }
        self.callers.push(caller);
    }

    /// A caller that does not ask to attach has wanted only the greeting.
    fn answer(&mut self, index: usize) -> io::Result<()> {
        let caller = self.callers.remove(index);
        let (Ok(Some(packet)), Ok(peer)) = (caller.receive(), caller.peer()) else { return Ok(()) };
        let Some(Request::Size(size)) = Request::decode(&packet) else { return Ok(()) };
        if self.owner_remains()? {
            caller.send(&Reply::OwnerRemains.encode());
        } else if let Some(client) = &self.client {
            caller.send(&Reply::Busy(client.peer.pid).encode());
        } else {
            self.log.note(&format!("pid {} of user {} has attached", peer.pid, peer.uid));
            self.client = Some(Attached::welcome(caller, peer, size, &self.master, &self.recent));
            self.resting_until = Instant::now();
        }
        Ok(())
    }
}
