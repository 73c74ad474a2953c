//! Chooses the facts of a lean recording: those that a story or a death needs, and no others.
//!
//! A process's fork and execs are left out. If the process later matters, one `Known` fact sums them up. From then
//! on it is *involved*, and its execs and its exit are kept.

use foldhash::HashMap;

use crate::{
    analysis::{
        Analysis, job,
        model::{Entry, Model},
    },
    signal::{DefaultAction, Signal},
    trace::{Fact, Generate, Identity, Known, Seen, Time},
};

/// Beyond this many, those that the model has forgotten are forgotten here too.
const MAX_FOLLOWED: usize = 80_000;

/// A pid and a start.

#[derive(Default)]
pub struct Lean {
    /// With whether the current file has a `Known` fact about it.
    involved: HashMap<Identity, bool>,
    failed_calls: HashMap<Identity, FailedCalls>,
}

/// A process's last write to a broken pipe, and its last use of a dead terminal.
///
/// Most pipelines end with such a write, and a loop can repeat one for ever. Only the last can explain a death, so
/// it is held back until something else about the process is kept.
#[derive(Default)]
struct FailedCalls {
    sigpipe: Option<Fact>,
    sigpipe_delivery: Option<Fact>,
    refusal: Option<Fact>,
}

impl Lean {
    /// Feeds the analysis, and hands `keep` what the recording must hold.
    pub fn feed(&mut self, analysis: &mut Analysis, fact: Fact, mut keep: impl FnMut(&Fact)) {
        let records_before = analysis.narrator.told();
        let was_in_story = !analysis.is_quiet();
        analysis.take_in(&fact);

        let model = &analysis.model;
        let concerned = concerned_by(model, &fact);
        // Of a signal's sender and target, that is the target.
        let subject = concerned.last().copied();
        let is_needed = analysis.narrator.told() > records_before
            || self.is_always_needed(model, &fact, subject)
            || (was_in_story && is_needed_in_story(analysis, &fact, subject));
        if is_needed {
            for entry in concerned {
                self.introduce_with_context(model, entry, &fact, &mut keep);
                self.release_failed_calls(entry, &mut keep);
            }
            keep(&fact);
        } else if let Some(entry) = subject {
            self.hold_back(entry, fact);
        }
        self.keep_within_bounds(model);
    }

    /// The facts with which a new file begins.
    pub fn recap(&mut self, analysis: &Analysis, time: Time) -> Vec<Fact> {
        for is_described in self.involved.values_mut() {
            *is_described = false;
        }
        analysis.continuation(time).into_iter().collect()
    }

    /// For a fact that led to no record.
    fn is_always_needed(&self, model: &Model, fact: &Fact, subject: Option<&Entry>) -> bool {
        let is_involved = subject.is_some_and(|entry| self.involved.contains_key(&entry.who.identity()));
        match fact {
            Fact::Fork(_) | Fact::User { .. } | Fact::Cgroup { .. } | Fact::Refused { .. } | Fact::Repeats(_) => false,
            // A command such as `systemctl stop` sends no signal itself, but tells who wanted one.
            Fact::Exec(_) => is_involved || subject.is_some_and(|entry| model.requests.holds(entry)),
            Fact::Exit(_) => is_involved || subject.is_some_and(ended_in_close),
            Fact::Generate(event) => !(event.tallied || model.is_chatter(event) || is_failed_write(event, subject)),
            Fact::Deliver(taken) if taken.signal == Signal::PIPE => is_involved && !self.holds_sigpipe(subject),
            Fact::Deliver(_) | Fact::Seen(_) => is_involved,
            Fact::Census(census) => census.last,
            _ => true,
        }
    }

    fn holds_sigpipe(&self, subject: Option<&Entry>) -> bool {
        let held = subject.and_then(|entry| self.failed_calls.get(&entry.who.identity()));
        held.is_some_and(|held| held.sigpipe.is_some())
    }

    fn hold_back(&mut self, entry: &Entry, fact: Fact) {
        let identity = entry.who.identity();
        match &fact {
            Fact::Generate(event) if event.signal == Signal::PIPE => {
                let held = self.failed_calls.entry(identity).or_default();
                held.sigpipe = Some(fact);
                held.sigpipe_delivery = None;
            }
            Fact::Deliver(taken) if taken.signal == Signal::PIPE => {
                if let Some(held) = self.failed_calls.get_mut(&identity).filter(|held| held.sigpipe.is_some()) {
                    held.sigpipe_delivery.get_or_insert(fact);
                }
            }
            Fact::Refused { .. } => self.failed_calls.entry(identity).or_default().refusal = Some(fact),
            Fact::Exit(_) => {
                self.failed_calls.remove(&identity);
            }
            _ => {}
        }
    }

    fn release_failed_calls(&mut self, entry: &Entry, keep: &mut impl FnMut(&Fact)) {
        let Some(held) = self.failed_calls.remove(&entry.who.identity()) else { return };
        for fact in [held.sigpipe, held.sigpipe_delivery, held.refusal].iter().flatten() {
            keep(fact);
        }
    }

