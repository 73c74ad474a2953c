//! The other end of a holder's socket: it relays bytes between that and the user's own terminal.

use std::{collections::VecDeque, io, os::fd::AsFd};

use anyhow::{Context, Result, bail, ensure};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        signal::{SigSet, Signal},
        signalfd::{SfdFlags, SignalFd},
    },
};

use super::{
    own_terminal::OwnTerminal,
    protocol::{Reply, Request},
};
use crate::{
    machine::kept::{
        Holder,
        socket::{Connection, Peer},
    },
    trace::Pid,
};

/// Ctrl-], and the same key once a program has turned on xterm's or kitty's extended keyboard.
const LEAVE: [&[u8]; 3] = [b"\x1d", b"\x1b[27;5;93~", b"\x1b[93;5u"];
/// Beyond this many packets that the job has not taken, keys are dropped, so that Ctrl-] is still read.
const MAX_UNSENT: usize = 4096;
const HANDLED: [Signal; 9] = {
    use Signal::*;
    [SIGWINCH, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGALRM, SIGUSR1, SIGUSR2]
};

pub enum Refusal {
    /// Only the holder's user and root may attach.
    OtherUser,
    OwnerRemains,
    /// This process is attached already.
    Busy(Pid),
    /// hup-trace 0.2 started the holder.
    NoSocket,
}

pub enum Ending {
    Left,
    JobEnded,
    HolderGone,
    /// A hangup of the user's own terminal counts as SIGHUP.
    Signal(Signal),
}

pub struct Client {
    connection: Connection,
    terminal: OwnTerminal,
    /// False if the kept terminal's session has ended, so that no key raises a signal there.
    pub has_session: bool,
    unsent: VecDeque<Vec<u8>>,
    unshown: Vec<u8>,
}

impl Client {
    pub fn attach(holder: &Holder, terminal: OwnTerminal) -> Result<Result<Self, Refusal>> {
        let Some(path) = &holder.socket else { return Ok(Err(Refusal::NoSocket)) };
        let connection = match Connection::open(path) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(Err(Refusal::OtherUser)),
            opened => opened.with_context(|| format!("cannot connect to {}", path.display()))?,
        };
        // The keys may be a password.
        let is_holder = connection.peer()? == Peer { pid: holder.pid, uid: holder.uid };
        ensure!(is_holder, "another process listens on {}", path.display());
        if connection.greeting()?.is_empty() {
            return Ok(Err(Refusal::OtherUser));
        }
        connection.send(&Request::Size(terminal.size()).encode());
        let has_session = match Reply::decode(&connection.wait_for_packet()?) {
            Some(Reply::Attached) => true,
            Some(Reply::AttachedWithoutSession) => false,
            Some(Reply::OwnerRemains) => return Ok(Err(Refusal::OwnerRemains)),
            Some(Reply::Busy(pid)) => return Ok(Err(Refusal::Busy(pid))),
            Some(Reply::Output(_) | Reply::Skipped(_) | Reply::Ended) | None => bail!("it closed the connection"),
        };
        Ok(Ok(Self { connection, terminal, has_session, unsent: VecDeque::new(), unshown: Vec::new() }))
    }

    /// Nothing in it blocks, so a signal ends it even if the user's connection has stalled.
    pub fn relay(mut self) -> io::Result<Ending> {
        let handled = SigSet::from_iter(HANDLED);
        let signals = SignalFd::with_flags(&handled, SfdFlags::SFD_NONBLOCK)?;
        handled.thread_block()?;
        let ending = self.terminal.make_raw().and_then(|()| self.run(&signals));
        drop(self);
        handled.thread_unblock()?;
        ending
    }

    fn run(&mut self, signals: &SignalFd) -> io::Result<Ending> {
        loop {
            self.wait(signals)?;
            let mut ending = self.take_signal(signals)?.or_else(|| self.take_keys());
            while self.unsent.pop_front_if(|packet| self.connection.send(packet)).is_some() {}
            if ending.is_none() {
                ending = self.show_output()?;
            }
            if let Some(ending) = ending {
                return Ok(ending);
            }
        }
    }

    fn wait(&self, signals: &SignalFd) -> io::Result<()> {
        let mut of_terminal = PollFlags::POLLIN;
        of_terminal.set(PollFlags::POLLOUT, !self.unshown.is_empty());
        let mut files =
            vec![PollFd::new(signals.as_fd(), PollFlags::POLLIN), PollFd::new(self.terminal.as_fd(), of_terminal)];
        // While the terminal is behind, the holder is not heard, and poll would return at once if it had closed.
        if self.unshown.is_empty() {
            let mut of_holder = PollFlags::POLLIN;
            of_holder.set(PollFlags::POLLOUT, !self.unsent.is_empty());
            files.push(PollFd::new(self.connection.as_fd(), of_holder));
        }
        match poll(&mut files, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn take_signal(&mut self, signals: &SignalFd) -> io::Result<Option<Ending>> {
        let Some(info) = signals.read_signal()? else { return Ok(None) };
        match Signal::try_from(info.ssi_signo as i32)? {
            Signal::SIGWINCH => {}
            // While this was stopped, the shell has put its own settings back.
            Signal::SIGCONT => self.terminal.make_raw()?,
            signal => return Ok(Some(Ending::Signal(signal))),
        }
        self.queue(&Request::Size(self.terminal.size()));
        Ok(None)
    }

    fn take_keys(&mut self) -> Option<Ending> {
        let Some(keys) = self.terminal.read_keys() else { return Some(Ending::Signal(Signal::SIGHUP)) };
        let leave = LEAVE.iter().filter_map(|key| memchr::memmem::find(&keys, key)).min();
        let for_job = &keys[..leave.unwrap_or(keys.len())];
        if !for_job.is_empty() {
            self.queue(&Request::Keys(for_job));
        }
        leave.map(|_| Ending::Left)
    }

    fn queue(&mut self, request: &Request) {
        if self.unsent.len() < MAX_UNSENT {
            self.unsent.push_back(request.encode());
        }
    }

    fn show_output(&mut self) -> io::Result<Option<Ending>> {
        if self.unshown.is_empty() {
            let Some(packet) = self.connection.receive()? else { return Ok(None) };
            match Reply::decode(&packet) {
                Some(Reply::Output(output)) => self.unshown.extend(output),
                Some(Reply::Skipped(count)) => self.unshown.extend(
                    format!("\r\n[hup-trace attach: this terminal fell behind, and missed {count} bytes]\r\n").bytes(),
                ),
                Some(Reply::Ended) => return Ok(Some(Ending::JobEnded)),
                Some(Reply::Attached | Reply::AttachedWithoutSession | Reply::OwnerRemains | Reply::Busy(_)) | None => {
                    return Ok(Some(Ending::HolderGone));
                }
            }
        }
        let Some(length) = self.terminal.show(&self.unshown) else { return Ok(Some(Ending::Signal(Signal::SIGHUP))) };
        self.unshown.drain(..length);
        Ok(None)
    }
}
