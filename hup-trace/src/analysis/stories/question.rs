//! When the stories need /proc to be read, and what they need to know.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use smol_str::SmolStr;

use super::{Narrator, episode::Episode};
use crate::{
    analysis::{
        QUIET,
        model::{Close, Entry, Model},
    },
    trace::{MILLISECOND, Pid, Time},
};

const CENSUS_INTERVAL: Time = 100 * MILLISECOND;
const MAX_NEW_SESSIONS: usize = 4096;

#[derive(Default)]
pub struct Question {
    /// Among them are all that are known to belong to `sessions`, or to use `terminals`.
    pub pids: HashSet<Pid>,
    /// The sessions that have lost their terminals.
    pub sessions: BTreeSet<Pid>,
    /// Also every process that has one of these open.
    pub terminals: HashSet<SmolStr>,
    /// False if the kernel counted just one open file for each of them.
    pub opened_elsewhere: bool,
    pub last: bool,
}

/// Sessions that have just got a terminal, and when to check them for a leaked master.
#[derive(Default)]
pub struct NewSessions(BTreeMap<Pid, Time>);

impl NewSessions {
    pub fn forget(&mut self, leader: Pid) {
        self.0.remove(&leader);
    }

    pub fn forget_due(&mut self, horizon: Time) {
        self.0.retain(|_, due| *due > horizon);
    }
}

pub fn note_new_session(narrator: &mut Narrator, leader: Pid, time: Time) {
    if narrator.new_sessions.0.len() < MAX_NEW_SESSIONS {
        narrator.new_sessions.0.entry(leader).or_insert(time.saturating_add(QUIET));
    }
}

pub fn deadline(narrator: &Narrator, model: &Model) -> Option<Time> {
    let signal = narrator.waiting.all().next().map(|(_, open)| open.link.time.saturating_add(QUIET));
    let episodes = narrator.episodes.all().map(Episode::due);
    let soonest = episodes.chain(signal).chain(narrator.new_sessions.0.values().copied()).min()?;
    Some(soonest.max(model.last_census.map_or(0, |last| last.saturating_add(CENSUS_INTERVAL))))
}

/// With `last`, it asks about everything that is open.
pub fn ask(narrator: &Narrator, model: &Model, now: Time, last: bool) -> Question {
    let mut question = Question { last, ..Question::default() };
    let horizon = if last { Time::MAX } else { now };
    for (_, open) in narrator.waiting.all().take_while(|(_, open)| open.link.time.saturating_add(QUIET) <= horizon) {
        question.pids.insert(open.link.subject().pid);
        let shell = open.link.sent().and_then(|sent| sent.actor.as_ref()).filter(|_| open.awaits_logout());
        question.pids.extend(shell.map(|shell| shell.pid));
    }
    question.pids.extend(narrator.new_sessions.0.iter().filter(|&(_, &due)| due <= horizon).map(|(&pid, _)| pid));
    let due = narrator.episodes.all().filter(|episode| episode.due() <= horizon);
    let closes: Vec<&Close> = due.flat_map(|episode| episode.closes.values()).collect();
    for close in &closes {
        question.sessions.insert(close.session.sid);
        question.terminals.insert(close.session.tty.clone());
        question.opened_elsewhere |= close.opened_elsewhere;
    }
    if !closes.is_empty() {
        let is_involved = |entry: &&Entry| {
            entry.lineage.iter().any(|past| question.sessions.contains(&past.sid))
                || question.terminals.contains(&entry.streams.terminal)
        };
        let involved: Vec<Pid> = model.processes.living().filter(is_involved).map(|entry| entry.who.pid).collect();
        question.pids.extend(involved);
    }
    question
}
