//! The settings in force in systemd-logind, which its files need not show.
//!
//! It is asked over the system bus directly: a child such as busctl would appear in the trace.

use std::{
    io::{BufRead, BufReader, Read, Write},
    os::{fd::AsRawFd, unix::net::UnixStream},
    path::Path,
    time::{Duration, Instant},
};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};
use smol_str::SmolStr;

use crate::trace::Logind;

const DEADLINE: Duration = Duration::from_secs(1);
const MAX_MESSAGE: usize = 1 << 16;
const METHOD_CALL: u8 = 1;
const METHOD_RETURN: u8 = 2;
const ERROR: u8 = 3;
const NO_AUTO_START: u8 = 2;

/// `None` where logind does not run, or does not answer in time.
pub fn logind() -> Option<Logind> {
    let mut bus = Path::new("/run/systemd/seats").exists().then(|| Bus::connect("/run/dbus/system_bus_socket"))??;
    let mut property = |name| {
        let object = ["org.freedesktop.login1", "/org/freedesktop/login1"];
        bus.call(object, ["org.freedesktop.DBus.Properties", "Get"], &["org.freedesktop.login1.Manager", name])
    };
    Some(Logind {
        kill_user_processes: property("KillUserProcesses")?.boolean()?,
        kill_only_users: property("KillOnlyUsers")?.strings()?,
        kill_exclude_users: property("KillExcludeUsers")?.strings()?,
    })
}

struct Bus {
    stream: BufReader<UnixStream>,
    serial: u32,
    deadline: Instant,
}

impl Bus {
    fn connect(path: &str) -> Option<Self> {
        let stream =
            UnixStream::from(socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).ok()?);
        // This bounds the wait to connect, too.
        stream.set_write_timeout(Some(DEADLINE)).and(stream.set_read_timeout(Some(DEADLINE))).ok()?;
        connect(stream.as_raw_fd(), &UnixAddr::new(path).ok()?).ok()?;
        let mut bus = Self { stream: BufReader::new(stream), serial: 0, deadline: Instant::now() + DEADLINE };
        let uid: String = nix::unistd::geteuid().to_string().bytes().map(|digit| format!("{digit:x}")).collect();
        bus.send(format!("\0AUTH EXTERNAL {uid}\r\n").as_bytes())?;
        let mut answer = String::new();
        bus.stream.by_ref().take(256).read_line(&mut answer).ok().filter(|_| answer.starts_with("OK "))?;
        bus.send(b"BEGIN\r\n")?;
        bus.call(["org.freedesktop.DBus", "/org/freedesktop/DBus"], ["org.freedesktop.DBus", "Hello"], &[])?;
        Some(bus)
    }

    fn send(&mut self, bytes: &[u8]) -> Option<()> {
        self.stream.get_mut().write_all(bytes).ok()
    }

    fn receive(&mut self, length: usize) -> Option<Vec<u8>> {
        let left = self.deadline.checked_duration_since(Instant::now()).filter(|_| length <= MAX_MESSAGE)?;
        self.stream.get_ref().set_read_timeout(Some(left)).ok()?;
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).ok().map(|()| bytes)
    }

    fn call(&mut self, [service, path]: [&str; 2], [interface, method]: [&str; 2], arguments: &[&str]) -> Option<Body> {
        let (mut fields, mut body) = (Vec::new(), Vec::new());
        for (code, kind, text) in [(1, b'o', path), (2, b's', interface), (3, b's', method), (6, b's', service)] {
            fields.extend([code, 1, kind, 0]);
            put_string(&mut fields, text);
            fields.resize(fields.len().next_multiple_of(8), 0);
        }
        fields.extend([8, 1, b'g', 0, arguments.len() as u8].into_iter().chain(arguments.iter().map(|_| b's')));
        fields.push(0);
        arguments.iter().for_each(|argument| put_string(&mut body, argument));
        self.serial += 1;
        let mut message = vec![b'l', METHOD_CALL, NO_AUTO_START, 1];
        message.extend([body.len() as u32, self.serial, fields.len() as u32].into_iter().flat_map(u32::to_le_bytes));
        message.extend(fields);
        message.resize(message.len().next_multiple_of(8), 0);
        self.send(&[message, body].concat())?;

        // One call is out at a time, so all else that arrives is a signal.
        loop {
            let start = Body(self.receive(16).filter(|start| start[0] == b'l')?);
            self.receive(start.number(12)?.next_multiple_of(8))?;
            let body = Body(self.receive(start.number(4)?)?);
            match start.0[1] {
                METHOD_RETURN => return Some(body),
                ERROR => return None,
                _ => {}
            }
        }
    }
}

fn put_string(message: &mut Vec<u8>, text: &str) {
    message.resize(message.len().next_multiple_of(4), 0);
    message.extend((text.len() as u32).to_le_bytes().into_iter().chain(text.bytes()).chain([0]));
}

/// A property's value is a variant: a signature, then the value.
struct Body(Vec<u8>);

impl Body {
    fn number(&self, at: usize) -> Option<usize> {
        Some(u32::from_le_bytes(*self.0.get(at..)?.first_chunk()?) as usize)
    }

    fn boolean(&self) -> Option<bool> {
        self.number(4).filter(|_| self.0.starts_with(b"\x01b\0")).map(|value| value != 0)
    }

    fn strings(&self) -> Option<Vec<SmolStr>> {
        let end = 8 + self.number(4).filter(|_| self.0.starts_with(b"\x02as\0"))?;
        let (mut at, mut strings) = (8, Vec::new());
        while at < end {
            let after = at + 4 + self.number(at)?;
            strings.push(String::from_utf8_lossy(self.0.get(at + 4..after)?).into());
            at = (after + 1).next_multiple_of(4);
        }
        Some(strings)
    }
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_real_bus_answers_with_a_list_or_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bus").display().to_string();
        let mut daemon = Command::new("dbus-daemon")
            .args(["--session", "--nofork", "--print-address", &format!("--address=unix:path={path}")])
            .stdout(Stdio::piped())
            .spawn()
            .expect("dbus-daemon is installed");
        BufReader::new(daemon.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        let answers = ["Interfaces", "Nonsense"].map(|name| {
            let object = ["org.freedesktop.DBus", "/org/freedesktop/DBus"];
            let get = ["org.freedesktop.DBus.Properties", "Get"];
            Bus::connect(&path)?.call(object, get, &[object[0], name])?.strings()
        });
        daemon.kill().and(daemon.wait()).unwrap();
        assert!(answers[0].as_ref().unwrap().contains(&"org.freedesktop.DBus.Monitoring".into()), "{answers:?}");
        assert_eq!(answers[1], None);
    }
}
