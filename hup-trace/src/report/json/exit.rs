//! An `exit` line.

use serde::Serialize;

use crate::{
    analysis::{Aim, DeathCause, EpisodeId, ExitRecord, Login, Remedy, SignalId, Who},
    history::Grounds,
    report::words,
    signal::Signal,
    trace::Time,
};

#[derive(Serialize)]
pub struct ExitLine<'a> {
    pub time: Time,
    episode: EpisodeId,
    process: &'a Who,
    code: Option<u8>,
    signal: Option<Signal>,
    cause: DeathCause,
    detail: Option<serde_json::Value>,
    actor: Option<&'a Who>,
    instigator: Option<&'a Who>,
    lineage: &'a [Who],
    login: Option<&'a Login>,
    aimed_at: Option<Aim>,
    evidence: Grounds,
    because: Option<SignalId>,
    remedies: &'a [Remedy],
}

impl<'a> From<&'a ExitRecord> for ExitLine<'a> {
    fn from(exit: &'a ExitRecord) -> Self {
        let instigator = exit.death.instigator.as_deref();
        Self {
            time: exit.time,
            episode: exit.episode,
            process: &exit.process,
            code: exit.status.code(),
            signal: exit.status.signal(),
            cause: exit.death.cause.value,
            detail: exit.death.detail().as_ref().map(super::detail::detail),
            actor: exit.death.actor.as_ref(),
            instigator: instigator.map(|instigator| &instigator.process),
            lineage: instigator.map_or(&[], |instigator| &instigator.lineage),
            login: instigator.and_then(|instigator| instigator.login.as_ref()),
            aimed_at: exit.death.aimed_at,
            evidence: words::grounds(&exit.death.cause),
            because: exit.because,
            remedies: &exit.remedies,
        }
    }
}
