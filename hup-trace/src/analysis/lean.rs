//! Chooses the facts of a lean recording: those that a story or a death needs, and no others.
//!
//! A process's fork and execs are left out. If it ever becomes involved, one `Known` fact stands in.

use foldhash::HashMap;

use super::{
    Analysis,
    model::{Entry, Model},
};
use crate::{
    signal::Signal,
    trace::{Fact, Generate, Known, Pid, Time},
};

/// Beyond this many, those that the model has forgotten are forgotten here too.
const MAX_FOLLOWED: usize = 80_000;

#[derive(Default)]
pub struct Lean {
    involved: HashMap<Pid, Involved>,
    mishaps: HashMap<Pid, Mishaps>,
}

struct Involved {
    start: u64,
    /// The current file has a `Known` fact about it.
    is_described: bool,
}

/// A process can fail on a broken pipe or a dead terminal for ever, and most pipelines end so.
/// Only the last failure can explain anything, so it is held back until the process matters.
struct Mishaps {
    start: u64,
    broken_pipe: Vec<Fact>,
    refusal: Option<Fact>,
}

impl Lean {
    /// Feeds the analysis, and hands `keep` what the recording must hold.
    pub fn feed(&mut self, analysis: &mut Analysis, fact: Fact, mut keep: impl FnMut(&Fact)) {
        let (told, was_quiet) = (analysis.narrator.told(), analysis.is_quiet());
        analysis.take_in(&fact);
        let model = &analysis.model;
        let concerned: Vec<&Entry> = match fact {
            Fact::Deliver(ref deliver) => model.processes.get(deliver.pid).into_iter().collect(),
            Fact::Refused { pid, .. } => model.processes.get(pid).into_iter().collect(),
            _ => fact.processes().filter_map(|process| model.processes.find(process)).collect(),
        };
        if analysis.narrator.told() > told || self.needs(analysis, &fact, concerned.last().copied(), was_quiet) {
            for entry in &concerned {
                self.introduce_with_context(model, entry, &fact, &mut keep);
                let mishaps = self.mishaps.remove(&entry.who.pid).filter(|held| held.start == entry.who.start);
                mishaps.iter().flat_map(|held| held.broken_pipe.iter().chain(&held.refusal)).for_each(&mut keep);
            }
            keep(&fact);
        } else if let Some(entry) = concerned.last() {
            self.hold_back(entry, fact);
        }
        if self.involved.len() + self.mishaps.len() > MAX_FOLLOWED {
            let is_known = |pid: Pid, start| model.processes.get(pid).is_some_and(|entry| entry.who.start == start);
            self.involved.retain(|&pid, involved| is_known(pid, involved.start));
            self.mishaps.retain(|&pid, held| is_known(pid, held.start));
        }
    }

    /// Whether a fact that led to no record is needed all the same. `subject` is whom it is about.
    fn needs(&self, analysis: &Analysis, fact: &Fact, subject: Option<&Entry>, was_quiet: bool) -> bool {
        let narrator = &analysis.narrator;
        let is_involved =
            subject.is_some_and(|it| self.involved.get(&it.who.pid).is_some_and(|known| known.start == it.who.start));
        match fact {
            Fact::Fork(_) | Fact::User { .. } | Fact::Cgroup { .. } | Fact::Refused { .. } => false,
            Fact::Exec(_) => is_involved,
            Fact::Exit(_) => {
                is_involved || subject.and_then(|it| it.end.as_ref()).is_some_and(|end| end.leads_to_close())
            }
            Fact::Generate(event) => !is_failed_write(event, subject),
            Fact::Deliver(deliver) if deliver.signal == Signal::PIPE => {
                is_involved && self.mishaps.get(&deliver.pid).is_none_or(|held| held.broken_pipe.is_empty())
            }
            Fact::Deliver(_) => is_involved,
            Fact::Seen(seen) => {
                let is_in_close = || subject.is_some_and(|it| narrator.close_over(it, 0).is_some());
                let holds_closing = || seen.terminals.iter().any(|it| narrator.is_closing(it));
                is_involved || (!was_quiet && (is_in_close() || holds_closing()))
            }
            Fact::Census(census) => !was_quiet || census.last,
            _ => true,
        }
    }

