//! The analysis on real recordings, whole and damaged.

use std::collections::BTreeMap;

use proptest::{prelude::*, sample::Index};

use super::{Analysis, Cause, Fate, Lean, Outcome, Record};
use crate::{
    testing::{RECORDINGS, Sample, all_scenes, analyse, config, mutation, scenes},
    trace::{Fact, Generate, Info, Queueing, reader::Reader},
};

/// Each verdict as a word, under a key that does not depend on which other events were seen.
fn verdicts(records: &[Record]) -> BTreeMap<String, String> {
    let mut verdicts = BTreeMap::new();
    for record in records {
        match record {
            Record::Signal(signal) => {
                let key = |field| format!("{field} of {} to {} at {}", signal.signal, signal.target.comm, signal.time);
                verdicts.insert(key("origin"), signal.origin.to_string());
                verdicts.insert(key("cause"), signal.cause.value.to_string());
                verdicts.insert(key("outcome"), signal.outcome.value.to_string());
                verdicts.extend(signal.how.map(|how| (key("how"), how.to_string())));
            }
            Record::Exit(one) => {
                drop(verdicts.insert(format!("death of {}", one.process.pid), one.death.cause.value.to_string()))
            }
            Record::Survivor(one) => {
                drop(verdicts.insert(format!("reason of {}", one.process.pid), one.reason.to_string()))
            }
            Record::Finding(one) => {
                drop(verdicts.insert(format!("{} of {}", one.kind.value, one.process.pid), "found".into()))
            }
            _ => {}
        }
    }
    verdicts
}

/// The facts without the chosen events, each loss marked where the probe would mark it.
fn with_losses(facts: &[Fact], is_dropped: impl Fn(usize) -> bool) -> Vec<Fact> {
    let (mut kept, mut count) = (Vec::new(), 0);
    for (index, fact) in facts.iter().enumerate() {
        let is_event =
            matches!(fact, Fact::Generate(_) | Fact::Deliver(_) | Fact::Fork(_) | Fact::Exec(_) | Fact::Exit(_));
        if is_event && is_dropped(index) {
            count += 1;
            continue;
        }
        if let Some(time) = fact.time().filter(|_| count > 0) {
            kept.push(Fact::Lost { time, count: std::mem::take(&mut count), flood: false });
        }
        kept.push(fact.clone());
    }
    kept
}

/// The first verdict that is neither what the whole scene gives, nor `unknown`.
fn other_verdict((header, facts): &Sample, damaged: Vec<Fact>) -> Option<String> {
    let truth = verdicts(&analyse(header, facts.clone()));
    let is_other = |(key, verdict): &(String, String)| verdict != "unknown" && truth.get(key) != Some(verdict);
    let (key, verdict) = verdicts(&analyse(header, damaged)).into_iter().find(is_other)?;
    Some(format!("{key} is {verdict}, not {:?}, on {} in {:?}", truth.get(&key), header.kernel, facts[0]))
}

#[track_caller]
fn assert_no_other_verdict(scene: &Sample, is_dropped: impl Fn(usize) -> bool) {
    if let Some(wrong) = other_verdict(scene, with_losses(&scene.1, &is_dropped)) {
        let dropped: Vec<_> = scene.1.iter().enumerate().filter(|(index, _)| is_dropped(*index)).collect();
        panic!("{wrong} without {dropped:?}");
    }
}

/// Each sets a field to a value that no known kernel gives, or takes an observation away.
const NOVELTIES: [fn(&mut Generate); 9] = [
    |event| event.info = Info::Unknown,
    |event| event.code = 77,
    |event| event.result = Queueing::Unknown,
    |event| event.running_state.syscall = 9999,
    |event| (event.running_state.argument, event.running_state.third_argument) = (0xdead, 0xdead),
    |event| event.target_state.parent_death = None,
    |event| event.terminal = None,
    |event| event.group = None,
    |event| event.running.exe = Default::default(),
];

#[track_caller]
fn assert_no_other_verdict_with(scene: &Sample, novelty: usize, is_changed: impl Fn(usize) -> bool) {
    let mut facts = scene.1.clone();
    for (index, fact) in facts.iter_mut().enumerate() {
        if let (Fact::Generate(event), true) = (fact, is_changed(index)) {
            NOVELTIES[novelty](event);
        }
    }
    assert_eq!(other_verdict(scene, facts), None, "novelty {novelty}");
}

#[test]
fn a_value_never_seen_in_one_signal_or_in_all_gives_the_same_verdicts_or_unknown() {
    for (scene, novelty) in all_scenes().iter().flat_map(|scene| (0..NOVELTIES.len()).map(move |it| (scene, it))) {
        assert_no_other_verdict_with(scene, novelty, |_| true);
        for (changed, _) in scene.1.iter().enumerate().filter(|(_, fact)| matches!(fact, Fact::Generate(_))) {
            assert_no_other_verdict_with(scene, novelty, |index| index == changed);
        }
    }
}

