//! An event: a line of `log`, and an item of an answer's `steps` and `events`.

use serde::Serialize;
use serde_json::Value;

use super::detail::detail;
use crate::{
    analysis::{
        Basis, Event, Instigator, Login, Outcome, Party, Step,
        account::{Account, Condition, Label, Topic},
    },
    history::{Answer, Body, Profile, Worded},
    report::words,
    signal::Signal,
    trace::{Moment, Status},
};

#[derive(Serialize)]
#[serde(tag = "type", rename = "event")]
pub struct EventLine {
    #[serde(flatten)]
    event: EventField,
    summary: String,
}

#[derive(Serialize)]
pub struct EventField {
    kind: &'static str,
    when: String,
    count: u64,
    first: String,
    basis: Basis,
    target: Profile,
    actor: Option<Profile>,
    instigator: Option<Profile>,
    lineage: Vec<Profile>,
    login: Option<Login>,
    signal: Option<Signal>,
    outcome: Option<Outcome>,
    cause: Option<String>,
    code: Option<u8>,
    detail: Option<Value>,
}

impl From<&Answer> for EventLine {
    fn from(event: &Answer) -> Self {
        Self { event: event.into(), summary: words::event_in_a_line(event) }
    }
}

impl From<&Answer> for EventField {
    fn from(event: &Answer) -> Self {
        let label = &event.label;
        let one = match &event.body {
            Body::Account(account) => Self::of_account(account, label.time),
            Body::Worded(worded) => Self::of_worded(worded, label),
        };
        Self { count: label.repeats(), first: label.began().rfc3339(), ..one }
    }
}

impl EventField {
    fn new(kind: &'static str, when: Moment, target: Profile) -> Self {
        Self {
            kind,
            when: when.rfc3339(),
            count: 1,
            first: when.rfc3339(),
            basis: Basis::Observed,
            target,
            actor: None,
            instigator: None,
            lineage: Vec::new(),
            login: None,
            signal: None,
            outcome: None,
            cause: None,
            code: None,
            detail: None,
        }
    }

    /// The steps that led to an answer, the earliest first, and then its death.
    pub fn steps_of(answer: &Answer) -> Vec<Self> {
        let Some(account) = answer.account() else { return Vec::new() };
        let mut all = Vec::new();
        for step in account.steps() {
            let outcome = account.outcome_of(step);
            all.push(Self { outcome, ..Self::of_step(step, answer.moment(step.time)) });
        }
        if answer.is_dead() {
            all.push(Self::of_account(account, answer.label.time));
        }
        all
    }

    fn of_step(step: &Step, when: Moment) -> Self {
        let mut event = Self::new("end", when, profile(step.subject())).set_off_by(step.instigator.as_deref());
        match &step.event {
            Event::Signal(sent) => {
                event.kind = if sent.how.is_some() { "close" } else { "signal" };
                event.basis = sent.cause().basis;
                event.actor = sent.actor.as_deref().map(profile);
                event.signal = Some(sent.signal);
                event.cause = Some(sent.cause().value.to_string());
                event.detail = sent.detail.as_ref().map(detail);
                event
            }
            Event::Exit { status, cause, actor, .. } => {
                event.actor = actor.as_deref().map(profile);
                event.cause = Some(cause.to_string());
                event.detail = step.detail().map(detail);
                event.ended_with(*status)
            }
        }
    }

    fn of_account(account: &Account, when: Moment) -> Self {
        let verdict = account.verdict();
        let plain = |kind| Self {
            basis: verdict.basis,
            actor: account.actor.as_deref().map(profile),
            signal: account.signal(),
            cause: Some(verdict.value.to_string()),
            detail: account.detail().as_ref().map(detail),
            ..Self::new(kind, when, profile(&account.process)).set_off_by(account.instigator())
        };
        // The rest of such an event is that of its last step.
        let like_step = |kind| match account.chain.as_deref() {
            Some(step) => {
                let Self { target, actor, .. } = plain(kind);
                Self { kind, target, actor, ..Self::of_step(step, when) }
            }
            None => plain(kind),
        };
        match account.condition {
            Condition::Dead(status, _) => plain("end").ended_with(status),
            Condition::Signalled(outcome, basis) => {
                let signal = like_step("signal");
                Self { outcome: Some(outcome), basis: signal.basis.and(basis), ..signal }
            }
            Condition::ParentEnded => like_step("parent-end"),
            Condition::ChildEnded => like_step("child-end"),
            Condition::Found(_) => plain("finding"),
            Condition::Survived(_) => plain("close"),
            Condition::Stopped(_) | Condition::Orphaned(_) | Condition::AtWork | Condition::Running(_) => {
                plain(kind_of(account.topic()))
            }
        }
    }

    fn of_worded(worded: &Worded, label: &Label) -> Self {
        let behind = worded.behind.as_ref();
        Self {
            basis: worded.evidence.basis,
            actor: worded.actor.clone(),
            instigator: behind.map(|behind| behind.instigator.clone()),
            lineage: behind.map(|behind| behind.lineage.clone()).unwrap_or_default(),
            login: behind.and_then(|behind| behind.login.clone()),
            signal: worded.signal,
            cause: Some(worded.cause.to_string()),
            code: worded.status.and_then(Status::code),
            ..Self::new(kind_of(label.topic), label.time, worded.process.clone())
        }
    }

    fn set_off_by(self, instigator: Option<&Instigator>) -> Self {
        let Some(instigator) = instigator else { return self };
        Self {
            instigator: Some(profile(&instigator.process)),
            lineage: instigator.lineage.iter().map(|ancestor| profile(ancestor)).collect(),
            login: instigator.login.clone(),
            ..self
        }
    }

    fn ended_with(self, status: Status) -> Self {
        Self { signal: status.signal(), code: status.code(), ..self }
    }
}

fn profile(process: &Party) -> Profile {
    process.into()
}

fn kind_of(topic: Topic) -> &'static str {
    match topic {
        Topic::End => "end",
        Topic::Survival => "close",
        Topic::Orphaning => "parent-end",
        Topic::Event | Topic::Stop | Topic::Request => "signal",
        Topic::AtWork => "sighting",
    }
}
