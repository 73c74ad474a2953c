//! What is decided when time has passed and /proc has been read.

use std::collections::BTreeSet;

use foldhash::HashSet;
use smol_str::SmolStr;

use super::{
    Analysis, Cause, EpisodeRecord, Outcome, QUIET, Record, SignalId,
    episode::Episode,
    lifecycle::LOGOUT,
    observed, outcome,
    party::Program,
    provenance,
    table::{Entry, Sighting},
};
use crate::trace::{Census, MILLISECOND, Pid, SECOND, Seen, State, Time};

/// A target that is waiting for a CPU gets this long to take its signal.
const PATIENCE: Time = 5 * SECOND;
const CENSUS_INTERVAL: Time = 100 * MILLISECOND;

/// What the analysis needs to know from /proc.
#[derive(Default)]
pub struct Question {
    pub pids: HashSet<Pid>,
    /// Also every member of these sessions,
    pub sessions: BTreeSet<Pid>,
    /// and every process that has one of these open.
    pub terminals: HashSet<SmolStr>,
    pub last: bool,
}

impl Analysis {
    /// When a census is next needed.
    pub fn deadline(&self) -> Option<Time> {
        let signal = self.open.values().next().map(|open| open.record.time.saturating_add(QUIET));
        let episodes = self.episodes.all().map(Episode::due);
        let soonest = episodes.chain(signal).chain(self.new_sessions.values().copied()).min()?;
        Some(soonest.max(self.last_census.map_or(0, |last| last.saturating_add(CENSUS_INTERVAL))))
    }

    /// With `last`, it asks about everything that is open.
    pub fn question(&self, now: Time, last: bool) -> Question {
        let mut question = Question { last, ..Question::default() };
        let horizon = if last { Time::MAX } else { now };
        for open in self.open.values().take_while(|open| open.record.time.saturating_add(QUIET) <= horizon) {
            question.pids.insert(open.record.target.pid);
            let shell = open.record.actor.as_ref().filter(|_| open.awaits_logout.is_some());
            question.pids.extend(shell.map(|shell| shell.pid));
        }
        question.pids.extend(self.new_sessions.iter().filter(|&(_, &due)| due <= horizon).map(|(&pid, _)| pid));
        let due = self.episodes.all().filter(|episode| episode.due() <= horizon);
        for close in due.flat_map(|episode| episode.closes.values()) {
            question.sessions.insert(close.session.sid);
            question.terminals.insert(close.session.tty.clone());
        }
        if !question.sessions.is_empty() {
            let descends = |entry: &&Entry| entry.lineage.iter().any(|past| question.sessions.contains(&past.sid));
            let descendants: Vec<Pid> = self.table.living().filter(descends).map(|entry| entry.who.pid).collect();
            question.pids.extend(descendants);
        }
        question
    }

    pub(super) fn seen(&mut self, seen: Seen) {
        let pid = seen.process.pid;
        let stale = self.table.get(pid).is_some_and(|entry| {
            let same = entry.who.start == seen.process.start;
            (same && !entry.alive) || entry.updated > seen.time
        });
        if !stale {
            self.table.observe(&seen.process, Program::new(&seen.arguments), seen.time);
        }
        let Some(entry) = self.table.get_mut(pid).filter(|entry| entry.who.start == seen.process.start) else {
            return;
        };
        let (time, has_terminal) = (seen.time, seen.process.has_terminal());
        entry.sighting = Some(Box::new(Sighting::from(seen)));
        if entry.alive && has_terminal {
            self.tell_leaked_master(pid, time);
        }
    }

    pub(super) fn census(&mut self, census: &Census) {
        self.last_census = Some(census.time);
        let horizon = if census.last { Time::MAX } else { census.time };
        self.new_sessions.retain(|_, due| *due > horizon);
        for &pid in &census.gone {
            if self.table.get(pid).is_some_and(|entry| entry.updated <= census.time) {
                self.table.bury(pid);
            }
        }

        let waited = self.open.iter().take_while(|(_, open)| open.record.time.saturating_add(QUIET) <= horizon);
        for id in waited.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.look_up_outcome(id, census);
            self.look_up_logout(id, census);
            if let Some(open) = self.open.get(&id) {
                // A slow report can be far behind the census, which then did not ask about it.
                match census.last || self.now.saturating_sub(open.record.time) > 4 * PATIENCE {
                    true => self.give_up(id),
                    false => self.outbox.waive(open.place),
                }
            }
        }

