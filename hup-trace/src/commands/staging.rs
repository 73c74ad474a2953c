//! What `run`, `try` and `doctor` set up before their first stage.

use anyhow::Result;
use nix::unistd::geteuid;

use crate::{
    cli::Recording,
    live::{Live, StagedLive},
    machine::{self, Clock, Invoker},
    probe::{Probe, Scope, privileges},
    signal::Signal,
    stage::interrupt,
    trace::{Header, writer::Destination},
};

/// Starts a trace that sees only what hup-trace itself starts.
pub fn traced(signals: &[Signal], recording: &Recording) -> Result<(StagedLive, Header)> {
    let destination = recording.destination()?;
    let clock = Clock::start();
    let probe = Probe::attach(signals, Scope::OwnDescendants)?;
    start(Some(probe), clock, signals, destination)
}

/// The stages read /proc in place of the probe's events.
pub fn untraced(recording: &Recording) -> Result<(StagedLive, Header)> {
    let destination = recording.destination()?;
    machine::pid_namespace()?;
    start(None, Clock::start(), &[], destination)
}

fn start(
    probe: Option<Probe>,
    clock: Clock,
    signals: &[Signal],
    destination: Option<Destination>,
) -> Result<(StagedLive, Header)> {
    // A command that runs as root has all of root's capabilities. Without CAP_SYS_PTRACE, as in a container, /proc
    // shows its files and its status only to a reader who has them all too.
    let command_is_root = geteuid().is_root() && Invoker::find()?.is_none();
    if !command_is_root || privileges::may_read_any_process() {
        privileges::keep_only(&[&privileges::READ_PROC[..], &privileges::MANAGE_FILES, &privileges::STAGE].concat())?;
    }
    interrupt::install()?;
    let sees_refusals = probe.as_ref().is_some_and(Probe::sees_refusals);
    let header = Header { staged: true, sees_refusals, ..machine::header(&clock, signals) };
    Ok((Live::start(probe, clock, &header, destination)?, header))
}
