//! JSON Lines. docs/schema.json describes them.

pub mod coverage;
pub mod detail;
pub mod event;
mod exit;
mod fate;
mod process;

use std::io::{self, Write};

use serde::Serialize;

use super::{Output, Report, output, words};
use crate::{
    analysis::{
        Basis, Cause, ClosedSession, EpisodeId, EpisodeRecord, Finding, FindingKind, How, Login, Lost, Origin, Outcome,
        Reason, Record, Remedy, Risk, SignalId, Who,
        session::{Member, Session},
    },
    arch::Arch,
    checks::{Check, Summary},
    printable,
    signal::Signal,
    trace::{Header, Moment, Repeats, Scene, Time},
};

/// Raised only by a change that an existing reader could not ignore.
const FORMAT: u32 = 1;
/// journald splits a line of over 48 KiB. The rest of an `episode` line is short.
const MAX_SESSIONS_BYTES: usize = 40_000;
const USUAL_LINE_BYTES: usize = 4096;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
pub enum Line<'a> {
    Header {
        format: u32,
        version: &'a str,
        kernel: &'a str,
        arch: Arch,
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
        instigator: Option<&'a Who>,
        lineage: &'a [Who],
        login: Option<&'a Login>,
        because: Option<SignalId>,
        evidence: Evidence,
    },
    Exit(exit::ExitLine<'a>),
    Survivor {
        time: Time,
        episode: EpisodeId,
        process: &'a Who,
        reason: Reason,
        basis: Basis,
        detail: &'a str,
        advice: String,
        stopped_at: Option<&'a Who>,
        because: Option<SignalId>,
        risks: &'a [Risk],
        remedies: &'a [Remedy],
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
    Fate(fate::FateLine<'a>),
    /// Those of an episode's sessions that do not fit into its own line.
    Sessions {
        episode: EpisodeId,
        sessions: &'a [ClosedSession],
    },
    Lost(&'a Lost),
    Clock {
        time: Time,
        start: String,
    },
    Repeats(&'a Repeats),
    Folded(&'a super::folding::Folded),
    Episode(&'a EpisodeRecord),
    Scene(&'a Scene),
    Check(&'a Check),
    Summary(&'a Summary),
    Session(&'a Session),
    Forecast {
        #[serde(flatten)]
        member: &'a Member,
        detail: &'a str,
        unless: Option<&'a str>,
    },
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
            detail: words::clue(finding.kind.evidence),
            advice: words::finding_advice(finding.kind.value),
        }
    }
}

impl<'a> From<&'a Member> for Line<'a> {
    fn from(member: &'a Member) -> Self {
        Self::Forecast { member, detail: words::clue(member.detail), unless: member.unless.map(words::clue) }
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
                instigator: signal.behind.as_ref().map(|behind| &behind.process),
                lineage: signal.behind.as_ref().map_or(&[], |behind| &behind.lineage),
                login: signal.behind.as_ref().and_then(|behind| behind.login.as_ref()),
                because: signal.because,
                evidence: Evidence {
                    basis: signal.basis(),
                    cause: words::clue(signal.cause.evidence),
                    outcome: words::clue(signal.outcome.evidence),
                },
            },
            Record::Exit(exit) => Self::Exit(exit.into()),
            Record::Survivor(survivor) => Self::Survivor {
                time: survivor.time,
                episode: survivor.episode,
                process: &survivor.process,
                reason: survivor.reason,
                basis: survivor.why.basis(),
                detail: words::why(survivor.why),
                advice: words::safety(&survivor.risks),
                risks: &survivor.risks,
                remedies: &survivor.remedies,
                stopped_at: survivor.stopped_at.as_ref(),
                because: survivor.because,
            },
            Record::Fate(fate) => Self::Fate(fate.into()),
            Record::Clock(step) => Self::Clock { time: step.time, start: words::wall_clock(step.start, 0) },
            Record::Repeats(repeats) => Self::Repeats(repeats),
            Record::Finding(finding) => finding.into(),
            Record::Lost(lost) => Self::Lost(lost),
            Record::Episode(episode) => Self::Episode(episode),
            Record::Scene(scene) => Self::Scene(scene),
        }
    }
}

impl Line<'_> {
    fn time(&self) -> Option<Time> {
        match self {
            Self::Signal { time, .. }
            | Self::Survivor { time, .. }
            | Self::Finding { time, .. }
            | Self::Clock { time, .. } => Some(*time),
            Self::Exit(exit) => Some(exit.time),
            Self::Lost(lost) => Some(lost.time),
            Self::Repeats(repeats) => Some(repeats.time),
            Self::Folded(folded) => Some(folded.time),
            Self::Episode(episode) => Some(episode.time),
            Self::Header { .. }
            | Self::Fate(_)
            | Self::Sessions { .. }
            | Self::Scene(_)
            | Self::Check(_)
            | Self::Summary(_)
            | Self::Session(_)
            | Self::Forecast { .. }
            | Self::Scenario { .. }
            | Self::Requirement { .. } => None,
        }
    }
}

/// A line that has a `time`, with that time by the wall clock.
#[derive(Serialize)]
struct Dated<'a> {
    #[serde(flatten)]
    line: &'a Line<'a>,
    when: String,
}

pub struct Json {
    output: Output,
    /// When time 0 was.
    start: Moment,
}

impl Json {
    /// Writes and flushes the header, for which scripts wait.
    pub fn start(header: &Header) -> io::Result<Self> {
        let mut json = Self { output: output(), start: Moment(header.start) };
        json.write(&Line::Header {
            format: FORMAT,
            version: &header.version,
            kernel: &header.kernel,
            arch: header.arch,
            host: &header.host,
            boot_id: &header.boot_id,
            start: words::wall_clock(header.start, 0),
            signals: &header.signals,
        })?;
        json.flush()?;
        Ok(json)
    }

    pub fn write(&mut self, line: &impl Serialize) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(USUAL_LINE_BYTES);
        serde_json::to_writer(&mut bytes, line)?;
        let text = String::from_utf8(bytes).map_err(io::Error::other)?;
        self.output.write_all(printable::json(text).as_bytes())?;
        self.output.write_all(b"\n")
    }

    /// For a line that may have a `time`.
    pub fn write_dated(&mut self, line: &Line) -> io::Result<()> {
        match line.time() {
            Some(time) => self.write(&Dated { line, when: self.start.plus(time).rfc3339() }),
            None => self.write(line),
        }
    }
}

/// If they are too many for one line: where the last lineful of them begins.
fn overflow(sessions: &[ClosedSession]) -> Option<usize> {
    let mut bytes = 0;
    let too_many = sessions.iter().rposition(|session| {
        bytes += serde_json::to_string(session).map_or(0, |text| text.len() + 1);
        bytes > MAX_SESSIONS_BYTES
    })?;
    Some(too_many + 1).filter(|&start| start < sessions.len())
}

impl Report for Json {
    fn record(&mut self, mut record: Record) -> io::Result<()> {
        if let Record::Episode(episode) = &mut record {
            while let Some(fitting) = overflow(&episode.sessions) {
                self.write(&Line::Sessions { episode: episode.id, sessions: &episode.sessions[fitting..] })?;
                episode.sessions.truncate(fitting);
            }
        }
        if let Record::Clock(step) = &record {
            self.start = Moment(step.start);
        }
        self.write_dated(&Line::from(&record))
    }

    fn folded(&mut self, folded: &super::folding::Folded) -> io::Result<()> {
        self.write_dated(&Line::Folded(folded))
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        checks.iter().try_for_each(|check| self.write(&Line::Check(check)))
    }

    fn summary(&mut self, summary: &Summary) -> io::Result<()> {
        self.write(&Line::Summary(summary))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
