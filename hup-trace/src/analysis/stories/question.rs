//! When the stories need /proc to be read, and what they need to know.

use std::collections::BTreeMap;

use super::{Narrator, episode::Episode};
use crate::{
    analysis::{
        model::{Close, Entry, Model},
        windows::QUIET,
    },
    trace::{Fact, MILLISECOND, Pid, Question, Time},
};

const CENSUS_INTERVAL: Time = 100 * MILLISECOND;
const MAX_NEW_SESSIONS: usize = 4096;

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

/// Notes what a fact that the model has not yet taken in gives reason to ask later.
pub fn observe(narrator: &mut Narrator, model: &Model, fact: &Fact) {
    match fact {
        Fact::Fork(event) if event.child.sid == event.parent && event.child.has_terminal() => {
            let leader = model.processes.get(event.parent);
            if leader.is_some_and(|leader| leader.who.tty != event.child.tty) {
                note_new_session(narrator, event.parent, event.time);
            }
        }
        Fact::Exec(event) if event.process.leader && event.process.has_terminal() => {
            note_new_session(narrator, event.process.pid, event.time);
        }
        _ => {}
    }
}

fn note_new_session(narrator: &mut Narrator, leader: Pid, time: Time) {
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
