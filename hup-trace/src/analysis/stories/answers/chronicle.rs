//! Draws the conclusions that a history keeps, each at the moment when the analysis knows most.

use std::{collections::VecDeque, mem};

use foldhash::HashSet;

use super::conclusion::{Conclusion, Condition, Note};
use crate::{
    analysis::{
        Cause, Death, DeathCause, ExitRecord, Outcome, Subject, Survivor, Who, Why, leaks,
        model::{Entry, Model, Sent},
        stories::remedies,
        verdicts::stop,
        windows::{PATIENCE, QUIET, SHORT_LIVED},
    },
    signal::{DefaultAction, Signal},
    trace::{Action, Exit, Fact, Generate, Pid, Status, Time},
};

/// The risks that a survivor keeps. What it has open later tells of the terminal, and a handler's work is soon over.
const LASTING_RISKS: [DeathCause; 3] = [DeathCause::BrokenPipe, DeathCause::ParentDeath, DeathCause::NamespaceExit];
const REQUESTS_TO_END: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];

/// Something to look at once it has had a moment to pass.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Review {
    Stop(Pid),
    Request(Pid),
    Orphans,
}

#[derive(Default)]
pub struct Chronicle {
    /// The processes whose every end is wanted, however short their lives.
    subject: Option<Subject>,
    ready: VecDeque<Conclusion>,
    /// Deaths that a SIGKILL led to which only its victim's exit can show to be the OOM killer's.
    awaiting_victim: VecDeque<Conclusion>,
    /// Both are in the order in which they fall due.
    checks: VecDeque<(Time, Review)>,
    newcomers: VecDeque<(Time, (Pid, u64))>,
    queued: HashSet<Review>,
    orphans_told: HashSet<(Pid, u64)>,
}

impl Chronicle {
    pub fn new(subject: Option<Subject>) -> Self {
        Self { subject, ..Self::default() }
    }

    pub fn next(&mut self) -> Option<Conclusion> {
        self.ready.pop_front()
    }

    /// For an end that is part of no story.
    pub fn note_quiet_end(&mut self, model: &Model, entry: &Entry, exit: &Exit, death: Death) {
        if self.wants_end(model, entry, exit.time) {
            self.ready.push_back(end_of(&entry.who, exit.status, death, exit.time));
        }
    }

    fn wants_end(&self, model: &Model, entry: &Entry, time: Time) -> bool {
        if entry.who.kernel_thread {
            return false;
        }
        if entry.born == 0 || time.saturating_sub(entry.born) >= SHORT_LIVED {
            return true;
        }
        // A script's subshells all bear its name.
        let parent = model.processes.get(entry.who.first_parent);
        let is_subshell = entry.who.is_fork && parent.is_some_and(|parent| self.is_asked_about(parent));
        !is_subshell && self.is_asked_about(entry)
    }

    fn is_asked_about(&self, entry: &Entry) -> bool {
        self.subject.as_ref().is_some_and(|subject| subject.is(&entry.who))
    }

    pub fn note_end(&mut self, exit: &ExitRecord) {
        let mut conclusion = end_of(&exit.process, exit.status, exit.death.clone(), exit.time);
        conclusion.remedies = exit.remedies.clone();
        if was_unstarted(exit) {
            conclusion.notes.push(Note::Unstarted);
        } else if let Some(reason) = remedies::why_none(exit.job.as_ref(), &exit.death) {
            conclusion.notes.push(Note::Sentence(reason.into()));
        }
        if awaits_victim(&conclusion) {
            self.awaiting_victim.push_back(conclusion);
        } else {
            self.ready.push_back(conclusion);
        }
    }

    pub fn note_survivor(&mut self, model: &Model, entry: &Entry, survivor: &Survivor) {
        let mut conclusion = Conclusion::new(&entry.who, Condition::Survived(survivor.why), survivor.time);
        conclusion.actor = survivor.stopped_at.clone();
        conclusion.chain = survivor.chain.clone();
        conclusion.notes.extend(survivor.stopped_at.clone().map(Note::HangupStoppedAt));
        if survivor.why == Why::Ignores {
            conclusion.trace_ignore(model, entry);
        }
        let lasting = survivor.risks.iter().filter(|risk| LASTING_RISKS.contains(&risk.kind));
        conclusion.notes.extend(lasting.map(|&risk| Note::Risk(risk)));
        self.ready.push_back(conclusion);
    }

