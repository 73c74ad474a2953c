//! How a command ends, and the exit status for each way.

use std::{
    fmt,
    io::{self, IsTerminal, Write},
    os::fd::AsFd,
    process::ExitCode,
    sync::atomic::{AtomicBool, Ordering},
};

use nix::poll::{PollFd, PollFlags, poll};
use textwrap::{Options, WordSplitter};

use crate::printable;

/// The answer of a command that did its job.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Fine = 0,
    /// A claim or `--expect` failed, or could not be decided.
    NotHeld = 1,
    /// `doctor` found that this machine cannot trace.
    CannotTrace = 3,
}

/// An error that is about the machine, where all others are about usage or input.
#[derive(Debug)]
pub struct CannotTrace {
    pub problem: String,
    pub remedy: String,
}

impl CannotTrace {
    pub fn new(problem: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { problem: problem.into(), remedy: remedy.into() }
    }
}

impl fmt::Display for CannotTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot trace: {}\n{}", self.problem, self.remedy)
    }
}

impl std::error::Error for CannotTrace {}

/// The user stopped a staged run with this signal.
#[derive(Debug)]
pub struct Interrupted(pub i32);

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

const BAD_INPUT: u8 = 2;

pub fn exit_code(result: anyhow::Result<Verdict>) -> ExitCode {
    let error = match result {
        Ok(verdict) => return ExitCode::from(verdict as u8),
        Err(error) => error,
    };
    if error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    tell(format_args!("{error:#}"));
    ExitCode::from(match error.downcast_ref() {
        Some(Interrupted(signal)) => 128 + *signal as u8,
        None if error.is::<CannotTrace>() => Verdict::CannotTrace as u8,
        None => BAD_INPUT,
    })
}

/// Writes to stderr. Unlike `eprintln!` it does not panic when the terminal has gone.
pub fn tell(message: impl fmt::Display) {
    if IS_IMPATIENT.load(Ordering::Relaxed) && !stderr_has_room() {
        return;
    }
    let mut text = format!("hup-trace: {}", printable::lines(&message.to_string()));
    // In a file or a pipe, a message stays whole for grep.
    if io::stderr().is_terminal() {
        text = wrapped(&text);
    }
    let _ = io::stderr().write_all((text + "\n").as_bytes());
}

/// An indented line is a command to paste, or a quotation, and is left as it is.
fn wrapped(text: &str) -> String {
    let options = Options::new(printable::WIDTH).break_words(false).word_splitter(WordSplitter::NoHyphenation);
    let wrap = |line: &str| if line.starts_with(' ') { line.into() } else { textwrap::fill(line, &options) };
    text.split('\n').map(wrap).collect::<Vec<String>>().join("\n")
}

static IS_IMPATIENT: AtomicBool = AtomicBool::new(false);

/// For a service, which must not be held up by a reader that has stalled. Such a reader misses messages.
pub fn never_wait_for_stderr() {
    IS_IMPATIENT.store(true, Ordering::Relaxed);
}

fn stderr_has_room() -> bool {
    const MILLISECONDS: u8 = 100;
    poll(&mut [PollFd::new(io::stderr().as_fd(), PollFlags::POLLOUT)], MILLISECONDS) != Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_breaks_between_words_and_a_command_never() {
        let words = "well-known ".repeat(8);
        let command = format!("  {words}--end");
        let text = wrapped(&format!("{words}/a/path\n{command}"));
        assert_eq!(Vec::from_iter(text.lines()), [words[..76].to_owned(), "well-known /a/path".into(), command]);
    }
}
