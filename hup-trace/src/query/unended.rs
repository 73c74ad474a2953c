//! The processes that were stored as alive, are not alive here, and have no stored end.

use foldhash::HashMap;
use smol_str::SmolStr;

use super::{Life, Match, ProcessKey, Unended};
use crate::{
    analysis::account::{Topic, Weight},
    history::{Answer, Break, Period, Span},
    trace::Moment,
};

/// The machine that the question is asked on.
pub struct Here<'a> {
    pub boot: &'a str,
    /// The boots of the sources that were another machine's, with its name.
    pub foreign_boots: HashMap<SmolStr, String>,
    pub now: Moment,
}

pub fn matches(stored: HashMap<ProcessKey, Life>, asked: Period, spans: &[Span], here: &Here) -> Vec<Match> {
    let mut all = Vec::new();
    for ((boot, _), life) in stored {
        let known = || life.states.iter().chain(&life.events);
        let Some(last) = known().max_by_key(|answer| answer.label.time) else { continue };
        let seen = last.label.time;
        let span = last_span_that_saw(&boot, seen, spans);
        let seen = span.map(|span| span.until).filter(|&until| until != Moment::FOR_EVER).unwrap_or(seen).max(seen);
        let watched_again = spans.iter().map(|span| span.from).filter(|&from| from > seen).min();
        let ended_in_period = seen <= asked.until && watched_again.unwrap_or(here.now) >= asked.from;
        if !ended_in_period && life.events.is_empty() {
            continue;
        }
        let (answer, unended) = match here.foreign_boots.get(&boot) {
            Some(host) => (most_telling(&life).unwrap_or(last).clone(), Unended::Elsewhere(host.clone())),
            None if boot != here.boot && span.is_some_and(|span| ended_with_its_boot(span, spans)) => {
                (ended(last, seen, Weight::Killed), Unended::WentDown)
            }
            None => (ended(last, seen, Weight::Routine), Unended::Vanished),
        };
        all.push(Match { unended: Some(unended), ..Match::new(answer, life) });
    }
    all
}

/// A stop tells only if nothing came after it.
fn most_telling(life: &Life) -> Option<&Answer> {
    let all = life.recollections();
    let last = *all.last()?;
    let telling = all.into_iter().rfind(|answer| !matches!(answer.label.topic, Topic::AtWork | Topic::Stop));
    Some(if last.label.topic == Topic::Stop { last } else { telling.unwrap_or(last) })
}

fn ended(last: &Answer, seen: Moment, weight: Weight) -> Answer {
    let mut answer = last.clone();
    answer.label.topic = Topic::End;
    answer.label.weight = weight;
    answer.label.time = seen;
    answer.label.earlier = 0;
    answer.label.first = None;
    answer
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
