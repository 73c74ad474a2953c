//! Tells systemd that the loop of `watch` still turns, as sd_notify(3) describes.

use std::{
    env,
    os::{
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
    process,
};

use crate::trace::{SECOND, Time};

const LONGEST_PAUSE: Time = 60 * SECOND;

pub struct Watchdog {
    socket: UnixDatagram,
    systemd: SocketAddr,
    pause: Time,
    due: Time,
}

impl Watchdog {
    /// `None` unless the unit has one for this very process.
    pub fn of_unit() -> Option<Self> {
        if env::var("WATCHDOG_PID").is_ok_and(|pid| pid != process::id().to_string()) {
            return None;
        }
        let microseconds: Time = env::var("WATCHDOG_USEC").ok()?.parse().ok().filter(|&time| time > 0)?;
        let path = env::var_os("NOTIFY_SOCKET")?;
        let systemd = match path.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name),
            None => SocketAddr::from_pathname(&path),
        };
        let socket = UnixDatagram::unbound().ok()?;
        socket.set_nonblocking(true).ok()?;
        let pause = LONGEST_PAUSE.min(microseconds.saturating_mul(1000) / 3);
        Some(Self { socket, systemd: systemd.ok()?, pause, due: 0 })
    }

    /// Returns when it is next due.
    pub fn ping_if_due(&mut self, now: Time) -> Time {
        // Early, so that another reason to wake serves for both.
        if now + self.pause / 2 >= self.due {
            // If systemd is too busy to take this one, the next is still in time.
            let _ = self.socket.send_to_addr(b"WATCHDOG=1", &self.systemd);
            self.due = now + self.pause;
        }
        self.due + self.pause / 10
    }
}
