//! Which program a process runs.

use super::Family;

/// The kernel cuts a process's own name to this many bytes.
pub const COMM_LENGTH: usize = 15;
/// A trace has this many bytes of the name of its executable.
pub const EXE_LENGTH: usize = 23;

/// Executables that hold many programs, and choose one by the name that they are called by.
const MULTICALL: [&str; 4] = ["busybox", "toybox", "coreutils", "uu-coreutils"];

/// What a process is called.
#[derive(Clone, Copy)]
pub struct Naming<'a> {
    /// The file name of its executable. Empty if that cannot be read, as for another user's process.
    pub exe: &'a str,
    pub comm: &'a str,
    /// Its first two arguments, each empty if it is not known.
    pub arguments: [&'a str; 2],
    /// It leads a session that has no terminal.
    pub is_detached: bool,
}

impl<'a> Naming<'a> {
    /// The name of the program, which is cut to 15 bytes if only `comm` shows it.
    pub fn program(self) -> &'a str {
        if !self.exe.is_empty() && !is_multicall(self.exe) {
            return without_version(self.exe);
        }
        if is_multicall(self.comm) {
            return self.applet();
        }
        self.comm
    }

    pub fn shell(self) -> Option<Family> {
        if self.exe != "busybox" {
            return Family::of_executable(self.exe);
        }
        // Its shell takes the name of the script that it runs, so `comm` does not tell.
        match self.applet() {
            "ash" | "sh" | "hush" => Some(Family::Ash),
            _ => None,
        }
    }

    /// The program that a multicall binary was asked for, as in `timeout` or `coreutils timeout`.
    fn applet(self) -> &'a str {
        let [first, second] = self.arguments.map(called);
        if is_multicall(first) { second } else { first }
    }
}

pub fn is_multicall(name: &str) -> bool {
    MULTICALL.contains(&name)
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

/// Whether `cut` is what would be left of the longer `name`, as a process's own name or as its executable's.
pub fn is_cut_from(cut: &str, name: &str) -> bool {
    let is_cut_at = |length| name.len() > length && String::from_utf8_lossy(&name.as_bytes()[..length]) == cut;
    is_cut_at(COMM_LENGTH) || is_cut_at(EXE_LENGTH)
}

/// A process's own name, with what the kernel cut off if its command line or its executable shows that.
pub fn uncut<'a>(comm: &'a str, command: Option<&'a str>, exe: &'a str) -> &'a str {
    if comm.len() < COMM_LENGTH {
        return comm;
    }
    let called_as = file_name(command.unwrap_or_default().split(' ').next().unwrap_or_default());
    [called_as, exe].into_iter().find(|name| is_cut_from(comm, name)).unwrap_or(comm)
}

/// The name in a first argument, less its folder and the dash of a login shell.
pub(super) fn called(argument: &str) -> &str {
    file_name(argument).trim_start_matches('-')
}

/// `zsh` for `zsh-5.9`, and `python` for `python3.12`.
pub(super) fn without_version(name: &str) -> &str {
    name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '-')
}

/// Whether a program has written a title over its arguments: that is one word, and NULs fill the rest of the room.
pub fn is_padded_title(words: &[impl AsRef<str>]) -> bool {
    words.len() > 2 && words[1..].iter().all(|word| word.as_ref().is_empty())
}
