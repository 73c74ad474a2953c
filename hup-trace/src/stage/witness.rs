//! The stage's end of its subjects' sockets: a second account of what they received.

use std::{
    io::{ErrorKind, Read, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
    path::Path,
};

use anyhow::{Context, Result};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use serde::Serialize;

use super::subject::{Cue, READY, Script, SubjectPart};
use crate::{signal::Signal, trace::Pid};

#[derive(Clone)]
pub struct Testimony {
    /// Its socket is still open.
    pub alive: bool,
    /// Each run of its handlers.
    pub caught: Vec<Signal>,
}

struct Witness<'a> {
    socket: UnixStream,
    pid: Pid,
    /// Its name so far, until the newline comes and gives it a part.
    greeting: Vec<u8>,
    part: Option<&'a SubjectPart>,
    ready: bool,
    testimony: Testimony,
}

pub struct Witnesses<'a> {
    listener: UnixListener,
    address: String,
    parts: &'a [SubjectPart],
    all: Vec<Witness<'a>>,
}

impl<'a> Witnesses<'a> {
    /// The address is abstract, so it leaves no file, and is as unique as the folder's name.
    pub fn listen(parts: &'a [SubjectPart], workdir: &Path) -> Result<Self> {
        let address = workdir.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&address)?)?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, address, parts, all: Vec::new() })
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn sockets(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let open = self.all.iter().filter(|witness| witness.testimony.alive);
        open.map(|witness| witness.socket.as_fd()).chain([self.listener.as_fd()])
    }

    pub fn accept(&self) -> Vec<UnixStream> {
        self.listener.incoming().map_while(Result::ok).collect()
    }

    /// Admits those callers that the stage started, and hears everyone. True if there was news.
    pub fn serve(&mut self, callers: Vec<UnixStream>, is_staged: impl Fn(Pid) -> bool) -> bool {
        let mut news = false;
        for socket in callers {
            let pid = getsockopt(&socket, PeerCredentials).map_or(0, |peer| peer.pid() as Pid);
            if is_staged(pid) && socket.set_nonblocking(true).is_ok() {
                let testimony = Testimony { alive: true, caught: Vec::new() };
                self.all.push(Witness { socket, pid, greeting: Vec::new(), part: None, ready: false, testimony });
                news = true;
            }
        }
        for witness in self.all.iter_mut().filter(|witness| witness.testimony.alive) {
            let mut said = Vec::new();
            let ending = witness.socket.read_to_end(&mut said);
            witness.testimony.alive = ending.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
            news |= !said.is_empty() || !witness.testimony.alive;
            said.into_iter().for_each(|byte| witness.hear(byte, self.parts));
        }
        news
    }

    /// How many times this subject has started, with all that it forks.
    pub fn times_ready(&self, name: &str) -> usize {
        let own = self.all.iter().filter(|witness| witness.ready && witness.part.is_some_and(|part| part.name == name));
        let children = self.parts.iter().filter(|part| part.parent.as_deref() == Some(name));
        children.map(|child| self.times_ready(&child.name)).fold(own.count(), usize::min)
    }

    pub fn tell(&mut self, pid: Pid, order: Cue) -> Result<()> {
        let witness = self.all.iter_mut().find(|witness| witness.pid == pid && witness.testimony.alive);
        witness.and_then(|witness| witness.say(&order)).context("the subject has gone")
    }

    pub fn all(&self) -> impl Iterator<Item = (&SubjectPart, Pid, &Testimony)> {
        self.all.iter().filter_map(|witness| Some((witness.part?, witness.pid, &witness.testimony)))
    }
}

impl<'a> Witness<'a> {
    fn hear(&mut self, byte: u8, parts: &'a [SubjectPart]) {
        match (self.part, byte) {
            (Some(_), READY) => self.ready = true,
            (Some(_), number) => self.testimony.caught.extend(Signal::new(number)),
            (None, b'\n') => {
                self.part = parts.iter().find(|part| part.name.as_bytes() == self.greeting);
                let Some(part) = self.part else { return };
                let children = parts.iter().filter(|child| child.parent.as_ref() == Some(&part.name));
                self.say(&Script { part: part.clone(), children: children.map(|child| child.name.clone()).collect() });
            }
            (None, letter) => self.greeting.push(letter),
        }
    }

    fn say(&mut self, message: &impl Serialize) -> Option<()> {
        self.socket.write_all((serde_json::to_string(message).ok()? + "\n").as_bytes()).ok()
    }
}
