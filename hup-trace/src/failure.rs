//! How a command ends, and the exit status for each way.

use std::{
    fmt,
    io::{self, Write},
    os::fd::AsFd,
    process::ExitCode,
    sync::atomic::{AtomicBool, Ordering},
};

use nix::poll::{PollFd, PollFlags, poll};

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
    let line = format!("hup-trace: {}\n", printable::lines(&message.to_string()));
    let _ = io::stderr().write_all(line.as_bytes());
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
