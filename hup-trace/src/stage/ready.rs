//! Signs that a command has really started: a line of its output, and a port on which it listens.

use std::{collections::BTreeSet, time::Duration};

use anyhow::Result;
use procfs::{
    net::TcpState,
    process::{FDTarget, Process},
};
use regex_lite::Regex;

use super::{DEADLINE, Stage, rest};
use crate::trace::Pid;

/// Of a longer line, only the end is matched.
const MAX_LINE: usize = 1 << 14;

/// Looks for a line in what a terminal shows, however that is cut into reads.
pub struct Lookout {
    pattern: Regex,
    /// The line so far.
    line: Vec<u8>,
    /// The shell has yet to finish showing the command that was typed.
    in_echo: bool,
    has_matched: bool,
}

impl Lookout {
    pub fn new(pattern: Regex) -> Self {
        Self { pattern, line: Vec::new(), in_echo: false, has_matched: false }
    }

    /// For a terminal whose current line is the typed command, which may well hold the pattern.
    pub fn after_echo(pattern: Regex) -> Self {
        Self { in_echo: true, ..Self::new(pattern) }
    }

    pub fn has_matched(&self) -> bool {
        self.has_matched
    }

    pub fn read(&mut self, output: &[u8]) {
        for piece in output.split_inclusive(|&byte| byte == b'\n') {
            if self.has_matched {
                return;
            }
            self.line.extend(piece);
            self.line.drain(..self.line.len().saturating_sub(MAX_LINE));
            self.has_matched = !self.in_echo && self.line_matches();
            if piece.ends_with(b"\n") {
                self.line.clear();
                self.in_echo = false;
            }
        }
    }

    fn line_matches(&self) -> bool {
        let text = anstream::adapter::strip_str(&String::from_utf8_lossy(&self.line)).to_string();
        // After a carriage return, a line is written over.
        text.split(['\r', '\n']).any(|part| !part.is_empty() && self.pattern.is_match(part))
    }
}

impl Stage<'_> {
    /// Types a line, and looks for the pattern in what follows the line's own echo.
    pub fn type_line_and_look_for(&mut self, line: &str, pattern: Regex) -> Result<()> {
        self.terminal()?.0.write(line.as_bytes())?;
        self.wait(DEADLINE, |_, still| still)?;
        self.terminal()?.0.lookout = Some(Lookout::after_echo(pattern));
        self.type_line("")
    }

    /// Opens a terminal, and looks for the pattern in all that its leader writes.
    pub fn new_terminal_and_look_for(&mut self, pattern: Regex) -> Result<()> {
        self.launch_leader(Some(Lookout::new(pattern)))
    }

    pub fn has_shown_pattern(&self) -> bool {
        self.terminals.last().and_then(|(pty, _)| pty.lookout.as_ref()).is_some_and(Lookout::has_matched)
    }

    /// Whether a process of this stage listens on the TCP port. Nothing connects to it.
    pub fn listens_on(&self, port: u16) -> bool {
        self.cast.living().any(|pid| listens_on(pid, port) == Some(true))
    }

    /// Whether nothing runs but a shell at its prompt. A shell's own `sleep` may end `within` the time.
    pub fn is_idle(&self, within: Duration) -> bool {
        let shell = self.prompting_shell();
        let is_at_prompt = |pid| Some(pid) == shell && !rest::wakes_within(pid, within);
        self.has_seen_all() && self.cast.living().all(is_at_prompt)
    }
}

fn listens_on(pid: Pid, port: u16) -> Option<bool> {
    let process = Process::new(pid as i32).ok()?;
    let mut sockets = BTreeSet::new();
    for descriptor in process.fd().ok()?.flatten() {
        if let FDTarget::Socket(inode) = descriptor.target {
            sockets.insert(inode);
        }
    }
    if sockets.is_empty() {
        return Some(false);
    }
    // The tables are those of the process's own network namespace. A kernel may have no IPv6.
    let mut table = process.tcp().into_iter().chain(process.tcp6()).flatten();
    Some(table.any(|it| it.state == TcpState::Listen && it.local_address.port() == port && sockets.contains(&it.inode)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_is_matched_line_by_line_after_the_echo() {
        for (reads, matches) in [
            (&["echo up on 80\r\n", "up on 80\r\n"][..], true),
            (&["\rup on 80\r\n"], false),
            (&["\r\nup o", "n 80"], true),
            (&["\r\n\x1b[1mup\x1b[0", "m on 80\r\n"], true),
            (&["\r\n10%\rup on 80\r\n", "more\r\n"], true),
            (&["\r\nup on\r\n 80\r\n"], false),
            (&["\r\nnot up on 80\r\n"], false),
        ] {
            let mut lookout = Lookout::after_echo(Regex::new(r"^up on \d+$").unwrap());
            reads.iter().for_each(|read| lookout.read(read.as_bytes()));
            assert_eq!(lookout.has_matched(), matches, "{reads:?}");
        }
    }
}
