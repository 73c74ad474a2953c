//! The `answer` and `coverage` lines.

use std::io;

use serde::Serialize;

use super::outline::Reply;
use crate::{
    analysis::{Aim, Remedy, answers::Topic},
    history::{Answer, Coverage, Grounds, Person, Profile},
    report::{Report, json::Json, words},
    signal::Signal,
    trace::{Header, Status},
};

#[derive(Serialize)]
#[serde(tag = "type", rename = "answer")]
struct AnswerLine<'a> {
    process: &'a Profile,
    state: &'static str,
    cause: &'a str,
    actor: Option<&'a Profile>,
    instigator: Option<&'a Profile>,
    lineage: &'a [Profile],
    login: Option<&'a Person>,
    aimed_at: Option<Aim>,
    evidence: &'a Grounds,
    summary: &'a str,
    when: Option<String>,
    code: Option<u8>,
    signal: Option<Signal>,
    repeats: u64,
    chain: Vec<String>,
    notes: Vec<String>,
    remedies: &'a [Remedy],
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "coverage")]
struct CoverageLine<'a> {
    from: Option<String>,
    until: Option<String>,
    gaps: Vec<GapField<'a>>,
    omitted: u64,
    system_log: &'a [String],
}

#[derive(Serialize)]
struct GapField<'a> {
    from: String,
    until: String,
    reason: &'a str,
}

pub fn write(reply: &Reply, header: &Header) -> io::Result<()> {
    let mut json = Json::start(header)?;
    for answer in reply.jobs.iter().flatten() {
        json.write(&answer_line(answer))?;
    }
    for line in reply.logged.json_lines() {
        json.write(&line)?;
    }
    json.write(&coverage_line(&reply.coverage, &reply.logged.notes))?;
    json.finish()
}

fn answer_line(answer: &Answer) -> AnswerLine<'_> {
    let behind = answer.behind.as_ref();
    let when = match answer.label.topic {
        Topic::End => answer.status.map(|_| answer.label.time),
        Topic::Survival | Topic::AtWork => None,
        _ => answer.chain.iter().rev().find_map(|point| point.when),
    };
    AnswerLine {
        process: &answer.process,
        state: match answer.label.topic {
            Topic::End => "dead",
            Topic::Stop => "stopped",
            _ => "running",
        },
        cause: &answer.cause,
        actor: answer.actor.as_ref(),
        instigator: behind.map(|behind| &behind.instigator),
        lineage: behind.map_or(&[], |behind| &behind.lineage),
        login: behind.and_then(|behind| behind.login.as_ref()),
        aimed_at: answer.aimed_at,
        evidence: &answer.evidence,
        summary: &answer.summary,
        when: when.map(|when| when.rfc3339()),
        code: answer.status.and_then(Status::code),
        signal: answer.signal,
        repeats: answer.label.repeats(),
        chain: answer.chain.iter().map(|point| point.text.clone() + words::caveat(point.basis)).collect(),
        notes: words::all_notes(answer),
        remedies: &answer.remedies,
    }
}

fn coverage_line<'a>(coverage: &'a Coverage, system_log: &'a [String]) -> CoverageLine<'a> {
    let mut gaps = Vec::new();
    for gap in &coverage.gaps {
        gaps.push(GapField { from: gap.period.from.rfc3339(), until: gap.period.until.rfc3339(), reason: &gap.reason });
    }
    CoverageLine {
        from: coverage.period.map(|period| period.from.rfc3339()),
        until: coverage.period.map(|period| period.until.rfc3339()),
        gaps,
        omitted: coverage.omitted,
        system_log,
    }
}
