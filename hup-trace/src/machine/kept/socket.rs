//! A connection between a holder and a client. It carries packets, and never blocks.

use std::{
    io,
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
    path::Path,
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, poll},
    sys::socket::{
        AddressFamily, MsgFlags, SockFlag, SockType, UnixAddr, connect, getsockopt, recv, send, socket,
        sockopt::PeerCredentials,
    },
};

use crate::trace::Pid;

/// Only root can write here, and no logout clears it.
pub const FOLDER: &str = "/run/hup-trace-keep";
/// No packet is longer.
pub const MAX_PACKET: usize = 16 << 10;
/// A holder answers at once, unless it has been stopped.
const PATIENCE_MILLISECONDS: u16 = 5000;

pub struct Connection(OwnedFd);

/// Who is at the other end, on the kernel's word.
#[derive(Clone, Copy, PartialEq)]
pub struct Peer {
    pub pid: Pid,
    pub uid: u32,
}

pub fn new() -> io::Result<OwnedFd> {
    Ok(socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)?)
}

impl Connection {
    pub fn open(path: &Path) -> io::Result<Self> {
        let socket = new()?;
        connect(socket.as_raw_fd(), &UnixAddr::new(path)?)?;
        Ok(Self(socket))
    }

    pub fn peer(&self) -> io::Result<Peer> {
        let credentials = getsockopt(&self.0, PeerCredentials)?;
        Ok(Peer { pid: credentials.pid() as Pid, uid: credentials.uid() })
    }

    /// A holder's first packet, which has its arguments as /proc would show them. Empty if it refuses this user.
    pub fn greeting(&self) -> io::Result<Vec<u8>> {
        self.wait_for_packet()
    }

    /// Empty if the other end has closed.
    pub fn wait_for_packet(&self) -> io::Result<Vec<u8>> {
        poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], PATIENCE_MILLISECONDS)?;
        self.receive()?.ok_or_else(|| io::Error::new(io::ErrorKind::TimedOut, "it does not answer"))
    }

    /// `None` if no packet is waiting, and empty if the other end has closed.
    pub fn receive(&self) -> io::Result<Option<Vec<u8>>> {
        let mut packet = vec![0; MAX_PACKET];
        loop {
            match recv(self.0.as_raw_fd(), &mut packet, MsgFlags::MSG_DONTWAIT) {
                Ok(length) => {
                    packet.truncate(length);
                    return Ok(Some(packet));
                }
                Err(Errno::EAGAIN) => return Ok(None),
                // The other end closed with packets unread. The kernel says so once, before those that it had sent.
                Err(Errno::ECONNRESET) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// False if there is no room for the packet now, or the other end has closed.
    pub fn send(&self, packet: &[u8]) -> bool {
        send(self.0.as_raw_fd(), packet, MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL).is_ok()
    }
}

impl From<OwnedFd> for Connection {
    fn from(socket: OwnedFd) -> Self {
        Self(socket)
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