        let mut over = Vec::new();
        let due = self.episodes.all().filter(|episode| episode.due() <= horizon);
        let due: Vec<_> = due
            .map(|episode| {
                let asked = episode.closes.keys().all(|sid| census.sessions.binary_search(sid).is_ok());
                (episode.id, asked && !episode.is_held(), episode.last.saturating_add(QUIET) > horizon)
            })
            .collect();
        for (id, ready, too_long) in due {
            if ready {
                over.extend(self.episodes.take(id));
            } else if too_long {
                self.episodes.seal(id);
            }
        }
        let mut survivors = self.find_survivors(&over, census.time).into_iter();
        for episode in over {
            for survivor in survivors.next().unwrap_or_default() {
                self.tell_survivor(survivor, &episode);
            }
            self.end(episode, true);
        }
        if census.last {
            let fates = self.trial.take().map(|trial| trial.fates).unwrap_or_default();
            fates.into_iter().for_each(|fate| self.outbox.push(Record::Fate(fate)));
        }
    }

    fn look_up_outcome(&mut self, id: SignalId, census: &Census) {
        let Some(open) = self.open.get(&id).filter(|open| open.awaits_outcome) else { return };
        let Some(target) = self.table.find(&open.record.target).filter(|target| target.alive) else {
            return self.settle_outcome(id, outcome::NOT_SEEN);
        };
        let Some(seen) = target.sighting.as_ref().filter(|seen| seen.time == census.time) else { return };
        let queue = &target.history().queue;
        let Ok(index) = queue.binary_search_by_key(&id, |queued| queued.link.id) else { return };
        let outcome = outcome::at_census(&queue[index], seen.state, seen.pending, seen.ignored);
        if outcome.value != Outcome::Pending {
            return self.dequeue(target.who.pid, index, outcome, open.record.time);
        }
        let about_to_take_it = seen.state == State::Busy && !queue[index].blocked;
        if about_to_take_it && !census.last && census.time.saturating_sub(open.record.time) < PATIENCE {
            return;
        }
        // It stays in the queue, so that a later death by it still links back.
        let in_doubt = self.losses.touch(target, open.record.time);
        self.settle_outcome(id, if in_doubt { outcome::LOST } else { outcome });
    }

    fn look_up_logout(&mut self, id: SignalId, census: &Census) {
        let Some(open) = self.open.get(&id).filter(|open| open.awaits_logout.is_some()) else { return };
        let shell = open.record.actor.as_ref().and_then(|shell| self.table.find(shell));
        let Some(shell) = shell.filter(|shell| shell.alive && !self.losses.touch_lifecycles(open.record.time)) else {
            return self.settle_cause(id, observed(Cause::Unknown, provenance::LOST));
        };
        let idle = shell.sighting.as_ref().is_some_and(|seen| seen.time == census.time && seen.state != State::Busy);
        if idle || census.time.saturating_sub(open.record.time) > LOGOUT {
            self.settle_cause(id, provenance::KILL);
        }
    }

    pub(super) fn end_without_census(&mut self, episode: Episode) {
        if episode.is_held() {
            let own = self.open.iter().filter(|(_, open)| open.record.episode == episode.id);
            for id in own.map(|(&id, _)| id).collect::<Vec<_>>() {
                self.give_up(id);
            }
        }
        let complete = episode.closes.is_empty();
        self.end(episode, complete);
    }

    fn end(&mut self, episode: Episode, complete: bool) {
        self.outbox.push(Record::Episode(EpisodeRecord {
            id: episode.id,
            time: episode.first,
            end: episode.last,
            sessions: episode.closes.into_values().map(|close| close.session).collect(),
            complete,
        }));
    }
}
