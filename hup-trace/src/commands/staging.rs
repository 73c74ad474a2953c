//! What `run`, `try` and `doctor` set up before their first stage.

use anyhow::Result;

use crate::{
    cli::Recording,
    live::{Live, StagedLive},
    machine::{self, Clock},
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
    privileges::keep_only(&[&privileges::READ_PROC[..], &privileges::MANAGE_FILES, &privileges::STAGE].concat())?;
    interrupt::install()?;
    let sees_refusals = probe.as_ref().is_some_and(Probe::sees_refusals);
    let header = Header { staged: true, sees_refusals, ..machine::header(&clock, signals) };
    Ok((Live::start(probe, clock, &header, destination)?, header))
}
