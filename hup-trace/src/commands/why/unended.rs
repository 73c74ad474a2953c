//! The processes that were stored as alive, are not alive here, and have no stored end.

use foldhash::HashMap;

use super::{
    living::Machine,
    matches::{ProcessKey, Query},
    sources::Sources,
};
use crate::{
    analysis::answers::Topic,
    history::{Answer, Break, Span},
    report::words,
    trace::Moment,
};

pub fn answers(
    stored: &HashMap<ProcessKey, Vec<Answer>>,
    query: &Query,
    machine: &Machine,
    sources: &Sources,
) -> Vec<Answer> {
    let living = machine.identities_of(None);
    let mut answers = Vec::new();
    for ((boot, pid, start), all) in stored {
        let Some(last) = all.last() else { continue };
        if query.subject.is_none() || (boot == machine.boot() && living.contains(&(*pid, *start))) {
            continue;
        }
        let seen = all.iter().map(|answer| answer.label.time).max().unwrap_or(last.label.time);
        let span = sources.spans.iter().find(|span| span.boot == *boot && span.until >= seen);
        let seen = span.map_or(seen, |span| if span.until == Moment::FOR_EVER { seen } else { span.until });
        let watched_again = sources.spans.iter().map(|span| span.from).filter(|&from| from > seen).min();
        if seen > query.period.until || watched_again.unwrap_or(Moment::now()) < query.period.from {
            continue;
        }
        answers.push(if !machine.had_boot(boot, sources) {
            let telling = all.iter().rfind(|answer| !matches!(answer.label.topic, Topic::AtWork | Topic::Stop));
            let latest = if last.label.topic == Topic::Stop { last } else { telling.unwrap_or(last) };
            words::as_of_elsewhere(latest, &sources.hosts[boot])
        } else if boot != machine.boot() && span.is_some_and(|span| ended_with_its_boot(span, &sources.spans)) {
            words::went_down(last, seen)
        } else {
            words::vanished(last, seen)
        });
    }
    answers
}

/// Its watcher neither said goodbye nor was started again, as it would have been had the machine stayed up.
fn ended_with_its_boot(span: &Span, all: &[Span]) -> bool {
    let is_last = all.iter().all(|other| other.boot != span.boot || other.number <= span.number);
    is_last && span.supervised && span.ended_by == Break::Untold
}
