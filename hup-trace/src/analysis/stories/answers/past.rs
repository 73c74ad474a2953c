//! What one recording has to say.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::{Answer, Condition, Note};
use crate::{
    analysis::{
        Analysis, DeathCause, ExitRecord, Record, Subject, Survivor,
        model::{Entry, Model},
        verdicts::stop,
    },
    programs::Role,
    trace::{Fact, Filter, Header, Pid, Time},
};

pub struct Past {
    pub(super) header: Header,
    pub(super) model: Model,
    /// The newest first.
    exits: Vec<ExitRecord>,
    survivors: HashMap<(Pid, u64), Survivor>,
    since: Time,
}

impl Past {
    /// What ended before `since` is left out.
    pub fn new(mut header: Header, facts: Vec<Fact>, subject: Option<&Subject>, since: Time) -> Self {
        header.filter = Filter::default();
        let mut analysis = Analysis::new(&header);
        analysis.narrator.subject = subject.cloned();
        facts.into_iter().for_each(|fact| analysis.feed(fact));
        analysis.finish();
        let (mut exits, mut survivors) = (Vec::new(), HashMap::default());
        while let Some(record) = analysis.next_record() {
            match record {
                Record::Exit(exit) if exit.time >= since => exits.push(exit),
                Record::Survivor(survivor) => drop(survivors.insert(survivor.process.identity(), survivor)),
                _ => {}
            }
        }
        exits.sort_by_key(|exit| Reverse(exit.time));
        Self { header, model: analysis.model, exits, survivors, since }
    }

    pub(super) fn is_of(&self, machine: &Header) -> bool {
        self.header.boot_id == machine.boot_id || self.header.host == machine.host
    }

    pub(super) fn survivor(&self, entry: &Entry) -> Option<&Survivor> {
        self.survivors.get(&entry.who.identity())
    }

    pub(super) fn wall_clock(&self, time: Time) -> u64 {
        self.header.start.saturating_add(time)
    }

    /// Those that were alive at its end, then the dead.
    pub(super) fn answers(&self, subject: &Subject, machine: &Header) -> Vec<Answer> {
        // A script's subshells all bear its name.
        let by_name = matches!(subject, Subject::Name(_));
        let is_subshell = |exit: &ExitRecord| {
            let parent = self.model.processes.get(exit.process.first_parent);
            let has_name_by_birth = parent.is_some_and(|parent| subject.is(&parent.who));
            by_name && exit.process.is_fork && exit.death.cause.value == DeathCause::Own && has_name_by_birth
        };
        let dead = self.exits.iter().filter(|exit| subject.is(&exit.process) && !is_subshell(exit));
        let is_open = |entry: &&Entry| entry.status.is_none() && subject.is(&entry.who) && self.model.now >= self.since;
        let mut open: Vec<&Entry> = self.model.processes.all().filter(is_open).collect();
        open.sort_by_key(|entry| Reverse((entry.who.start, entry.who.pid)));
        open.into_iter().map(|entry| self.unended(entry, machine)).chain(dead.map(|exit| self.dead(exit))).collect()
    }

    /// The programs that a close ended, other than those that are meant to end with their terminal.
    pub(super) fn losses(&self) -> impl Iterator<Item = Answer> {
        let is_loss = |exit: &&ExitRecord| {
            let is_fixture = exit.process.role().is_some_and(|role| role != Role::Launcher);
            exit.death.is_from_close() && !exit.process.is_interactive_shell() && !is_fixture
        };
        self.exits.iter().filter(is_loss).map(|exit| self.dead(exit))
    }

    fn dead(&self, exit: &ExitRecord) -> Answer {
        Answer {
            actor: exit.death.actor.clone(),
            chain: exit.death.chain.clone().map(|last| (last, self.header.start)),
            when: Some(self.wall_clock(exit.time)),
            remedies: exit.remedies.clone(),
            ..Answer::new(&exit.process, Condition::Dead(exit.status, exit.death.clone()))
        }
    }

    fn unended(&self, entry: &Entry, machine: &Header) -> Answer {
        let stop = entry.history().stopped_by.as_ref().and_then(stop::of_signal);
        let mut answer = match (stop, self.survivor(entry)) {
            _ if self.is_of(machine) || !entry.alive => return Answer::new(&entry.who, Condition::Vanished),
            (Some(stop), _) => self.stopped(entry, stop),
            (None, Some(survivor)) => self.survived(entry, survivor),
            (None, None) => Answer::new(&entry.who, Condition::Running(super::running::UNRECORDED)),
        };
        answer.notes.push(Note::Elsewhere(self.header.host.clone()));
        answer
    }

    pub(super) fn stopped(&self, entry: &Entry, stop: stop::Stop) -> Answer {
        Answer {
            actor: stop.actor.clone(),
            chain: stop.recorded.clone().map(|link| (link, self.header.start)),
            when: stop.recorded.as_ref().map(|link| self.wall_clock(link.time)),
            ..Answer::new(&entry.who, Condition::Stopped(stop))
        }
    }

    pub(super) fn survived(&self, entry: &Entry, survivor: &Survivor) -> Answer {
        Answer {
            actor: survivor.stopped_at.clone(),
            chain: survivor.chain.clone().map(|last| (last, self.header.start)),
            notes: Vec::from_iter(survivor.stopped_at.clone().map(Note::HangupStoppedAt)),
            ..Answer::new(&entry.who, Condition::Survived(survivor.why))
        }
    }
}
