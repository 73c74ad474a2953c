//! Who outlived a terminal, and why.

use foldhash::HashMap;

use super::{
    Analysis, CloseKind, Outcome, REACTION, Record, Survivor, Who, Why,
    episode::{Close, Episode},
    party::Forwarding,
    table::Entry,
};
use crate::trace::{Action, OpenTerminal, Pid, State, Time};

const MAX_ANCESTORS: usize = 64;

/// A survivor, and the session whose close it survived.
pub struct Found(Survivor, Pid);

impl Analysis {
    /// The survivors of each of these episodes, from one pass over the table.
    pub(super) fn find_survivors(&self, episodes: &[Episode], time: Time) -> Vec<Vec<Found>> {
        let mut found: Vec<Vec<Found>> = episodes.iter().map(|_| Vec::new()).collect();
        let (mut by_session, mut by_terminal) = (HashMap::default(), HashMap::default());
        for (index, episode) in episodes.iter().enumerate() {
            for close in episode.closes.values() {
                by_session.insert(close.session.sid, (index, close));
                let reused = self.table.terminal_owner(&close.session.tty) != Some(close.session.sid);
                if !reused {
                    by_terminal.insert(close.session.tty.as_str(), (index, close));
                }
            }
        }
        if by_session.is_empty() {
            return found;
        }
        for entry in self.table.living().filter(|entry| entry.history().killer.is_none()) {
            let ancestral = entry.lineage.iter().rev().filter_map(|past| by_session.get(&past.sid));
            let ancestral = ancestral.filter(|(_, close)| entry.descends_from_session_of(&close.session.leader));
            let is_fresh = entry.sighting.as_ref().is_some_and(|seen| seen.time == time);
            let held = entry.open_terminals().iter().filter(|_| is_fresh).filter_map(|open| {
                by_terminal.get(open.name.as_str()).filter(|(_, close)| is_terminal_of(open, close))
            });
            for &(index, close) in ancestral.chain(held) {
                let listed = found[index].last().is_some_and(|last| last.0.process.pid == entry.who.pid);
                if !listed {
                    found[index].push(Found(self.survivor(entry, close, &episodes[index], time), close.session.sid));
                }
            }
        }
        for survivors in &mut found {
            survivors.sort_by_key(|Found(survivor, _)| (survivor.process.start, survivor.process.pid));
        }
        found
    }

    pub(super) fn tell_survivor(&mut self, Found(survivor, sid): Found, episode: &Episode) {
        let (pid, time) = (survivor.process.pid, survivor.time);
        let born = self.table.get(pid).map_or(0, |entry| entry.born);
        if let Some(trial) = &mut self.trial {
            trial.survived(&survivor, born);
        }
        self.outbox.push(Record::Survivor(survivor));
        if let Some(close) = episode.closes.get(&sid) {
            self.tell_findings_of_survivor(pid, close, episode.id, time);
        }
    }

    fn survivor(&self, entry: &Entry, close: &Close, episode: &Episode, time: Time) -> Survivor {
        let since = close.since.min(episode.first);
        let hup = entry.history().last_hup.filter(|(link, _)| link.time >= since);
        let stopped_at = if hup.is_none() { self.where_it_stopped(entry, close, since) } else { None };
        let why = match hup {
            Some((link, _)) if self.losses.touch(entry, link.time) => Why::EventsLost,
            Some((_, outcome)) => why_unharmed(entry, outcome),
            None if self.losses.touch(entry, since.saturating_sub(REACTION)) => Why::EventsLost,
            None if self.losses.touch_lifecycles(since) => Why::EventsLost,
            None => self.why_not_signalled(entry, close, stopped_at),
        };
        let stopped_at: Option<Who> = stopped_at.map(|above| above.who.clone());
        Survivor {
            time,
            episode: episode.id,
            process: entry.who.clone(),
            reason: why.reason(),
            why,
            stopped_at: stopped_at.filter(|_| why != Why::EventsLost),
            because: hup.map(|(link, _)| link.id).or(close.because),
        }
    }

    /// The nearest process above this one that got a SIGHUP. The leader stands in for forgotten ones.
    fn where_it_stopped(&self, entry: &Entry, close: &Close, since: Time) -> Option<&Entry> {
        let leader = &close.session.leader;
        if entry.who.sid != leader.sid {
            return None;
        }
        let parent =
            |child: &&Entry| self.table.get(child.who.first_parent).filter(|parent| parent.who.sid == leader.sid);
        let ancestors = std::iter::successors(parent(&entry), parent).take(MAX_ANCESTORS);
        ancestors.chain(self.table.find(leader)).find(|above| {
            above
                .history()
                .last_hup
                .is_some_and(|(link, outcome)| link.time >= since && outcome != Outcome::AlreadyExiting)
        })
    }

    fn why_not_signalled(&self, entry: &Entry, close: &Close, stopped_at: Option<&Entry>) -> Why {
        let (process, session) = (&entry.who, &close.session);
        if process.sid != session.sid {
            let descends = entry.descends_from_session_of(&session.leader);
            return if descends { Why::LeftSession } else { Why::HoldsTerminal };
        }
        let leader_lives = self.table.find(&session.leader).is_some_and(|leader| leader.alive);
        match session.foreground {
            None => return Why::Undecided,
            Some(group) if group != process.pgid => {}
            Some(_) if leader_lives && session.ended_by == CloseKind::Hangup => return Why::LeaderAlive,
            Some(_) => return Why::Undecided,
        }
        let Some(above) = stopped_at else {
            return if session.ended_by == CloseKind::LeaderExit { Why::AfterLogout } else { Why::NotForwarded };
        };
        let took_it = above.history().took(crate::signal::Signal::HUP).is_some();
        let forwards = took_it && !above.alive && above.who.forwarding() == Some(Forwarding::AllJobs);
        let forwards = forwards || above.history().forwarded && above.who.shell().is_none();
        match forwards {
            true if above.who.uid != 0 && above.who.uid != process.uid => Why::OtherUser,
            true if above.who.shell().is_some() => Why::LeftOut,
            _ => Why::NotForwarded,
        }
    }
}

fn why_unharmed(entry: &Entry, outcome: Outcome) -> Why {
    let stopped = entry.sighting.as_ref().is_some_and(|seen| seen.state == State::Stopped);
    match outcome {
        Outcome::Ignored => Why::Ignores,
        Outcome::Discarded if entry.who.hup == Action::Ignore => Why::Ignores,
        Outcome::Discarded if entry.who.ns_pid.unwrap_or(entry.who.pid) == 1 => Why::NamespaceInit,
        Outcome::Handled if entry.who.hup == Action::Default && entry.who.hup_blocked => Why::ReadFromQueue,
        Outcome::Handled => Why::HandlerRan,
        Outcome::Pending if entry.who.hup_blocked => Why::Blocks,
        Outcome::Pending if stopped => Why::StillStopped,
        _ => Why::Undecided,
    }
}

/// Whether this open file is the slave side of the terminal that closed.
pub fn is_terminal_of(open: &OpenTerminal, close: &Close) -> bool {
    !open.master
        && open.name == close.session.tty
        && close.devpts.is_none_or(|devpts| devpts == open.devpts)
        && (open.deleted || !close.master_closed)
}
