//! Passes the records about the chosen processes, and the chain of causes behind each.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashSet;

use super::{EpisodeId, Outcome, Party, Record, SignalId, SignalRecord};
use crate::{
    signal::Signal,
    trace::{Filter, Pid},
};

/// How many unmatched signals are kept, of hangups and of the rest, in case a match links to one.
const MAX_WITHHELD: usize = 8192;
/// The kernel cuts a process's name to this many bytes.
const COMM_BYTES: usize = 15;

pub struct Selection {
    filter: Option<Filter>,
    /// The kernel's hangups are kept apart, so that a flood cannot push them out.
    withheld: [BTreeMap<SignalId, SignalRecord>; 2],
    episodes: HashSet<EpisodeId>,
    ready: VecDeque<Record>,
}

impl Selection {
    pub fn new(filter: Filter) -> Self {
        let (withheld, episodes, ready) = Default::default();
        Self { filter: (filter != Filter::default()).then_some(filter), withheld, episodes, ready }
    }

    /// Whether the user asked about this very process.
    pub fn names(&self, pid: Pid) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.pid.contains(&pid))
    }

    pub fn next(&mut self, mut source: impl FnMut() -> Option<Record>) -> Option<Record> {
        if self.filter.is_none() {
            return source();
        }
        while self.ready.is_empty() {
            self.offer(source()?);
        }
        self.ready.pop_front()
    }

    fn offer(&mut self, record: Record) {
        let wanted = |party: &Party| self.filter.as_ref().is_none_or(|filter| matches(filter, party));
        let (passes, because) = match &record {
            Record::Signal(signal) => {
                (wanted(&signal.target) || signal.actor.as_deref().is_some_and(wanted), signal.because)
            }
            Record::Exit(exit) => (wanted(&exit.process), exit.because),
            Record::Survivor(survivor) => (wanted(&survivor.process), survivor.because),
            Record::Finding(finding) => (wanted(&finding.process), None),
            Record::Fate(fate) => (wanted(&fate.process), None),
            Record::Episode(episode) => (self.episodes.remove(&episode.id), None),
            Record::Lost(_) | Record::Scene(_) => (true, None),
        };
        if !passes {
            if let Record::Signal(signal) = record {
                self.withhold(signal);
            }
            return;
        }
        if let Some(episode) = record.episode() {
            self.episodes.insert(episode);
            let mut cause = because;
            while let Some(signal) = cause.and_then(|id| self.withheld.iter_mut().find_map(|kept| kept.remove(&id))) {
                cause = signal.because;
                // Its own episode may be long over.
                self.ready.push_front(Record::Signal(SignalRecord { episode, ..signal }));
            }
        }
        self.ready.push_back(record);
    }

    fn withhold(&mut self, signal: SignalRecord) {
        let has_effect = matches!(signal.outcome.value, Outcome::Killed | Outcome::Handled | Outcome::Pending);
        if signal.signal == Signal::HUP || has_effect {
            let kept = &mut self.withheld[usize::from(signal.how.is_some())];
            kept.insert(signal.id, signal);
            if kept.len() > MAX_WITHHELD {
                kept.pop_first();
            }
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
        && any(&filter.comm, |name| {
            String::from_utf8_lossy(&name.as_bytes()[..name.len().min(COMM_BYTES)]) == party.comm.as_str()
        })
        && any(&filter.user, |user| user.parse() == Ok(party.uid) || party.user.as_deref() == Some(user))
        && any(&filter.cgroup, |cgroup| in_cgroup(party, cgroup))
}

fn in_cgroup(party: &Party, wanted: &str) -> bool {
    let Some(path) = party.cgroup.as_deref() else { return false };
    let mounts = ["/sys/fs/cgroup/unified", "/sys/fs/cgroup"];
    let wanted = mounts.iter().find_map(|mount| wanted.strip_prefix(mount)).unwrap_or(wanted);
    let (path, parts) = (format!("{path}/"), format!("/{}/", wanted.trim_matches('/')));
    if wanted.starts_with('/') || wanted.is_empty() {
        return parts == "//" || path.starts_with(&parts);
    }
    path.contains(&parts) || party.container().is_some_and(|id| wanted.starts_with(id))
}
