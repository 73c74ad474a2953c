//! The `answer` lines.

use std::io;

use serde::Serialize;
use serde_json::Value;

use super::Reply;
use crate::{
    analysis::{Aim, Basis, FindingKind, Login, account::Topic},
    history::{Grounds, Profile, Worded, WordedRemedy},
    query::Match,
    report::{
        Report,
        json::{Json, coverage::CoverageLine, detail::detail, event::EventField},
        words::{self, Extent},
    },
    signal::Signal,
    trace::{Header, Status, Time},
};

#[derive(Serialize)]
#[serde(tag = "type", rename = "answer")]
struct AnswerLine<'a> {
    process: &'a Profile,
    state: &'static str,
    cause: &'a str,
    detail: Option<Value>,
    actor: Option<&'a Profile>,
    instigator: Option<&'a Profile>,
    lineage: &'a [Profile],
    login: Option<&'a Login>,
    aimed_at: Option<Aim>,
    evidence: &'a Grounds,
    summary: &'a str,
    when: Option<String>,
    ran_for: Option<Time>,
    code: Option<u8>,
    signal: Option<Signal>,
    repeats: u64,
    chain: Vec<String>,
    steps: Vec<EventField>,
    events: Vec<EventField>,
    findings: Vec<FindingField>,
    notes: &'a [String],
    remedies: &'a [WordedRemedy],
}

#[derive(Serialize)]
struct FindingField {
    kind: FindingKind,
    basis: Basis,
    detail: &'static str,
    advice: &'static str,
}

pub fn write(reply: &Reply, header: &Header) -> io::Result<()> {
    let mut json = Json::start(header)?;
    for found in reply.jobs.iter().flat_map(|job| &job.members) {
        json.write(&answer_line(found, &words::answer(found, Extent::Whole)))?;
    }
    for logged in reply.logged.answers.iter().chain(&reply.logged.possibilities) {
        json.write(&super::logged::json_line(logged))?;
    }
    json.write(&CoverageLine::new(&reply.coverage, reply.omitted, &words::logged_notes(&reply.logged)))?;
    json.finish()
}

fn answer_line<'a>(found: &Match, answer: &'a Worded) -> AnswerLine<'a> {
    let label = &found.answer.label;
    let behind = answer.behind.as_ref();
    let when = match label.topic {
        Topic::End => answer.status.map(|_| label.time),
        Topic::Survival | Topic::AtWork => None,
        Topic::Event => Some(label.time),
        Topic::Stop | Topic::Orphaning | Topic::Request => answer.chain.iter().rev().find_map(|point| point.when),
    };
    // What is stored of a process that has vanished does not explain that.
    let explanation = Some(&found.answer).filter(|_| !found.has_vanished());
    let findings = found.findings().into_iter().map(|finding| FindingField {
        kind: finding.value,
        basis: finding.basis,
        detail: words::clue(finding.evidence),
        advice: words::finding_advice(finding.value),
    });
    AnswerLine {
        process: &answer.process,
        state: match label.topic {
            Topic::End => "dead",
            Topic::Stop => "stopped",
            Topic::Event | Topic::Survival | Topic::Orphaning | Topic::Request | Topic::AtWork => "running",
        },
        cause: &answer.cause,
        detail: explanation.and_then(|answer| answer.account()?.detail()).as_ref().map(detail),
        actor: answer.actor.as_ref(),
        instigator: behind.map(|behind| &behind.instigator),
        lineage: behind.map_or(&[], |behind| &behind.lineage),
        login: behind.and_then(|behind| behind.login.as_ref()),
        aimed_at: answer.aimed_at,
        evidence: &answer.evidence,
        summary: &answer.summary,
        when: when.map(|when| when.rfc3339()),
        ran_for: found.age(),
        code: answer.status.and_then(Status::code),
        signal: answer.signal,
        repeats: label.repeats(),
        chain: answer.chain.iter().map(|point| point.text.clone() + words::caveat(point.basis)).collect(),
        steps: explanation.map(EventField::steps_of).unwrap_or_default(),
        events: found.events().map(EventField::from).collect(),
        findings: findings.collect(),
        notes: &answer.notes,
        remedies: &answer.remedies,
    }
}
