//! When the stories need /proc to be read, and what they need to know.

use std::collections::{BTreeMap, VecDeque};

use super::{Narrator, episode::Episode};
use crate::{
    analysis::{
        model::{Close, Entry, Model},
        windows::QUIET,
    },
    trace::{Fact, MILLISECOND, Pid, Question, SECOND, Time},
};

const CENSUS_INTERVAL: Time = 100 * MILLISECOND;
const MAX_NEW_SESSIONS: usize = 4096;
/// How a program was started is read once it has run for this long, so a short command costs nothing.
const LAUNCH_AGE: Time = SECOND;
const MAX_LAUNCHES_AT_ONCE: usize = 64;
/// Beyond this, a remedy says that the launch was not read.
const MAX_NEW_PROGRAMS: usize = 8192;

/// What has just begun, and is to be looked up in /proc a little later.
#[derive(Default)]
pub struct NewSessions {
    /// Sessions that have just got a terminal, and when to check them for a leaked master.
    leaders: BTreeMap<Pid, Time>,
    /// The oldest first.
    programs: VecDeque<NewProgram>,
    /// Whoever stages a run has its command line, and its recording should hold none of their paths.
    is_staged: bool,
}

struct NewProgram {
    pid: Pid,
    executed: Time,
}

impl NewProgram {
    fn due(&self) -> Time {
        self.executed.saturating_add(LAUNCH_AGE)
    }

    fn is_running(&self, model: &Model) -> bool {
        model.processes.get(self.pid).is_some_and(|entry| entry.alive && entry.born <= self.executed)
    }
}

impl NewSessions {
    pub fn forget(&mut self, leader: Pid) {
        self.leaders.remove(&leader);
    }

    pub fn forget_due(&mut self, horizon: Time) {
        self.leaders.retain(|_, due| *due > horizon);
    }

    fn running_programs<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = &'a NewProgram> {
        self.programs.iter().filter(|program| program.is_running(model))
    }

    /// Those that a census at this time reads.
    fn programs_due<'a>(&'a self, model: &'a Model, now: Time) -> impl Iterator<Item = &'a NewProgram> {
        self.running_programs(model).take_while(move |program| program.due() <= now).take(MAX_LAUNCHES_AT_ONCE)
    }

    fn note_program(&mut self, model: &Model, program: NewProgram) {
        // Most have exited by the time that the next one starts.
        while self.programs.back().is_some_and(|last| !last.is_running(model)) {
            self.programs.pop_back();
        }
        while self.programs.front().is_some_and(|first| !first.is_running(model)) {
            self.programs.pop_front();
        }
        if !self.is_staged && self.programs.len() < MAX_NEW_PROGRAMS {
            self.programs.push_back(program);
        }
    }

    /// Even one that could not be read is done with, or it would be asked for again and again.
    fn forget_programs_read(&mut self, model: &Model, census: Time) {
        let mut read = 0;
        while let Some(first) = self.programs.front() {
            if first.is_running(model) {
                if first.due() > census || read == MAX_LAUNCHES_AT_ONCE {
                    break;
                }
                read += 1;
            }
            self.programs.pop_front();
        }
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
        Fact::Exec(event) => {
            if event.process.leader && event.process.has_terminal() {
                note_new_session(narrator, event.process.pid, event.time);
            }
            narrator.new_sessions.note_program(model, NewProgram { pid: event.process.pid, executed: event.time });
        }
        Fact::Census(census) => narrator.new_sessions.forget_programs_read(model, census.time),
        Fact::Scene(_) => narrator.new_sessions.is_staged = true,
        _ => {}
    }
}

fn note_new_session(narrator: &mut Narrator, leader: Pid, time: Time) {
    if narrator.new_sessions.leaders.len() < MAX_NEW_SESSIONS {
        narrator.new_sessions.leaders.entry(leader).or_insert(time.saturating_add(QUIET));
    }
}

pub fn deadline(narrator: &Narrator, model: &Model) -> Option<Time> {
    let signal = narrator.waiting.all().next().map(|(_, open)| open.link.time.saturating_add(QUIET));
    let episodes = narrator.episodes.all().map(Episode::due);
    let sessions = narrator.new_sessions.leaders.values().copied();
    let launch = narrator.new_sessions.running_programs(model).next().map(NewProgram::due);
    let soonest = episodes.chain(signal).chain(sessions).chain(launch).min()?;
    Some(soonest.max(model.last_census.map_or(0, |last| last.saturating_add(CENSUS_INTERVAL))))
}

/// With `last`, it asks about everything that is open.
pub fn ask(narrator: &Narrator, model: &Model, now: Time, last: bool) -> Question {
    let mut question = Question { last, ..Question::default() };
    let horizon = if last { Time::MAX } else { now };
    for (_, open) in narrator.waiting.all().take_while(|(_, open)| open.link.time.saturating_add(QUIET) <= horizon) {
        question.pids.insert(open.link.subject().pid);
        if open.awaits_logout() {
            let shell = open.link.sent().and_then(|sent| sent.actor.as_ref());
            question.pids.extend(shell.map(|shell| shell.pid));
        }
    }
    let leaders = narrator.new_sessions.leaders.iter().filter(|&(_, &due)| due <= horizon);
    question.pids.extend(leaders.map(|(&pid, _)| pid));
    question.launches.extend(narrator.new_sessions.programs_due(model, now).map(|program| program.pid));
    question.pids.extend(&question.launches);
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