    /// For a fact that the model has taken in.
    pub fn observe(&mut self, model: &Model, fact: &Fact) {
        match fact {
            Fact::Exec(exec) => {
                let identity = (exec.process.pid, exec.process.start);
                self.newcomers.push_back((exec.time.saturating_add(SHORT_LIVED), identity));
            }
            Fact::Seen(seen) if seen.time == 0 && !seen.is_fork => {
                self.newcomers.push_back((0, (seen.process.pid, seen.process.start)));
            }
            Fact::Deliver(taken) if taken.signal.default_action() == DefaultAction::Stop => {
                self.check_later(taken.time, Review::Stop(taken.pid));
            }
            Fact::Generate(sent) if may_outlive_request(sent) => {
                self.check_later(sent.time, Review::Request(sent.target.pid))
            }
            Fact::Exit(exit) => {
                let end = model.processes.find(&exit.process).and_then(|entry| entry.end.as_ref());
                if end.is_some_and(|end| end.because.is_some()) && exit.status.signal() != Some(Signal::PIPE) {
                    self.check_later(exit.time, Review::Orphans);
                }
            }
            _ => {}
        }
        if self.next_due().is_some_and(|due| due <= model.now) {
            self.conclude_due(model, model.now);
        }
    }

    fn check_later(&mut self, time: Time, check: Review) {
        if self.queued.insert(check) {
            self.checks.push_back((time.saturating_add(QUIET), check));
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        let check = self.checks.front().map(|&(due, _)| due);
        let newcomer = self.newcomers.front().map(|&(due, _)| due);
        let death = self.awaiting_victim.front().map(|death| death.time.saturating_add(PATIENCE));
        [check, newcomer, death].into_iter().flatten().min()
    }

    pub fn conclude_due(&mut self, model: &Model, now: Time) {
        let is_due = |death: &mut Conclusion| !awaits_victim(death) || death.time.saturating_add(PATIENCE) <= now;
        while let Some(death) = self.awaiting_victim.pop_front_if(is_due) {
            self.ready.push_back(death);
        }
        while let Some(&(due, (pid, start))) = self.newcomers.front() {
            // One that has ended is dropped at once, so that nothing wakes for it.
            if let Some(entry) = living(model, pid).filter(|entry| entry.who.start == start) {
                if due > now {
                    break;
                }
                self.ready.push_back(Conclusion::new(&entry.who, Condition::AtWork, due.max(model.now)));
            }
            self.newcomers.pop_front();
        }
        while let Some((_, check)) = self.checks.pop_front_if(|(due, _)| *due <= now) {
            self.queued.remove(&check);
            self.make_check(model, check, now);
        }
    }

    /// The trace ends here, so the last that is known of each living process is told.
    pub fn conclude_all(&mut self, model: &Model) {
        self.newcomers.clear();
        self.conclude_due(model, Time::MAX);
        let is_told = |entry: &&Entry| !entry.who.kernel_thread && (!entry.who.is_fork || self.is_asked_about(entry));
        let mut all: Vec<&Entry> = model.processes.living().filter(is_told).collect();
        all.sort_by_key(|entry| (entry.who.start, entry.who.pid));
        for entry in all {
            let at_work = || Conclusion::new(&entry.who, Condition::AtWork, model.now);
            self.ready.push_back(stop_of(model, entry).unwrap_or_else(at_work));
        }
    }

    fn make_check(&mut self, model: &Model, check: Review, now: Time) {
        match check {
            Review::Stop(pid) => match living(model, pid).and_then(|entry| stop_of(model, entry)) {
                // It has been continued and stopped again, as a throttler would do.
                Some(stop) if stop.time.saturating_add(QUIET) > now => self.check_later(stop.time, check),
                stop => self.ready.extend(stop),
            },
            Review::Request(pid) => self.ready.extend(living(model, pid).and_then(request_of)),
            Review::Orphans => self.find_orphans(model),
        }
    }

    fn find_orphans(&mut self, model: &Model) {
        let told = mem::take(&mut self.orphans_told);
        let mut found = Vec::new();
        for entry in model.processes.living() {
            let Some(stoppage) = leaks::follow(model, entry) else { continue };
            self.orphans_told.insert(entry.who.identity());
            if !told.contains(&entry.who.identity()) {
                let (actor, end) = (stoppage.process.clone(), stoppage.end.clone());
                let orphaned = Conclusion::new(&entry.who, Condition::Orphaned(stoppage), end.time);
                found.push(Conclusion { actor: Some(actor), chain: Some(end), ..orphaned });
            }
        }
        found.sort_by_key(|orphan| (orphan.process.start, orphan.process.pid));
        self.ready.extend(found);
    }
}

fn awaits_victim(death: &Conclusion) -> bool {
    let is_undecided = |sent: &Sent| sent.may_be_oom_kill() && sent.cause().value == Cause::Unknown;
    let of_another = |sent: &&Sent| sent.target.pid != death.process.pid;
    death.chain.as_ref().is_some_and(|last| last.signals().filter(of_another).any(is_undecided))
}

fn may_outlive_request(sent: &Generate) -> bool {
    let is_fatal = sent.target_state.action == Action::Default && !sent.target_state.blocked;
    REQUESTS_TO_END.contains(&sent.signal.number()) && !is_fatal
}

fn end_of(process: &Who, status: Status, death: Death, time: Time) -> Conclusion {
    let actor = death.actor.clone();
    let chain = death.chain.clone();
    Conclusion { actor, chain, ..Conclusion::new(process, Condition::Dead(status, death), time) }
}

fn living(model: &Model, pid: Pid) -> Option<&Entry> {
    model.processes.get(pid).filter(|entry| entry.alive)
}

/// A script's fork that its leader's exit hung up, before it could become the program that it was forked for.
fn was_unstarted(exit: &ExitRecord) -> bool {
    let killer = exit.death.chain.as_ref().and_then(|last| last.sent());
    let by_leader_exit = killer.is_some_and(|sent| sent.cause().value == Cause::LeaderExit);
    let leader_finished = killer.and_then(|sent| sent.actor_status).is_some_and(|status| status.code().is_some());
    exit.process.is_fork && exit.process.shell().is_some() && by_leader_exit && leader_finished
}

fn stop_of(model: &Model, entry: &Entry) -> Option<Conclusion> {
    let signal = entry.activity().stopped_by.as_ref()?;
    let stop = stop::of_signal(signal)?;
    let actor = stop.actor.clone();
    let mut conclusion = Conclusion::new(&entry.who, Condition::Stopped(stop), signal.time);
    conclusion.actor = actor;
    conclusion.chain = Some(signal.clone());
    conclusion.notes.extend(child_in_front(model, signal.subject()).map(Note::ForegroundTakenBy));
    Some(conclusion)
}

/// The process of its own job that led the foreground, when `stopped` was not in it.
fn child_in_front(model: &Model, stopped: &Who) -> Option<Who> {
    if stopped.is_in_foreground() {
        return None;
    }
    let in_front = model.processes.get(stopped.foreground)?;
    let is_of_its_job = |above: &Entry| above.who.pgid == stopped.pgid && above.who.habits().is_none();
    if !model.processes.ancestors(in_front).any(is_of_its_job) {
        return None;
    }
    Some(in_front.who.clone())
}

/// A hangup is left to the story of its close.
fn request_of(entry: &Entry) -> Option<Conclusion> {
    let (request, outcome) = entry.activity().last_request.as_ref()?;
    let carried_on = matches!(outcome, Outcome::Handled | Outcome::Ignored);
    let cancels_line = entry.who.habits().is_some() && request.sent()?.cause().value == Cause::Keyboard;
    if !carried_on || cancels_line || request.leads_to_close() {
        return None;
    }
    let mut conclusion = Conclusion::new(&entry.who, Condition::Asked(request.clone(), *outcome), request.time);
    conclusion.actor = request.sent()?.actor.clone();
    conclusion.chain = Some(request.clone());
    Some(conclusion)
}
