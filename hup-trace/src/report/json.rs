//! JSON Lines. docs/schema.json describes them.

use std::io::{self, Write};

use serde::Serialize;

use super::{Output, Report, output, words};
use crate::{
    analysis::{
        Basis, Cause, EpisodeId, EpisodeRecord, Fate, Finding, FindingKind, How, Lost, Origin, Outcome, Reason, Record,
        SignalId, Who, Why,
        forecast::{Member, Session},
    },
    scenario::{Check, Summary},
    signal::Signal,
    trace::{Header, Scene, Status, Time},
};

/// Raised only by a change that an existing reader could not ignore.
const FORMAT: u32 = 1;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum Line<'a> {
    Header {
        format: u32,
        version: &'a str,
        kernel: &'a str,
        host: &'a str,
        boot_id: &'a str,
        start: String,
        signals: &'a [Signal],
    },
    Signal {
        id: SignalId,
        time: Time,
        episode: EpisodeId,
        signal: Signal,
        origin: Origin,
        cause: Cause,
        #[serde(skip_serializing_if = "Option::is_none")]
        how: Option<How>,
        #[serde(skip_serializing_if = "Option::is_none")]
        via: Option<&'a str>,
        actor: Option<&'a Who>,
        target: &'a Who,
        outcome: Outcome,
        because: Option<SignalId>,
        evidence: Evidence,
    },
    Exit {
        time: Time,
        episode: EpisodeId,
        process: &'a Who,
        code: Option<u8>,
        signal: Option<Signal>,
        because: Option<SignalId>,
    },
    Survivor {
        time: Time,
        episode: EpisodeId,
        process: &'a Who,
        reason: Reason,
        basis: Basis,
        detail: &'a str,
        advice: Option<&'a str>,
        stopped_at: Option<&'a Who>,
        because: Option<SignalId>,
    },
    Finding {
        time: Time,
        episode: Option<EpisodeId>,
        kind: FindingKind,
        process: &'a Who,
        basis: Basis,
        detail: &'a str,
        advice: &'a str,
    },
    Fate {
        process: &'a Who,
        fate: Fate,
        code: Option<u8>,
        signal: Option<Signal>,
        reason: Option<Reason>,
        because: Option<SignalId>,
        advice: Option<&'a str>,
    },
    Lost(&'a Lost),
    Episode(&'a EpisodeRecord),
    Scene(&'a Scene),
    Check(&'a Check),
    Summary(&'a Summary),
    Session(&'a Session),
    Forecast(&'a Member),
    Scenario {
        name: &'a str,
        title: &'a str,
    },
    Requirement {
        name: &'a str,
        met: bool,
        detail: &'a str,
        remedy: Option<&'a str>,
    },
}

#[derive(Serialize)]
pub struct Evidence {
    basis: Basis,
    cause: &'static str,
    outcome: &'static str,
}

impl<'a> From<&'a Finding> for Line<'a> {
    fn from(finding: &'a Finding) -> Self {
        Self::Finding {
            time: finding.time,
            episode: finding.episode,
            kind: finding.kind.value,
            process: &finding.process,
            basis: finding.kind.basis,
            detail: finding.kind.evidence,
            advice: words::finding_advice(finding.kind.value),
        }
    }
}

impl<'a> From<&'a Record> for Line<'a> {
    fn from(record: &'a Record) -> Self {
        match record {
            Record::Signal(signal) => Self::Signal {
                id: signal.id,
                time: signal.time,
                episode: signal.episode,
                signal: signal.signal,
                origin: signal.origin,
                cause: signal.cause.value,
                how: signal.how,
                via: signal.via,
                actor: signal.actor.as_ref(),
                target: &signal.target,
                outcome: signal.outcome.value,
                because: signal.because,
                evidence: Evidence {
                    basis: signal.basis(),
                    cause: signal.cause.evidence,
                    outcome: signal.outcome.evidence,
                },
            },
            Record::Exit(exit) => Self::Exit {
                time: exit.time,
                episode: exit.episode,
                process: &exit.process,
                code: exit.status.code(),
                signal: exit.status.signal(),
                because: exit.because,
            },
            Record::Survivor(survivor) => Self::Survivor {
                time: survivor.time,
                episode: survivor.episode,
                process: &survivor.process,
                reason: survivor.reason,
                basis: survivor.why.basis(),
                detail: words::why(survivor.why),
                advice: words::survival_advice(survivor.why, &survivor.process),
                stopped_at: survivor.stopped_at.as_ref(),
                because: survivor.because,
            },
            Record::Fate(fate) => Self::Fate {
                process: &fate.process,
                fate: fate.fate,
                code: fate.status.and_then(Status::code),
                signal: fate.status.and_then(Status::signal),
                reason: fate.why.map(Why::reason),
                because: fate.because,
                advice: words::fate_advice(fate),
            },
            Record::Finding(finding) => finding.into(),
            Record::Lost(lost) => Self::Lost(lost),
            Record::Episode(episode) => Self::Episode(episode),
            Record::Scene(scene) => Self::Scene(scene),
        }
    }
}

pub struct Json(Output);

impl Json {
    /// Writes and flushes the header, for which scripts wait.
    pub fn start(header: &Header) -> io::Result<Self> {
        let mut json = Self(output());
        json.write(&Line::Header {
            format: FORMAT,
            version: &header.version,
            kernel: &header.kernel,
            host: &header.host,
            boot_id: &header.boot_id,
            start: words::wall_clock(header.start, 0),
            signals: &header.signals,
        })?;
        json.flush()?;
        Ok(json)
    }

    pub fn write(&mut self, line: &Line) -> io::Result<()> {
        serde_json::to_writer(&mut self.0, line)?;
        self.0.write_all(b"\n")
    }
}

impl Report for Json {
    fn record(&mut self, record: Record) -> io::Result<()> {
        self.write(&Line::from(&record))
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        checks.iter().try_for_each(|check| self.write(&Line::Check(check)))
    }

    fn summary(&mut self, summary: &Summary) -> io::Result<()> {
        self.write(&Line::Summary(summary))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
