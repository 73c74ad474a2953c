//! Whether a kept job runs, is stopped or waits for input.

use std::{
    fs::{self, File},
    io::{ErrorKind, Read},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
};

use nix::sys::termios::{LocalFlags, tcgetattr, tcgetsid};

use super::{Holder, is_its, passes_terminal_on};
use crate::{
    arch::{Arch, Call},
    machine::proc_files,
    trace::{Seen, State},
};

/// Of a job's members, the one that comes last here decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobState {
    Running,
    /// It sleeps, and may be waiting for input: a wait in poll or select does not show what it is for.
    Unknown,
    WaitingForInput,
    Stopped,
}

/// What can be learnt of a process by asking its terminal, where /proc withholds its system call.
#[derive(Clone, Copy, Default)]
pub(super) struct Signs {
    /// Some process is blocked in a read of the terminal.
    pub has_reader: bool,
    /// The terminal passes on single keys, as a line editor or a full-screen program sets it to.
    pub is_raw: bool,
    /// The process sleeps in the kernel function in which a terminal's reader does.
    pub sleeps_like_reader: bool,
}

/// The job's first member is the process that was asked about.
pub(super) fn of(job: &[&Seen], holder: &Holder) -> JobState {
    judge(job, holder, |member| signs(member, holder))
}

pub(super) fn judge(job: &[&Seen], holder: &Holder, signs: impl Fn(&Seen) -> Option<Signs>) -> JobState {
    let group = job.first().map(|asked| asked.process.pgid);
    let state = |member: &&Seen| match member.state {
        State::Stopped if Some(member.process.pgid) == group => JobState::Stopped,
        State::Stopped | State::Busy => JobState::Running,
        State::Asleep => of_sleeper(member, holder, &signs),
    };
    job.iter().map(state).max().unwrap_or(JobState::Unknown)
}

fn of_sleeper(member: &Seen, holder: &Holder, signs: impl Fn(&Seen) -> Option<Signs>) -> JobState {
    let process = &member.process;
    let is_in_background = process.has_terminal() && process.foreground != process.pgid;
    let may_have_it_open = process.has_terminal() || member.files_unread || !member.terminals.is_empty();
    if is_in_background || !may_have_it_open || passes_terminal_on(member) {
        return JobState::Running;
    }
    let call = member.call.as_ref().and_then(|call| Some((Arch::OWN.call(call.syscall, false)?, call.arguments[0])));
    if let Some((Call::Read, descriptor)) = call {
        let mut read = member.terminals.iter().filter(|open| !open.master && open.descriptor == descriptor);
        if read.any(|open| open.name == process.tty || is_its(open, holder)) {
            return JobState::WaitingForInput;
        }
    }
    let waits_for_other_things = matches!(call, Some((Call::Read | Call::Write | Call::Sleep | Call::Wait, _)));
    match signs(member) {
        // Only the foreground can read a controlling terminal. One that controls no session, anybody can.
        Some(signs) if signs.has_reader && (process.has_terminal() || signs.sleeps_like_reader) => {
            JobState::WaitingForInput
        }
        _ if waits_for_other_things => JobState::Running,
        Some(signs) if !signs.has_reader && !signs.is_raw => JobState::Running,
        _ => JobState::Unknown,
    }
}

/// `None` if its terminal is not this user's to open.
fn signs(member: &Seen, holder: &Holder) -> Option<Signs> {
    let process = &member.process;
    let name = if process.has_terminal() { process.tty.as_str() } else { &holder.terminal };
    let path = format!("/dev/{name}");
    if !name.starts_with("pts/") || fs::metadata(&path).ok()?.dev() != holder.devpts {
        return None;
    }
    let mut terminal = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path).ok()?;
    // This succeeds only on the caller's own terminal, where a read from the background would stop the caller.
    if tcgetsid(&terminal).is_ok() {
        return None;
    }
    let wchan = proc_files::read(format!("/proc/{}/wchan", process.pid)).unwrap_or_default();
    Some(Signs {
        // A reader holds the terminal's lock while it sleeps. A read of no bytes tries that lock, and takes no input.
        has_reader: terminal.read(&mut []).is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
        is_raw: !tcgetattr(&terminal).ok()?.local_flags.contains(LocalFlags::ICANON),
        sleeps_like_reader: ["wait_woken", "n_tty_read"].contains(&wchan.as_str()),
    })
}
