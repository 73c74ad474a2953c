//! From facts to records and accounts. It does no I/O and reads no clock, so a recording replays exactly.
//!
//! Whatever needs time to pass, such as "still pending" or "the story has gone quiet", is decided
//! at a `Census` fact. A live trace supplies one when [`Analysis::deadline`] asks for it.

pub mod account;
#[cfg(test)]
pub mod cases;
mod chronicle;
mod findings;
mod job;
pub mod leaks;
pub mod living;
mod model;
mod prospects;
mod questions;
mod record;
pub mod remedies;
mod remember;
mod stories;
mod subject;
#[cfg(test)]
mod tests;
mod tracker;
mod verdicts;
mod vocabulary;
pub mod windows;

pub use job::{Job, Lack, Obstacle};
pub use model::*;
pub use questions::Lean;
pub use record::*;
pub use remedies::{Remedy, rewrites};
pub use stories::{session, trial};
pub use subject::Subject;
pub use vocabulary::*;

use std::collections::BTreeSet;

use self::{
    stories::{Narrator, ending, question},
    tracker::Tracker,
    verdicts::{ExitEvidence, death, revisions},
};
use crate::{
    signal::Signal,
    trace::{Exit, Fact, Header, Pid, Question, Scene, Time},
};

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
        let traced = Signal::mask(&header.signals);
        Self {
            model: Model::new(header),
            tracker: Tracker::new(traced),
            narrator: Narrator::new(header),
            traced,
            scene: Scene::default(),
        }
    }

    pub fn feed(&mut self, fact: Fact) {
        self.take_in(&fact);
    }

    fn take_in(&mut self, fact: &Fact) {
        let Self { model, tracker, narrator, .. } = self;
        model.now = model.now.max(fact.time().unwrap_or(0));
        trial::observe(narrator, model, &self.scene, fact);
        question::observe(narrator, model, fact);
        match fact {
            Fact::Generate(event) => {
                let generated = tracker.generated(model, event);
                tracker.news.drain(..).for_each(|news| narrator.hear(news));
                if let Some((link, outcome)) = generated {
                    narrator.signal(model, event, &link, outcome);
                }
            }
            Fact::Deliver(event) => tracker.delivered(model, event),
            Fact::Fork(event) => model.forked(event),
            Fact::Exec(event) => {
                model.executed(event);
                remember::request(model, event);
            }
            Fact::Exit(event) => self.exited(event),
            Fact::Seen(seen) => {
                model.seen(seen.clone());
                let leaked =
                    model.processes.find(&seen.process).filter(|it| it.alive).and_then(findings::master_leaked);
                narrator.findings(model, seen.process.pid, [leaked], None, seen.time);
            }
            Fact::Known(known) => model.known((**known).clone()),
            &Fact::Refused { time, pid, write } => model.refused(pid, Refusal { time, is_write: write }),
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
                self.scene = scene.clone();
                narrator.begun = false;
                narrator.tell(Record::Scene(scene.clone()));
            }
            // Only the stage acts on these.
            Fact::Mark { .. } => {}
            Fact::Clock(step) => narrator.tell(Record::Clock(*step)),
            Fact::Repeats(repeats) => narrator.repeats(model, repeats),
            Fact::Logind(logind) => model.set_logind(logind.clone()),
            Fact::User { uid, name } => model.processes.names.add_user(*uid, name.clone()),
            Fact::Cgroup { id, path, container } => model.add_cgroup(*id, path.clone(), container.clone()),
        }
        self.tracker.news.drain(..).for_each(|news| self.narrator.hear(news));
        let forgotten = self.model.keep_within_bounds();
        if forgotten > 0 {
            self.narrator.tell(Record::Lost(Lost { time: self.model.now, count: forgotten as u64, flood: false }));
        }
        self.narrator.take_stock(&self.model, fact);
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
        revisions::after_oom_mark(entry, exit);
        let evidence = ExitEvidence { exit, entry, model, close: narrator.close_over(entry, exit.time) };
        let death = death::judge(&evidence);
        let end = death::as_step(&evidence, &death);
        model.end_exit(exit, &end);
        remember::exit(model, exit, &end);
        narrator.exit(model, exit, death, &end);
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

    /// A session, for an analysis that has been fed every process on the machine.
    pub fn inspect(&self, sid: Pid, parent_death_checked: bool) -> session::Session {
        session::inspect(&self.model, sid, parent_death_checked)
    }

    /// The sessions of the living processes that fit, in order.
    pub fn sessions_of(&self, subject: &Subject) -> Vec<Pid> {
        let fitting = self.model.processes.living().filter(|entry| subject.is(&entry.who));
        Vec::from_iter(fitting.map(|entry| entry.who.sid).collect::<BTreeSet<Pid>>())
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
