//! All that a question has found out about one process.

use crate::{
    analysis::{
        Cause, FindingKind, Judged, Outcome, Remedy, Sent, Who,
        account::{Account, Condition, Topic, Weight},
        living::{Living, Recalled, Sign},
        windows::{REACTION, STOP_TIMEOUT},
    },
    history::Answer,
    trace::{Moment, Pid, Time},
};

/// What was stored about a process before its end.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Life {
    /// The last on each topic but events, the oldest first.
    pub states: Vec<Answer>,
    /// What it lived through, in time order. Alike events are one, with a count.
    pub events: Vec<Answer>,
    /// How many more events there were, for which there was no room.
    pub unlisted: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    pub answer: Answer,
    pub life: Life,
    /// For a process that is alive on this machine.
    pub now: Option<Now>,
    pub unended: Option<Unended>,
    /// The pid that was asked for, where that is one of the earlier deaths that the answer counts.
    pub counted_pid: Option<Pid>,
    /// The answer stands for all the children that their own parent ended.
    pub is_crowd: bool,
}

/// What /proc shows.
#[derive(Clone, Debug, PartialEq)]
pub struct Now {
    pub process: Who,
    pub signs: Vec<Sign>,
    pub findings: Vec<Judged<FindingKind>>,
    pub remedies: Vec<Remedy>,
    pub needs_attention: bool,
    pub has_outlived_sigterm: bool,
    /// The answer is a stored stop, which /proc can neither confirm nor deny.
    pub is_guess: bool,
    pub usage: Option<Usage>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usage {
    pub age: Time,
    pub cpu: Time,
}

/// The process was stored as alive, is not alive here, and has no stored end.
#[derive(Clone, Debug, PartialEq)]
pub enum Unended {
    Vanished,
    WentDown,
    /// The source is from this other host.
    Elsewhere(String),
}

impl Life {
    /// The answers that may say more about a living process than /proc does, the oldest first.
    pub fn recollections(&self) -> Vec<&Answer> {
        let requests = self.events.iter().filter(|event| event.account().is_some_and(Account::is_refused_request));
        let mut all: Vec<&Answer> = self.states.iter().chain(requests).collect();
        all.sort_by_key(|answer| answer.label.time);
        all
    }

    pub fn recalled(&self) -> Vec<Recalled> {
        let recall = |answer: &Answer| Recalled {
            topic: if answer.label.topic == Topic::Event { Topic::Request } else { answer.label.topic },
            weight: answer.label.weight,
            signal: answer.signal(),
            is_decided: answer.is_decided(),
        };
        self.recollections().into_iter().map(recall).collect()
    }
}

impl Match {
    pub fn new(answer: Answer, life: Life) -> Self {
        Self { answer, life, now: None, unended: None, counted_pid: None, is_crowd: false }
    }

    /// `living` has chosen among the [recollections](Life::recollections) of `life`.
    pub fn living(living: Living, life: Life, now: Moment, boot: &str) -> Self {
        let Living { account, recalled, signs, findings, remedies, needs_attention, has_outlived_sigterm } = living;
        let process = account.process.clone();
        let is_guess = recalled.is_some() && account.topic() == Topic::Stop && account.signal().is_none();
        let mut answer = match recalled {
            Some(index) => life.recollections()[index].clone(),
            None => Answer::new(account, now, boot),
        };
        // The event has the count.
        answer.label.earlier = 0;
        answer.label.first = None;
        let now =
            Now { process, signs, findings, remedies, needs_attention, has_outlived_sigterm, is_guess, usage: None };
        Self { now: Some(now), ..Self::new(answer, life) }
    }

    pub fn is_dead(&self) -> bool {
        self.answer.is_dead()
    }

    pub fn has_vanished(&self) -> bool {
        matches!(self.unended, Some(Unended::Vanished | Unended::WentDown))
    }

    /// How long it ran, or has run.
    pub fn age(&self) -> Option<Time> {
        match &self.now {
            Some(now) => now.usage.map(|usage| usage.age),
            None => self.answer.account()?.age,
        }
    }

    /// The script that it began as, unless it still goes by that name. /proc does not show that.
    pub fn started_as(&self) -> Option<&str> {
        let stored = [&self.answer].into_iter().chain(&self.life.states).chain(&self.life.events);
        let process =
            stored.filter_map(|answer| Some(&answer.account()?.process)).find(|it| it.started_as().is_some())?;
        process.started_as().filter(|script| !process.is_fork && *script != process.name())
    }

