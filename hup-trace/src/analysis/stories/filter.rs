//! Passes the records about the chosen processes, and those that decided their fates.

use std::{
    collections::{BTreeMap, VecDeque},
    iter,
};

use foldhash::HashSet;

use crate::{
    analysis::{
        EpisodeId, ExitRecord, Outcome, Record, SignalId, SignalRecord,
        model::{Event, Link, Party},
    },
    signal::Signal,
    trace::{Filter, Pid, Time},
};

/// How many unmatched records are kept of each kind, in case a match links to one.
const MAX_WITHHELD: usize = 8192;

#[derive(Default)]
pub struct Selection {
    filter: Option<Filter>,
    /// The kernel's hangups are kept apart, so that a flood cannot push them out.
    signals: [BTreeMap<SignalId, SignalRecord>; 2],
    exits: BTreeMap<(Time, Pid), ExitRecord>,
    episodes: HashSet<EpisodeId>,
    ready: VecDeque<Record>,
}

impl Selection {
    pub fn new(filter: Filter) -> Self {
        if filter == Filter::default() {
            return Self::default();
        }
        Self { filter: Some(filter), ..Self::default() }
    }

    /// Whether the user asked about this very process.
    pub fn names(&self, pid: Pid) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.pid.contains(&pid))
    }

    pub fn wants(&self, process: &Party) -> bool {
        self.filter.as_ref().is_none_or(|filter| matches(filter, process))
    }

    pub fn next(&mut self, mut source: impl FnMut() -> Option<Record>) -> Option<Record> {
        let is_shown = |record: &Record| record.as_signal().is_none_or(|signal| signal.id != 0);
        let mut shown = iter::from_fn(&mut source).filter(is_shown);
        if self.filter.is_none() {
            return shown.next();
        }
        while self.ready.is_empty() {
            self.offer(shown.next()?);
        }
        self.ready.pop_front()
    }

    fn offer(&mut self, record: Record) {
        let wanted = |party: &Party| self.wants(party);
        let passes = match &record {
            Record::Signal(signal) => wanted(&signal.target) || signal.actor.as_deref().is_some_and(wanted),
            Record::Exit(exit) => wanted(&exit.process),
            Record::Survivor(survivor) => wanted(&survivor.process),
            Record::Finding(finding) => wanted(&finding.process),
            Record::Fate(fate) => wanted(&fate.process),
            Record::Episode(episode) => self.episodes.remove(&episode.id),
            Record::Lost(_) | Record::Scene(_) | Record::Clock(_) | Record::Repeats(_) => true,
        };
        if !passes {
            return self.withhold(record);
        }
        if let Some(episode) = record.episode() {
            self.episodes.insert(episode);
            match &record {
                Record::Signal(signal) => self.release(signal.because, None, episode),
                Record::Exit(exit) => self.release(exit.because, exit.death.chain.as_ref(), episode),
                Record::Survivor(survivor) => self.release(survivor.because, survivor.chain.as_ref(), episode),
                _ => {}
            }
        }
        self.ready.push_back(record);
    }

    /// Lets the causes through, as part of this episode since their own may be long over.
    fn release(&mut self, because: Option<SignalId>, chain: Option<&Link>, episode: EpisodeId) {
        let mut causes: Vec<(Time, Record)> = Vec::new();
        let mut ids = Vec::from_iter(because);
        for step in chain.into_iter().flat_map(|last| last.chain()) {
            match &step.event {
                Event::Signal(sent) => ids.extend(sent.id),
                Event::Exit { process, .. } => {
                    let exit = self.exits.remove(&(step.time, process.pid));
                    causes.extend(exit.map(|exit| (exit.time, Record::Exit(ExitRecord { episode, ..exit }))));
                }
            }
        }
        while let Some(id) = ids.pop() {
            if let Some(signal) = self.signals.iter_mut().find_map(|kept| kept.remove(&id)) {
                ids.extend(signal.because);
                causes.push((signal.time, Record::Signal(SignalRecord { episode, ..signal })));
            }
        }
        causes.sort_by_key(|(time, _)| *time);
        self.ready.extend(causes.into_iter().map(|(_, record)| record));
    }

    fn withhold(&mut self, record: Record) {
        fn keep<K: Ord, V>(kept: &mut BTreeMap<K, V>, key: K, value: V) {
            kept.insert(key, value);
            if kept.len() > MAX_WITHHELD {
                kept.pop_first();
            }
        }
        let has_effect = |outcome| matches!(outcome, Outcome::Killed | Outcome::Handled | Outcome::Pending);
        match record {
            Record::Signal(signal) if signal.signal == Signal::HUP || has_effect(signal.outcome.value) => {
                keep(&mut self.signals[usize::from(signal.how.is_some())], signal.id, signal);
            }
            Record::Exit(exit) => keep(&mut self.exits, (exit.time, exit.process.pid), exit),
            _ => {}
        }
    }
}

fn matches(filter: &Filter, party: &Party) -> bool {
    fn any<T>(values: &[T], test: impl Fn(&T) -> bool) -> bool {
        values.is_empty() || values.iter().any(test)
    }
    any(&filter.pid, |&pid| pid == party.pid)
        && any(&filter.sid, |&sid| sid == party.sid)
        && any(&filter.tty, |tty| *tty == party.tty)
        && any(&filter.comm, |name| party.is_called(name))
        && any(&filter.user, |user| user.parse() == Ok(party.uid) || party.user.as_deref() == Some(user))
        && any(&filter.cgroup, |cgroup| party.is_in_cgroup(cgroup))
}
