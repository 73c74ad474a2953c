//! From facts to records. It does no I/O and reads no clock, so a recording replays exactly.
//!
//! Data flows one way: [`model`] and [`shells`] → [`verdicts`] and [`prospects`] → [`stories`].
//! Whatever needs time to pass, such as "still pending" or "the story has gone quiet", is decided
//! at a `Census` fact. A live trace supplies one when [`Analysis::deadline`] asks for it.

mod lean;
mod model;
mod prospects;
mod record;
mod shells;
mod stories;
mod subject;
#[cfg(test)]
mod tests;
mod tracker;
mod verdicts;
mod vocabulary;

pub use lean::Lean;
pub use model::{Close, ClosedSession, Death, Event, Link, Party, Step, Who};
pub use record::*;
pub use stories::{answers, job::Job, question::Question, remedies, rewrites, session};
pub use subject::Subject;
pub use vocabulary::*;

use std::collections::BTreeSet;

use foldhash::HashMap;

use self::{
    model::Model,
    stories::{Narrator, Trial, ending, findings, question},
    tracker::Tracker,
    verdicts::death::{self, Ending},
};
use crate::{
    signal::Signal,
    trace::{Exit, Fact, Header, Io, MILLISECOND, Mark, Pid, SECOND, Scene, Time},
};

/// A story with no news for this long is over, and an undelivered signal is looked up in /proc.
const QUIET: Time = 400 * MILLISECOND;
/// An act this soon after a signal may be taken as the reaction to it.
const REACTION: Time = 2 * SECOND;

pub struct Analysis {
    model: Model,
    tracker: Tracker,
    narrator: Narrator,
    /// The signals that the header names, as a mask.
    traced: u64,
    scene: Scene,
}

impl Analysis {
    pub fn new(header: &Header) -> Self {
        let (model, narrator, traced) = (Model::new(header), Narrator::new(header), Signal::mask(&header.signals));
        Self { model, tracker: Tracker::new(traced), narrator, traced, scene: Scene::default() }
    }

    pub fn feed(&mut self, fact: Fact) {
        self.take_in(&fact);
    }

    fn take_in(&mut self, fact: &Fact) {
        let Self { model, tracker, narrator, .. } = self;
        model.now = model.now.max(fact.time().unwrap_or(0));
        narrator.trial.iter_mut().for_each(|trial| trial.observe(fact));
        match fact {
            Fact::Generate(event) => {
                let generated = tracker.generated(model, event);
                tracker.news.drain(..).for_each(|news| narrator.hear(news));
                generated.into_iter().for_each(|(link, outcome)| narrator.signal(model, event, &link, outcome));
            }
            Fact::Deliver(event) => tracker.delivered(model, event),
            Fact::Fork(event) => {
                let parent = model.processes.get(event.parent).filter(|_| event.child.sid == event.parent);
                if parent.is_some_and(|leader| event.child.has_terminal() && leader.who.tty != event.child.tty) {
                    question::note_new_session(narrator, event.parent, event.time);
                }
                model.forked(event);
            }
            Fact::Exec(event) => {
                model.executed(event);
                if event.process.leader && event.process.has_terminal() {
                    question::note_new_session(narrator, event.process.pid, event.time);
                }
            }
            Fact::Exit(event) => self.exited(event),
            Fact::Seen(seen) => {
                model.seen(seen.clone());
                let leaked =
                    model.processes.find(&seen.process).filter(|it| it.alive).and_then(findings::master_leaked);
                narrator.findings(model, seen.process.pid, [leaked], None, seen.time);
            }
            Fact::Known(known) => model.known((**known).clone()),
            Fact::Refused { time, pid, write } => model.refused(*pid, *write, *time),
            Fact::Census(census) => {
                model.census(census);
                ending::census(narrator, model, tracker, census);
            }
            &Fact::Lost { time, count, flood } => {
                if !flood {
                    model.losses.of_anyone(time);
                }
                narrator.tell(Record::Lost(Lost { time, count, flood }));
            }
            Fact::Flood { until, sender, target, .. } => model.losses.of([*sender, *target], *until),
            Fact::Continued { time } => model.losses.of_anyone(*time),
            Fact::Scene(scene) => {
                tracker.reported = if scene.signals.is_empty() { self.traced } else { Signal::mask(&scene.signals) };
                (self.scene, narrator.begun) = (scene.clone(), false);
                narrator.tell(Record::Scene(scene.clone()));
            }
            Fact::Mark { mark, time } => self.marked(*mark, *time),
            Fact::Logind(logind) => model.logind = Some(logind.clone()),
            Fact::User { uid, name } => model.processes.names.add_user(*uid, name.clone()),
            Fact::Cgroup { id, path, container } => model.add_cgroup(*id, path.clone(), container.clone()),
        }
        self.tracker.news.drain(..).for_each(|news| self.narrator.hear(news));
        self.model.keep_within_bounds();
        ending::end_overdue(&mut self.narrator);
    }

