//! An `exit` line.

use serde::Serialize;

use super::Grounds;
use crate::{
    analysis::{DeathCause, EpisodeId, ExitRecord, Remedy, SignalId, Who},
    signal::Signal,
    trace::Time,
};

#[derive(Serialize)]
pub struct Exit<'a> {
    time: Time,
    episode: EpisodeId,
    process: &'a Who,
    code: Option<u8>,
    signal: Option<Signal>,
    cause: DeathCause,
    actor: Option<&'a Who>,
    evidence: Grounds,
    because: Option<SignalId>,
    remedies: &'a [Remedy],
}

impl<'a> From<&'a ExitRecord> for Exit<'a> {
    fn from(exit: &'a ExitRecord) -> Self {
        Self {
            time: exit.time,
            episode: exit.episode,
            process: &exit.process,
            code: exit.status.code(),
            signal: exit.status.signal(),
            cause: exit.death.cause.value,
            actor: exit.death.actor.as_ref(),
            evidence: (&exit.death.cause).into(),
            because: exit.because,
            remedies: &exit.remedies,
        }
    }
}