#[test]
fn an_exit_that_two_threads_report_is_told_once() {
    let repeated = |fact: &Fact| vec![fact.clone(); if matches!(fact, Fact::Exit(_)) { 2 } else { 1 }];
    for (header, facts) in all_scenes().iter() {
        let told = |facts| {
            let records = analyse(header, facts);
            (records.len(), verdicts(&records))
        };
        assert_eq!(told(facts.iter().flat_map(repeated).collect()), told(facts.clone()));
    }
}

#[test]
fn the_facts_that_a_lean_recording_keeps_give_the_same_verdicts() {
    for (header, facts) in all_scenes() {
        let (mut lean, mut analysis, mut kept) = (Lean::default(), Analysis::new(header), Vec::new());
        facts.iter().for_each(|fact| lean.feed(&mut analysis, fact.clone(), |fact| kept.push(fact.clone())));
        let [from_kept, from_all] = [kept, facts.clone()].map(|facts| verdicts(&analyse(header, facts)));
        assert_eq!(from_kept, from_all, "on {} in {:?}", header.kernel, facts[0]);
    }
}

#[test]
fn the_samples_of_format_1_give_every_kind_of_verdict() {
    let records: Vec<Record> = scenes().iter().flat_map(|(header, facts)| analyse(header, facts.clone())).collect();
    let signals = || records.iter().filter_map(Record::as_signal);
    use Cause::*;
    use Outcome::*;
    let kernels = [TerminalHangup, LeaderExit, TerminalDetach, OrphanedGroup, ParentDeath, Keyboard, BackgroundRead];
    for cause in kernels.into_iter().chain([BackgroundWrite, ChildStatus, Forward, ReRaise, Logout, Kill]) {
        assert!(signals().any(|signal| signal.cause.value == cause), "{cause}");
    }
    for outcome in [Killed, Handled, Ignored, Pending, Merged, Resumed, Stopped, Discarded, NoEffect, AlreadyExiting] {
        assert!(signals().any(|signal| signal.outcome.value == outcome), "{outcome}");
    }
    let unknown = verdicts(&records).into_iter().filter(|(_, verdict)| verdict == "unknown").map(|(key, _)| key);
    // These two leaders died of signals that format 1 did not follow.
    assert_eq!(Vec::from_iter(unknown), ["death of 73", "death of 76"]);
    let fates: Vec<Fate> = records.iter().filter_map(Record::as_fate).map(|fate| fate.fate).collect();
    assert_eq!(fates, [Fate::Died, Fate::Survived]);
}

#[test]
fn losing_any_run_of_events_gives_the_same_verdicts_or_unknown() {
    for scene in all_scenes() {
        for (start, length) in (0..scene.1.len()).flat_map(|start| [1, 2, 5].map(|length| (start, length))) {
            assert_no_other_verdict(scene, |index| (start..start + length).contains(&index));
        }
    }
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn losing_scattered_events_gives_the_same_verdicts_or_unknown(scene: Index, [some, others]: [u128; 2]) {
        assert_no_other_verdict(scene.get(all_scenes()), |index| (some & others) >> (index % 128) & 1 == 1);
    }

    #[test]
    fn values_never_seen_in_scattered_signals_give_the_same_verdicts_or_unknown(
        scene: Index,
        novelty: Index,
        chosen: u128,
    ) {
        let novelty = novelty.index(NOVELTIES.len());
        assert_no_other_verdict_with(scene.get(all_scenes()), novelty, |index| chosen >> (index % 128) & 1 == 1);
    }

    #[test]
    fn reordered_repeated_and_missing_facts_give_one_record_for_each_signal(
        scene: Index,
        edits in prop::collection::vec(any::<(Index, Index, Option<bool>)>(), 1..30),
    ) {
        let (header, mut facts) = scene.get(scenes()).clone();
        for (from, to, edit) in edits {
            let (from, to) = (from.index(facts.len()), to.index(facts.len()));
            match edit {
                Some(true) => facts.swap(from, to),
                Some(false) => facts.insert(to, facts[from].clone()),
                None if facts.len() > 1 => drop(facts.remove(from)),
                None => {}
            }
        }
        let generated = facts.iter().filter(|fact| matches!(fact, Fact::Generate(_))).count();
        prop_assert_eq!(analyse(&header, facts).iter().filter_map(Record::as_signal).count(), generated);
    }

    #[test]
    fn a_mutated_recording_is_analysed_up_to_an_error_that_names_its_line(bytes in mutation(RECORDINGS[0])) {
        let Ok((header, mut reader)) = Reader::open(std::io::Cursor::new(bytes)) else { return Ok(()) };
        let mut facts = Vec::new();
        let error = loop {
            match reader.next_fact() {
                Ok(Some(fact)) => facts.push(fact),
                end => break end.err(),
            }
        };
        prop_assert!(error.is_none_or(|error| error.to_string().starts_with("line ")));
        let generated = facts.iter().filter(|fact| matches!(fact, Fact::Generate(_))).count();
        prop_assert!(analyse(&header, facts).iter().filter_map(Record::as_signal).count() <= generated);
    }
}