    fn exited(&mut self, exit: &Exit) {
        let Self { model, tracker, narrator, .. } = self;
        if !model.begin_exit(exit) {
            return;
        }
        tracker.exited(model, exit);
        tracker.news.drain(..).for_each(|news| narrator.hear(news));
        let Some(entry) = model.processes.get(exit.process.pid) else { return };
        let ending = Ending { exit, entry, model, close: narrator.close_over(entry, exit.time) };
        let (death, prompt) = (death::judge(&ending), ending.bereavement().cloned());
        if let Some(end) = model.end_exit(exit, &death, prompt) {
            narrator.exit(model, exit, death, &end);
        }
    }

    fn marked(&mut self, mark: Mark, time: Time) {
        let trial = &mut self.narrator.trial;
        match mark {
            Mark::Begin => self.narrator.begun = true,
            Mark::Command(shell) => *trial = Some(Trial::new(self.scene.clone(), Some(shell), time)),
            Mark::Leader => *trial = Some(Trial::new(self.scene.clone(), None, time)),
            Mark::Ending => trial.iter_mut().for_each(|trial| _ = trial.ending.get_or_insert(time)),
        }
    }

    /// Gives up on what is still open, as when a recording was cut off before its last census.
    pub fn finish(&mut self) {
        ending::end_all(&mut self.narrator);
    }

    pub fn next_record(&mut self) -> Option<Record> {
        self.narrator.next_record()
    }

    /// Whether no story is under way.
    pub fn is_quiet(&self) -> bool {
        self.narrator.is_quiet()
    }

    /// When a census is next needed.
    pub fn deadline(&self) -> Option<Time> {
        question::deadline(&self.narrator, &self.model)
    }

    /// With `last`, it asks about everything that is open.
    pub fn question(&self, now: Time, last: bool) -> Question {
        question::ask(&self.narrator, &self.model, now, last)
    }

    /// Asks about all that the command of `try` has started. The answer ends no story.
    pub fn question_of_trial(&self, now: Time) -> Question {
        let mut question = self.question(now, false);
        question.pids.extend(self.model.processes.living().filter(|entry| entry.born > 0).map(|entry| entry.who.pid));
        question
    }

    /// The fates that `try` would report if its last census had been the end.
    pub fn fates_so_far(&self) -> Vec<FateRecord> {
        let survivors = ending::survivors_so_far(&self.narrator, &self.model);
        self.narrator.trial.iter().flat_map(|trial| trial.fates(&self.model, &survivors, self.model.now)).collect()
    }

    /// A session, for an analysis that has been fed every process on the machine.
    pub fn inspect(&self, sid: Pid, parent_death_checked: bool) -> session::Session {
        session::inspect(&self.model, sid, parent_death_checked)
    }

    /// The sessions of the living processes that fit, in order.
    pub fn sessions_of(&self, subject: &Subject) -> Vec<Pid> {
        let fitting = self.model.processes.living().filter(|entry| subject.is(&entry.who));
        Vec::from_iter(fitting.map(|entry| entry.who.sid).collect::<BTreeSet<Pid>>())
    }

    /// What `why` answers from, for an analysis that has been fed every process on this `machine`.
    pub fn sources<'a>(
        &'a self,
        machine: &'a Header,
        earlier: &'a HashMap<Pid, Io>,
        pasts: &'a [answers::Past],
    ) -> answers::Sources<'a> {
        answers::Sources { now: &self.model, machine, earlier, pasts }
    }

    /// The facts with which a new file of a rotated recording begins. They come from the model
    /// and not from /proc, which is ahead of the events that follow.
    pub fn recap(&self, time: Time) -> Vec<Fact> {
        let mut living: Vec<_> = self.model.processes.living().collect();
        living.sort_by_key(|entry| (entry.who.start, entry.who.pid));
        let known = living.into_iter().map(|entry| Fact::Known(Box::new(entry.biography())));
        self.continuation(time).into_iter().chain(known).collect()
    }

    fn continuation(&self, time: Time) -> Option<Fact> {
        (!self.is_quiet()).then_some(Fact::Continued { time: time.saturating_sub(1) })
    }
}
