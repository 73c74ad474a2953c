//! An `exit` line.

use serde::Serialize;

use crate::{
    analysis::{Aim, DeathCause, Detail, EpisodeId, ExitRecord, Fault, Login, Remedy, SignalId, Who},
    history::Grounds,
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
    actor: Option<&'a Who>,
    instigator: Option<&'a Who>,
    lineage: &'a [Who],
    login: Option<&'a Login>,
    aimed_at: Option<Aim>,
    detail: Option<DetailObject<'a>>,
    evidence: Grounds,
    because: Option<SignalId>,
    remedies: &'a [Remedy],
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
enum DetailObject<'a> {
    Fault(&'a Fault),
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
            actor: exit.death.actor.as_ref(),
            instigator: instigator.map(|instigator| &instigator.process),
            lineage: instigator.map_or(&[], |instigator| &instigator.lineage),
            login: instigator.and_then(|instigator| instigator.login.as_ref()),
            aimed_at: exit.death.aimed_at,
            detail: match &exit.death.detail {
                Some(Detail::Fault(fault)) => Some(DetailObject::Fault(fault)),
                _ => None,
            },
            evidence: (&exit.death.cause).into(),
            because: exit.because,
            remedies: &exit.remedies,
        }
    }
}
