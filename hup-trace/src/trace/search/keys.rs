//! What a line is about, found without parsing it.

use memchr::memchr_iter;

use crate::trace::lines::leading_number;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Generate,
    Fork,
    Exec,
    Exit,
    Known,
    Seen,
    /// `deliver`, `refused` and `flood`, which name a process by its pid alone.
    Receipt,
    Census,
    User,
    Cgroup,
    /// What bears on every process, such as a loss.
    General,
    Header,
    Damaged,
}

impl Kind {
    pub fn of(line: &[u8]) -> Self {
        let inside = line.trim_ascii().strip_prefix(b"{").and_then(|rest| rest.strip_suffix(b"}"));
        let name = inside.and_then(|inside| inside.trim_ascii_start().strip_prefix(b"\""));
        match name.and_then(|name| name.split(|&byte| byte == b'"').next()).unwrap_or_default() {
            b"fork" => Self::Fork,
            b"exec" => Self::Exec,
            b"exit" => Self::Exit,
            b"generate" => Self::Generate,
            b"known" => Self::Known,
            b"seen" => Self::Seen,
            b"deliver" | b"refused" | b"flood" => Self::Receipt,
            b"census" => Self::Census,
            b"user" => Self::User,
            b"cgroup" => Self::Cgroup,
            b"recording" => Self::Header,
            b"" => Self::Damaged,
            _ => Self::General,
        }
    }
}

/// What a line can be looked up by, together with a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topic {
    /// The fork, execs and exit of a pid.
    Life,
    /// What /proc showed of a pid.
    Sight,
    /// What a pid was sent, took or was refused.
    Receipt,
    /// Signals within a session, its censuses, and its exits on a dead terminal.
    Session,
    /// The census of this time,
    Census,
    /// and what it saw.
    Counted,
    /// A process that may read the pipe with this inode.
    Reader,
    Writer,
    User,
    Cgroup,
    /// A leader loses its terminal, or leaves it. The number is 0.
    Close,
    /// A victim of the OOM killer exits. The number is 0.
    OutOfMemory,
}

pub type Key = (Topic, u64);

/// Calls `found` with each key of the line, in whatever order and spacing its fields are.
pub fn keys_of(line: &[u8], kind: Kind, mut found: impl FnMut(Key)) {
    use Kind::*;
    let (mut in_target, mut session, mut hung_up) = (false, None, false);
    for colon in memchr_iter(b':', line) {
        let value = &line[colon + 1..];
        let number = || leading_number(value).map(|(number, _)| number);
        let mut note = |topic| number().into_iter().for_each(|number| found((topic, number)));
        // A quote within a string follows a backslash, so no text can pass for one of these.
        let Some(key) = line[..colon].trim_ascii_end().strip_suffix(b"\"") else { continue };
        match (kind, key) {
            (Fork, [.., b'"', b'p', b'i', b'd']) => return note(Topic::Life),
            (Exec | Exit | Known, [.., b'"', b'p', b'i', b'd']) => note(Topic::Life),
            (Seen, [.., b'"', b'p', b'i', b'd']) => note(Topic::Sight),
            (Generate, [.., b'"', b'p', b'i', b'd']) if in_target => note(Topic::Receipt),
            (Generate | Seen, [.., b'"', b's', b'i', b'd']) => note(Topic::Session),
            (Exit, [.., b'"', b's', b'i', b'd']) => session = number(),
            (Exit, [.., b'_', b'v', b'i', b'c', b't', b'i', b'm']) => found((Topic::OutOfMemory, 0)),
            (Exit, [.., b'_', b'u', b'p']) => hung_up = true,
            (Exec | Exit | Known, [.., b'"', b'p', b'i', b'p', b'e', b's']) => {
                let ends = [Topic::Reader, Topic::Writer, Topic::Writer].into_iter().zip(list(value));
                ends.filter(|&(_, inode)| inode != 0).for_each(&mut found);
            }
            (Exit | Known, [.., b's', b'_', b'r', b'e', b'a', b'd']) => {
                list(value).for_each(|inode| found((Topic::Reader, inode)))
            }
            (Generate | Exit, [.., b'"', b't', b'e', b'r', b'm', b'i', b'n', b'a', b'l'])
                if value.trim_ascii_start().starts_with(b"{") =>
            {
                found((Topic::Close, 0));
            }
            (Fork | Exec | Exit | Known, _) => {}
            (Generate, _) if key.ends_with(b"\"target") => in_target = true,
            (Generate, _) if key.ends_with(b"\"running") => in_target = false,
            (Seen, _) if key.ends_with(b"\"inode") => note(Topic::Reader),
            (Seen, _) if key.ends_with(b"\"time") => note(Topic::Counted),
            (Receipt, _) if [&b"\"pid"[..], b"\"sender", b"\"target"].iter().any(|name| key.ends_with(name)) => {
                note(Topic::Receipt);
            }
            (Census, _) if key.ends_with(b"\"time") => note(Topic::Census),
            (Census, _) if key.ends_with(b"\"sessions") => list(value).for_each(|sid| found((Topic::Session, sid))),
            (Census, _) if key.ends_with(b"\"gone") => list(value).for_each(|pid| found((Topic::Sight, pid))),
            (User, _) if key.ends_with(b"\"uid") => note(Topic::User),
            (Cgroup, _) if key.ends_with(b"\"id") => note(Topic::Cgroup),
            _ => {}
        }
    }
    if let Some(sid) = session.filter(|_| hung_up) {
        found((Topic::Session, sid));
    }
}

fn list(value: &[u8]) -> impl Iterator<Item = u64> {
    let mut rest = value;
    std::iter::from_fn(move || {
        let (b'[' | b',', element) = rest.trim_ascii_start().split_first()? else { return None };
        let number;
        (number, rest) = leading_number(element)?;
        Some(number)
    })
}