    pub fn needs_attention(&self) -> bool {
        self.now.as_ref().is_some_and(|now| now.needs_attention)
    }

    /// Whether it died, other than in the ordinary course of things.
    pub fn is_casualty(&self) -> bool {
        self.is_dead() && self.answer.label.weight > Weight::Routine
    }

    /// What it lived through, without what the steps of its own answer tell and without findings.
    pub fn events(&self) -> impl DoubleEndedIterator<Item = &Answer> {
        self.life.events.iter().filter(|event| {
            let is_finding = event.account().is_some_and(|account| matches!(account.condition, Condition::Found(_)));
            !is_finding && !self.tells_of(event)
        })
    }

    fn tells_of(&self, event: &Answer) -> bool {
        if self.has_vanished() {
            return false;
        }
        if event.label.topic == Topic::Survival {
            return self.answer.label.topic == Topic::Survival;
        }
        if event.label.earlier > 0 || self.answer.label.topic == Topic::Event {
            return false;
        }
        let steps = self.answer.account().into_iter().flat_map(Account::steps);
        steps.map(|step| self.answer.moment(step.time)).any(|time| time == event.label.time)
    }

    /// The last signal or close that it lived through.
    pub fn last_blow(&self) -> Option<&Answer> {
        self.events().rfind(|event| {
            let is_blow =
                |account: &Account| matches!(account.condition, Condition::Signalled(..) | Condition::Survived(_));
            event.account().is_some_and(is_blow)
        })
    }

    /// For a death: what came before it, if that is recent or grave enough for the headline.
    pub fn prelude(&self) -> Option<&Answer> {
        let death = self.answer.account()?;
        // A chain that began before the event has the better claim.
        let began = self.answer.origin().unwrap_or(self.answer.label.time);
        let is_prelude = |event: &&Answer| {
            let Some(account) = event.account() else { return false };
            let is_recent = self.answer.label.time.since(event.label.time) <= STOP_TIMEOUT;
            let is_resize = account.sent().is_some_and(|sent| sent.cause().value == Cause::WindowResize);
            let is_unexplained = death.chain.is_none();
            match &account.condition {
                Condition::Signalled(outcome, _) if is_resize => {
                    is_unexplained && is_recent && *outcome == Outcome::Handled
                }
                // Beside a cause, only a request to end or a signal of a moment before is worth the room.
                Condition::Signalled(outcome, _) if !is_unexplained => {
                    let is_close = self.answer.label.time.since(event.label.time) <= REACTION;
                    (is_recent && account.sent().is_some_and(Sent::asks_to_end))
                        || (is_close && *outcome == Outcome::Handled)
                }
                Condition::Signalled(..) => is_recent || event.label.weight > Weight::Routine,
                Condition::Survived(_) => is_unexplained && death.is_failure(),
                Condition::ChildEnded => is_unexplained && is_recent && account.is_death_of_child_by_signal(),
                _ => false,
            }
        };
        self.events().rev().filter(|event| event.label.time <= began).find(is_prelude)
    }

    /// Those that were stored, and those that /proc shows. Each kind is there once.
    pub fn findings(&self) -> Vec<Judged<FindingKind>> {
        let stored = self.life.events.iter().filter_map(|event| match event.account()?.condition {
            Condition::Found(finding) => Some(finding),
            _ => None,
        });
        // What a living process has open now is known better than what it once had.
        let holds =
            |finding: &Judged<FindingKind>| self.now.is_none() || finding.value != FindingKind::DeadTerminalOpen;
        let mut all: Vec<Judged<FindingKind>> = Vec::new();
        for finding in stored.filter(holds).chain(self.now.iter().flat_map(|now| now.findings.iter().copied())) {
            if all.iter().all(|known| known.value != finding.value) {
                all.push(finding);
            }
        }
        all
    }

    /// When something last happened to it. `None` for a process that is alive and well.
    pub fn happened(&self) -> Option<Moment> {
        if self.needs_attention() {
            return Some(Moment::FOR_EVER);
        }
        if self.now.is_none() {
            return Some(self.answer.label.time);
        }
        let is_news = |event: &&Answer| event.account().is_none_or(|it| it.condition != Condition::ParentEnded);
        self.life.events.iter().filter(is_news).map(|event| event.label.time).max()
    }
}