    /// `occasion` is the fact that is about to be kept.
    fn introduce_with_context(&mut self, model: &Model, entry: &Entry, occasion: &Fact, keep: &mut impl FnMut(&Fact)) {
        for relative in relatives(model, entry, occasion) {
            self.introduce(relative, None, occasion, keep);
        }
        self.introduce(entry, None, occasion, keep);
        if let Some(reader) = last_reader_of_its_pipe(model, entry) {
            let held = self.failed_calls.get(&entry.who.identity()).and_then(|held| held.sigpipe.as_ref());
            let pipe = pipe_written(held.unwrap_or(occasion));
            self.introduce(reader, pipe, occasion, keep);
        }
    }

    /// Keeps the sum of a process's past, unless the current file has that.
    fn introduce(&mut self, entry: &Entry, pipe_read: Option<u64>, occasion: &Fact, keep: &mut impl FnMut(&Fact)) {
        if self.involved.insert(entry.who.identity(), true) == Some(true) {
            return;
        }
        let is_about_it = occasion.processes().any(|process| process.pid == entry.who.pid);
        let mut known = Known { pipes_read: pipe_read.into_iter().collect(), ..entry.biography() };
        // The exit itself is about to follow.
        if is_about_it && matches!(occasion, Fact::Exit(_)) {
            known.status = None;
        }
        keep(&Fact::Known(Box::new(known)));
        // What /proc last showed, such as its open files and its counts of writes, is in no later fact.
        let is_seen_anew = is_about_it && matches!(occasion, Fact::Seen(_));
        // Its launch is read only once.
        if let Some(seen) = &entry.sighting
            && (!is_seen_anew || seen.launch.is_some())
        {
            keep(&Fact::Seen(seen.clone()));
        }
    }

    fn keep_within_bounds(&mut self, model: &Model) {
        if self.involved.len() + self.failed_calls.len() <= MAX_FOLLOWED {
            return;
        }
        let is_known =
            |&Identity(pid, start): &Identity| model.processes.get(pid).is_some_and(|it| it.who.start == start);
        self.involved.retain(|identity, _| is_known(identity));
        self.failed_calls.retain(|identity, _| is_known(identity));
    }
}

fn concerned_by<'a>(model: &'a Model, fact: &Fact) -> Vec<&'a Entry> {
    match fact {
        Fact::Deliver(taken) => model.processes.get(taken.pid).into_iter().collect(),
        Fact::Refused { pid, .. } => model.processes.get(*pid).into_iter().collect(),
        _ => fact.processes().filter_map(|process| model.processes.find(process)).collect(),
    }
}

/// A story ends with a reading of /proc, which finds its survivors.
fn is_needed_in_story(analysis: &Analysis, fact: &Fact, subject: Option<&Entry>) -> bool {
    let narrator = &analysis.narrator;
    let holds_closing_terminal = |seen: &Seen| seen.terminals.iter().any(|open| narrator.is_closing(open));
    match fact {
        Fact::Census(_) => true,
        Fact::Seen(seen) => {
            subject.is_some_and(|entry| narrator.close_over(entry, 0).is_some()) || holds_closing_terminal(seen)
        }
        _ => false,
    }
}

fn ended_in_close(entry: &Entry) -> bool {
    entry.end.as_ref().is_some_and(|end| end.leads_to_close())
}

/// Those that a verdict on this process may look at. Ancestors come first, as they would in a full recording.
fn relatives<'a>(model: &'a Model, entry: &'a Entry, occasion: &Fact) -> Vec<&'a Entry> {
    let table = &model.processes;
    let mut all = Vec::new();
    if is_stop_signal(occasion) {
        all.extend(table.get(entry.who.foreground));
    }
    all.extend(job::pipeline_of(model, entry).into_iter().filter(|member| member.who.pid != entry.who.pid));
    all.extend(table.ancestors(entry));
    all.extend(table.leader_of(&entry.who));
    all.extend(table.get(entry.who.ppid).filter(|adopter| adopter.who.start <= entry.who.start));
    if matches!(occasion, Fact::Seen(_)) {
        // A terminal that it holds may have passed to another session than the one that is closing.
        let held = entry.open_terminals().iter().filter(|open| !open.master);
        all.extend(held.filter_map(|open| table.owner_of(&open.name, open.devpts)));
    }
    // One whose exit was lost would pass for living.
    all.retain(|relative| relative.alive || relative.status.is_some());
    all.reverse();
    all
}

fn is_stop_signal(fact: &Fact) -> bool {
    matches!(fact, Fact::Generate(event) if event.signal.default_action() == DefaultAction::Stop)
}

fn last_reader_of_its_pipe<'a>(model: &'a Model, writer: &Entry) -> Option<&'a Entry> {
    let readers_exit = writer.activity().broken_pipe.as_ref()?.because.as_ref()?;
    model.processes.find(readers_exit.subject())
}

/// Whether it is the kernel's SIGPIPE for a write, and not one that a process was killed with.
fn is_failed_write(event: &Generate, writer: Option<&Entry>) -> bool {
    let killer = writer.and_then(|writer| writer.activity().killer.as_ref()?.sent());
    let was_sent_by_call = killer.is_some_and(|killer| killer.via.is_some());
    event.signal == Signal::PIPE && event.running.pid == event.target.pid && !was_sent_by_call
}

fn pipe_written(fact: &Fact) -> Option<u64> {
    let Fact::Generate(event) = fact else { return None };
    let inode = event.running_state.file.as_ref()?.pipe;
    if event.signal == Signal::PIPE && inode != 0 { Some(inode) } else { None }
}
