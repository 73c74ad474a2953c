//! The holder's side of the one client that is attached. The holder never waits for it.

use std::time::{Duration, Instant};

use nix::poll::PollFlags;

use super::{
    master::Master,
    protocol::{Reply, Request, Size},
    recent::Recent,
};
use crate::machine::kept::socket::{Connection, MAX_PACKET, Peer};

/// Long enough for a program to notice one size before it gets the next.
const REDRAW: Duration = Duration::from_millis(150);

pub(super) struct Attached {
    pub connection: Connection,
    pub peer: Peer,
    /// The position in the output up to which it has been served.
    sent: u64,
    /// Those for which the terminal has had no room yet.
    keys: Vec<u8>,
    /// The window's true size, and when to set it.
    postponed: Option<(Size, Instant)>,
}

impl Attached {
    pub fn welcome(connection: Connection, peer: Peer, size: Size, master: &Master, recent: &Recent) -> Self {
        let reply = if master.session().is_some() { Reply::Attached } else { Reply::AttachedWithoutSession };
        connection.send(&reply.encode());
        let mut replay = recent.replay();
        // A shell redraws its own prompt over the last line, which may be the question of a job in the background.
        if master.is_raw() && replay.last().is_some_and(|&last| last != b'\n') {
            replay.extend(b"\r\n");
        }
        connection.send(&Reply::Output(&replay).encode());
        let mut attached = Self { connection, peer, sent: recent.end(), keys: Vec::new(), postponed: None };
        attached.have_screen_redrawn(size, master);
        attached
    }

    /// The kernel sends SIGWINCH only for a change of size, and sudo and ncurses act only on one.
    fn have_screen_redrawn(&mut self, size: Size, master: &Master) {
        let Some(old) = master.size() else { return };
        let size = if is_known(size) { size } else { old };
        if size[..2] == old[..2] && is_known(size) && master.is_raw() {
            master.resize([size[0], size[1] - 1, size[2], size[3]]);
            self.postponed = Some((size, Instant::now() + REDRAW));
        } else {
            master.resize(size);
        }
    }

    pub fn due(&self) -> Option<Instant> {
        self.postponed.map(|(_, due)| due)
    }

    pub fn set_postponed_size(&mut self, master: &Master) {
        if let Some((size, _)) = self.postponed.take() {
            master.resize(size);
        }
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn is_behind(&self, recent: &Recent) -> bool {
        self.sent < recent.end()
    }

    /// What to poll its connection for.
    pub fn interest(&self, recent: &Recent) -> PollFlags {
        let mut flags = PollFlags::empty();
        flags.set(PollFlags::POLLIN, !self.has_keys());
        flags.set(PollFlags::POLLOUT, self.is_behind(recent));
        flags
    }

    /// Takes one request, or goes on typing the last. False once the client has gone.
    pub fn serve(&mut self, events: PollFlags, master: &Master) -> bool {
        if !self.has_keys() && events.intersects(PollFlags::POLLIN | PollFlags::POLLHUP | PollFlags::POLLERR) {
            let Ok(packet) = self.connection.receive() else { return false };
            let Some(packet) = packet else { return true };
            self.set_postponed_size(master);
            match Request::decode(&packet) {
                Some(Request::Size(size)) if is_known(size) => master.resize(size),
                Some(Request::Size(_)) => {}
                Some(Request::Keys(keys)) => self.keys.extend(keys),
                None => return false,
            }
        }
        if self.has_keys() {
            self.keys.drain(..master.type_in(&self.keys));
        }
        // Keys that the job does not take must not keep the place of a client that has left.
        !(self.has_keys() && events.contains(PollFlags::POLLHUP))
    }

    /// Sends as much as its connection has room for.
    pub fn catch_up(&mut self, recent: &Recent) {
        if self.sent < recent.start() {
            if !self.connection.send(&Reply::Skipped(recent.start() - self.sent).encode()) {
                return;
            }
            self.sent = recent.start();
        }
        while self.is_behind(recent) {
            let output = recent.after(self.sent, MAX_PACKET - 1);
            if !self.connection.send(&Reply::Output(&output).encode()) {
                return;
            }
            self.sent += output.len() as u64;
        }
    }
}

/// A serial line, or a pty that nobody has sized, has no rows and no columns.
fn is_known(size: Size) -> bool {
    size[0] > 0 && size[1] > 0
}
