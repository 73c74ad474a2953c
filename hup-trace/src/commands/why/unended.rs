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
    if query.subject.is_none() {
        return Vec::new();
    }
    let living = machine.identities_of(None);
    let mut answers = Vec::new();
    for ((boot, pid, start), all) in stored {
        let Some(last) = all.last() else { continue };
        if boot == machine.boot() && living.contains(&(*pid, *start)) {
            continue;
        }
        let seen = all.iter().map(|answer| answer.label.time).max().unwrap_or(last.label.time);
        let span = last_span_that_saw(boot, seen, &sources.spans);
        let seen = span.map(|span| span.until).filter(|&until| until != Moment::FOR_EVER).unwrap_or(seen).max(seen);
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

/// For a process that was alive at `seen`: the span whose end is the last moment at which it is known to have been.
fn last_span_that_saw<'a>(boot: &str, seen: Moment, all: &'a [Span]) -> Option<&'a Span> {
    let spans: Vec<&Span> = all.iter().filter(|span| span.boot == boot).collect();
    let first = spans.iter().rposition(|span| span.from <= seen)?;
    // A step of the clock hides no end.
    let unbroken = spans[first..].iter().find(|span| span.ended_by != Break::ClockStepped);
    unbroken.or(spans.last()).copied()
}

/// Its watcher neither said goodbye nor was started again, as it would have been had the machine stayed up.
fn ended_with_its_boot(span: &Span, all: &[Span]) -> bool {
    let is_last = all.iter().all(|other| other.boot != span.boot || other.number <= span.number);
    is_last && span.supervised && span.ended_by == Break::Untold
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each span is its start and what ended it. The process was seen at 15.
    fn went_down(spans: &[(u64, Break)], edit: fn(&mut Span)) -> bool {
        let mut all = Vec::new();
        for (number, &(from, ended_by)) in (1..).zip(spans) {
            let from = Moment(from);
            let mut span = Span { number, from, until: from.plus(4), ended_by, supervised: true, ..Span::default() };
            edit(&mut span);
            all.push(span);
        }
        last_span_that_saw("", Moment(15), &all).is_some_and(|span| ended_with_its_boot(span, &all))
    }

    #[test]
    fn the_machine_went_down_only_if_a_service_that_watched_to_the_end_broke_off() {
        use Break::{ClockStepped, EventsLost, Stopped, Untold};
        for (spans, expected) in [
            (&[(10, Untold)][..], true),
            (&[(10, ClockStepped), (900, Untold)], true),
            (&[(900, ClockStepped), (10, Untold)], true),
            (&[(10, Stopped)], false),
            (&[(10, EventsLost), (20, Untold)], false),
            // It was killed and started again, and the process had gone by then.
            (&[(10, Untold), (20, Untold)], false),
        ] {
            assert_eq!(went_down(spans, |_| {}), expected, "{spans:?}");
        }
        assert!(!went_down(&[(10, Untold)], |span| span.supervised = false));
    }
}
