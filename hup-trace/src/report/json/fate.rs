//! A `fate` line.

use serde::Serialize;

use crate::{
    analysis::{self, DeathCause, Escape, FateRecord, Reason, Remedy, Risk, SignalId, Who},
    history::Grounds,
    report::trial::words,
    signal::Signal,
    trace::{Status, Time},
};

#[derive(Serialize)]
pub struct FateLine<'a> {
    process: &'a Who,
    fate: analysis::Fate,
    code: Option<u8>,
    signal: Option<Signal>,
    reason: Option<Reason>,
    because: Option<SignalId>,
    advice: Option<String>,
    cause: Option<DeathCause>,
    actor: Option<&'a Who>,
    evidence: Option<Grounds>,
    risks: &'a [Risk],
    remedies: &'a [Remedy],
    stopped_at: Option<&'a Who>,
    leak: bool,
    stopped: Option<bool>,
    resumed: Option<bool>,
    race: bool,
    end: Option<&'a str>,
    round: Option<u32>,
    ran: Time,
    took: Option<Time>,
    watched: Time,
}

impl<'a> From<&'a FateRecord> for FateLine<'a> {
    fn from(fate: &'a FateRecord) -> Self {
        Self {
            process: &fate.process,
            fate: fate.fate,
            code: fate.status.and_then(Status::code),
            signal: fate.status.and_then(Status::signal),
            reason: fate.why.map(Escape::reason),
            because: fate.because,
            advice: words::advice(fate),
            cause: fate.cause_of_death().map(|death| death.cause.value),
            actor: fate.cause_of_death().and_then(|death| death.actor.as_ref()),
            evidence: fate.cause_of_death().map(|death| crate::report::words::grounds(&death.cause)),
            risks: &fate.risks,
            remedies: &fate.remedies,
            stopped_at: fate.stopped_at.as_ref(),
            leak: fate.leak.is_some(),
            stopped: fate.stopped,
            resumed: fate.resumed,
            race: fate.race,
            end: fate.end.as_deref(),
            round: fate.round,
            ran: fate.ran,
            took: fate.took,
            watched: fate.watched,
        }
    }
}