    fn hold_back(&mut self, entry: &Entry, fact: Fact) {
        let (pid, start) = entry.who.identity();
        let none = || Mishaps { start, broken_pipe: Vec::new(), refusal: None };
        match fact {
            Fact::Generate(_) => self.mishaps.entry(pid).or_insert_with(none).broken_pipe = vec![fact],
            Fact::Refused { .. } => self.mishaps.entry(pid).or_insert_with(none).refusal = Some(fact),
            Fact::Deliver(ref deliver) if deliver.signal == Signal::PIPE => {
                if let Some(held) = self.mishaps.get_mut(&pid).filter(|held| held.broken_pipe.len() == 1) {
                    held.broken_pipe.push(fact);
                }
            }
            Fact::Fork(_) | Fact::Exit(_) => _ = self.mishaps.remove(&pid),
            _ => {}
        }
    }

    /// Its ancestors come first, as they would in a full recording.
    fn introduce_with_context(&mut self, model: &Model, entry: &Entry, occasion: &Fact, keep: &mut impl FnMut(&Fact)) {
        let table = &model.processes;
        let parent = table.get(entry.who.ppid).filter(|parent| parent.who.start <= entry.who.start);
        let reader = entry.history().broken_pipe.as_ref().and_then(|write| write.because.as_ref());
        let reader = reader.and_then(|exit| table.find(exit.subject()));
        let mut all: Vec<&Entry> = table.ancestors(entry).chain(table.leader_of(&entry.who)).chain(parent).collect();
        // A terminal that it holds may have passed to another session than the one that is closing.
        let held = entry.open_terminals().iter().filter(|open| !open.master && matches!(occasion, Fact::Seen(_)));
        all.extend(held.filter_map(|open| table.owner_of(&open.name, open.devpts)));
        // One whose exit was lost would pass for living.
        all.retain(|one| one.alive || one.status.is_some());
        all.reverse();
        let pipe = self.mishaps.get(&entry.who.pid).and_then(|held| held.broken_pipe.first()).or(Some(occasion));
        let pipe = pipe.and_then(pipe_written);
        for one in all.into_iter().chain([entry]) {
            self.introduce(one, None, occasion, keep);
        }
        if let Some(reader) = reader {
            self.introduce(reader, pipe, occasion, keep);
        }
    }

    fn introduce(&mut self, entry: &Entry, pipe_read: Option<u64>, occasion: &Fact, keep: &mut impl FnMut(&Fact)) {
        let (pid, start) = entry.who.identity();
        let before = self.involved.insert(pid, Involved { start, is_described: true });
        if before.is_some_and(|before| before.start == start && before.is_described) {
            return;
        }
        let is_its_own = occasion.processes().any(|process| process.pid == pid);
        let mut known = Known { pipes_read: pipe_read.into_iter().collect(), ..entry.biography() };
        known.status.take_if(|_| is_its_own && matches!(occasion, Fact::Exit(_)));
        keep(&Fact::Known(Box::new(known)));
        // What /proc last showed, such as its open files and its counts of writes, is in no later fact.
        let is_seen_now = is_its_own && matches!(occasion, Fact::Seen(_));
        if let Some(seen) = entry.sighting.as_ref().filter(|_| !is_seen_now) {
            keep(&Fact::Seen(seen.clone()));
        }
    }

    /// The facts with which a new file begins.
    pub fn recap(&mut self, analysis: &Analysis, time: Time) -> Vec<Fact> {
        self.involved.values_mut().for_each(|involved| involved.is_described = false);
        analysis.continuation(time).into_iter().collect()
    }
}

/// Whether it is the kernel's SIGPIPE for a write, and not one that a process was killed with.
fn is_failed_write(event: &Generate, writer: Option<&Entry>) -> bool {
    let killer = writer.and_then(|writer| writer.history().killer.as_ref()?.sent());
    event.signal == Signal::PIPE && event.running.pid == event.target.pid && killer.is_none_or(|it| it.via.is_none())
}

fn pipe_written(fact: &Fact) -> Option<u64> {
    let Fact::Generate(event) = fact else { return None };
    Some(event.running_state.file.as_ref()?.pipe).filter(|&inode| event.signal == Signal::PIPE && inode != 0)
}
