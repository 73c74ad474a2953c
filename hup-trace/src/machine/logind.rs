//! The settings in force in systemd-logind, which its files need not show, and the state of systemd.
//!
//! They are asked over D-Bus directly: a child such as busctl would appear in the trace.

use std::{
    fs,
    io::{BufRead, BufReader, ErrorKind, Read, Write},
    os::{fd::AsRawFd, unix::net::UnixStream},
    path::Path,
    time::{Duration, Instant},
};

use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};
use smol_str::SmolStr;

use crate::trace::Logind;

const DEADLINE: Duration = Duration::from_secs(1);
/// systemd is at its busiest when it begins a shutdown.
const SYSTEMD_DEADLINE: Duration = Duration::from_secs(3);
const SYSTEM_BUS: &str = "/run/dbus/system_bus_socket";
const GET_PROPERTY: [&str; 2] = ["org.freedesktop.DBus.Properties", "Get"];
const MAX_MESSAGE: usize = 1 << 16;
const METHOD_CALL: u8 = 1;
const METHOD_RETURN: u8 = 2;
const ERROR: u8 = 3;
const NO_AUTO_START: u8 = 2;

/// `None` where logind does not run, or does not answer in time.
pub fn logind() -> Option<Logind> {
    if !Path::new("/run/systemd/seats").exists() {
        return None;
    }
    let mut bus = Bus::join(SYSTEM_BUS, DEADLINE)?;
    let mut property = |name| {
        let object = ["org.freedesktop.login1", "/org/freedesktop/login1"];
        bus.call(object, GET_PROPERTY, &["org.freedesktop.login1.Manager", name])
    };
    Some(Logind {
        kill_user_processes: property("KillUserProcesses")?.boolean()?,
        kill_only_users: property("KillOnlyUsers")?.strings()?,
        kill_exclude_users: property("KillExcludeUsers")?.strings()?,
        lingering: lingering_users(),
        shutting_down: false,
    })
}

/// logind keeps a file for each, and reads that when it decides.
fn lingering_users() -> Option<Vec<SmolStr>> {
    let files = match fs::read_dir("/var/lib/systemd/linger") {
        Ok(files) => files,
        Err(error) if error.kind() == ErrorKind::NotFound => return Some(Vec::new()),
        Err(_) => return None,
    };
    let mut users: Vec<SmolStr> = files.flatten().map(|file| file.file_name().to_string_lossy().into()).collect();
    users.sort();
    Some(users)
}

/// `None` where systemd does not run, or does not answer in time.
pub fn is_shutting_down() -> Option<bool> {
    // Its own socket outlasts the system bus, but only root may use that.
    let mut bus =
        Bus::connect("/run/systemd/private", SYSTEMD_DEADLINE).or_else(|| Bus::join(SYSTEM_BUS, SYSTEMD_DEADLINE))?;
    let object = ["org.freedesktop.systemd1", "/org/freedesktop/systemd1"];
    let state = bus.call(object, GET_PROPERTY, &["org.freedesktop.systemd1.Manager", "SystemState"])?;
    Some(state.string()? == b"stopping")
}

struct Bus {
    stream: BufReader<UnixStream>,
    serial: u32,
    deadline: Instant,
}

impl Bus {
    /// Connects to a bus daemon, which wants a greeting.
    fn join(path: &str, patience: Duration) -> Option<Self> {
        let mut bus = Self::connect(path, patience)?;
        bus.call(["org.freedesktop.DBus", "/org/freedesktop/DBus"], ["org.freedesktop.DBus", "Hello"], &[])?;
        Some(bus)
    }

    fn connect(path: &str, patience: Duration) -> Option<Self> {
        let stream =
            UnixStream::from(socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).ok()?);
        // This bounds the wait to connect, too.
        stream.set_write_timeout(Some(patience)).and(stream.set_read_timeout(Some(patience))).ok()?;
        connect(stream.as_raw_fd(), &UnixAddr::new(path).ok()?).ok()?;
        let mut bus = Self { stream: BufReader::new(stream), serial: 0, deadline: Instant::now() + patience };
        let uid: String = nix::unistd::geteuid().to_string().bytes().map(|digit| format!("{digit:x}")).collect();
        bus.send(format!("\0AUTH EXTERNAL {uid}\r\nBEGIN\r\n").as_bytes())?;
        let mut answer = String::new();
        bus.stream.by_ref().take(256).read_line(&mut answer).ok()?;
        if answer.starts_with("OK ") { Some(bus) } else { None }
    }

    fn send(&mut self, bytes: &[u8]) -> Option<()> {
        self.stream.get_mut().write_all(bytes).ok()
    }

    fn receive(&mut self, length: usize) -> Option<Vec<u8>> {
        if length > MAX_MESSAGE {
            return None;
        }
        let left = self.deadline.checked_duration_since(Instant::now())?;
        self.stream.get_ref().set_read_timeout(Some(left)).ok()?;
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).ok().map(|()| bytes)
    }

    fn call(&mut self, [service, path]: [&str; 2], [interface, method]: [&str; 2], arguments: &[&str]) -> Option<Body> {
        let mut fields = Vec::new();
        let mut body = Vec::new();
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

    /// The number that follows the signature, if that is the one expected.
    fn first_number(&self, signature: &[u8]) -> Option<usize> {
        if self.0.starts_with(signature) { self.number(4) } else { None }
    }

    fn boolean(&self) -> Option<bool> {
        Some(self.first_number(b"\x01b\0")? != 0)
    }

    fn string(&self) -> Option<&[u8]> {
        self.0.get(8..8 + self.first_number(b"\x01s\0")?)
    }

    fn strings(&self) -> Option<Vec<SmolStr>> {
        let end = 8 + self.first_number(b"\x02as\0")?;
        let mut at = 8;
        let mut strings = Vec::new();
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
            Bus::join(&path, DEADLINE)?.call(object, GET_PROPERTY, &[object[0], name])?.strings()
        });
        daemon.kill().and(daemon.wait()).unwrap();
        assert!(answers[0].as_ref().unwrap().contains(&"org.freedesktop.DBus.Monitoring".into()), "{answers:?}");
        assert_eq!(answers[1], None);
    }
}
