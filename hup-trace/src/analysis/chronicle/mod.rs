//! Draws up the accounts that a history keeps, each at the moment when the analysis knows most.

mod events;
mod notes;
#[cfg(test)]
mod tests;

use std::{collections::VecDeque, mem};

use foldhash::{HashMap, HashSet};

use self::events::Events;
use super::{
    Cause, Clue, DeathCause, Escape, ExitRecord, Finding, Judged, Outcome, Subject, Survivor,
    account::{Account, Condition, Note},
    leaks,
    model::{Death, Entry, Event, Link, Model, Party, Sent},
    remedies,
    windows::{PATIENCE, QUIET, SHORT_LIVED},
};
use crate::{
    signal::{DefaultAction, Signal},
    trace::{Exit, Fact, HOLDER, Identity, MILLISECOND, Pid, Time},
};

/// The risks that a survivor keeps. What it has open later tells of the terminal, and a handler's work is soon over.
const LASTING_RISKS: [DeathCause; 3] = [DeathCause::BrokenPipe, DeathCause::ParentDeath, DeathCause::NamespaceExit];
const MAX_HOLDERS: usize = 256;
/// The unit of a process's `start`.
const TICK: Time = 10 * MILLISECOND;

/// Something to look at once it has had a moment to pass.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Review {
    Stop(Pid),
    Orphans,
}

#[derive(Default)]
pub struct Chronicle {
    /// The processes whose every end is wanted, however short their lives.
    subject: Option<Subject>,
    ready: VecDeque<Account>,
    events: Events,
    /// The signals that have been told as pending, by their serial numbers.
    pending: HashSet<u64>,
    /// The notes on deaths whose records have yet to come.
    notes_on_deaths: HashMap<Identity, Vec<Note>>,
    /// The processes that `keep` has left behind.
    holders: Vec<Pid>,
    /// Deaths that a SIGKILL led to which only its victim's exit can show to be the OOM killer's.
    awaiting_victim: VecDeque<Account>,
    /// Both are in the order in which they fall due.
    reviews: VecDeque<(Time, Review)>,
    newcomers: VecDeque<(Time, Identity)>,
    queued: HashSet<Review>,
    orphans_told: HashSet<Identity>,
    /// The time of the last fork, and its child's `start`. From these, any process's `start` gives its age.
    last_fork: Option<(Time, u64)>,
}

impl Chronicle {
    pub fn new(subject: Option<Subject>) -> Self {
        Self { subject, ..Self::default() }
    }

    pub fn next(&mut self) -> Option<Account> {
        let mut account = self.ready.pop_front()?;
        if matches!(account.condition, Condition::Dead(..)) {
            account.age = account.age.or(self.age_at(account.time, account.process.start));
        }
        Some(account)
    }

    fn age_at(&self, time: Time, start: u64) -> Option<Time> {
        let (forked, forks_start) = self.last_fork?;
        let since_boot = forks_start.saturating_mul(TICK).saturating_add(time).saturating_sub(forked);
        Some(since_boot.saturating_sub(start.saturating_mul(TICK)))
    }

    /// For an end that is part of no story.
    pub fn note_quiet_end(&mut self, model: &Model, entry: &Entry, exit: &Exit, death: Death) {
        let fails_with_child = exit.status.0 != 0 && !entry.who.is_fork && self.events.has_lost_child(&entry.who);
        let is_kept = fails_with_child || self.wants_end(model, entry, exit.time);
        let has_failed = death.cause.value == DeathCause::Own && exit.status.0 != 0 && !entry.who.is_fork;
        if entry.who.kernel_thread || (!is_kept && !has_failed) {
            return;
        }
        let mut end = Account::of_death(&entry.who, exit.status, death, exit.time);
        end.age = Some(exit.time.saturating_sub(entry.born)).filter(|_| entry.born > 0);
        if is_kept {
            end.notes.extend(self.kept_log(model, entry));
            self.ready.extend(self.events.release(&entry.who));
        } else {
            end.notes.push(Note::Undisturbed);
            let parent = model.processes.get(entry.who.first_parent).map(|parent| &parent.who);
            if parent.is_some_and(|parent| is_daemon(parent)) {
                end.notes.push(Note::UnderDaemon);
            }
        }
        self.ready.push_back(end);
    }

    fn kept_log(&self, model: &Model, job: &Entry) -> Option<Note> {
        let mut holders = self.holders.iter().filter_map(|&pid| living(model, pid));
        holders.find_map(|holder| remedies::kept::log_of(model, holder, job)).map(Note::KeptLog)
    }

    fn note_holder(&mut self, model: &Model, pid: Pid, arguments: &[String]) {
        if arguments.first().is_some_and(|name| name == HOLDER) {
            self.holders.retain(|&known| known != pid && living(model, known).is_some());
            self.holders.truncate(MAX_HOLDERS);
            self.holders.push(pid);
        }
    }

    fn wants_end(&self, model: &Model, entry: &Entry, time: Time) -> bool {
        if self.is_worth_keeping(entry, time) {
            return true;
        }
        // A script's subshells all bear its name.
        let parent = model.processes.get(entry.who.first_parent);
        let is_subshell = entry.who.is_fork && parent.is_some_and(|parent| self.is_asked_about(parent));
        !is_subshell && self.is_asked_about(entry)
    }

    fn is_worth_keeping(&self, entry: &Entry, time: Time) -> bool {
        entry.born == 0
            || time.saturating_sub(entry.born) >= SHORT_LIVED
            || self.events.is_noticed(entry.who.identity())
    }

    fn is_asked_about(&self, entry: &Entry) -> bool {
        self.subject.as_ref().is_some_and(|subject| subject.is(&entry.who))
    }

    pub fn note_end(&mut self, exit: &ExitRecord) {
        let mut account = Account::of_death(&exit.process, exit.status, exit.death.clone(), exit.time);
        account.notes.extend(self.notes_on_deaths.remove(&exit.process.identity()).unwrap_or_default());
        if notes::was_unstarted(exit) {
            account.notes.push(Note::Unstarted);
        }
        account.job = exit.job.clone().filter(|job| remedies::needs_job(job, &exit.death));
        if awaits_victim(&account) {
            self.awaiting_victim.push_back(account);
        } else {
            self.ready.push_back(account);
        }
    }

    /// For a signal whose outcome is known. One that stays pending is heard of again as it leaves the queue.
    pub fn note_signal(&mut self, step: &Link, outcome: Judged<Outcome>, has_left_queue: bool) {
        let serial = step.sent().and_then(|sent| sent.serial);
        let was_pending = serial.is_some_and(|serial| match has_left_queue {
            true => self.pending.remove(&serial),
            false => !self.pending.insert(serial),
        });
        if was_pending && outcome.value == Outcome::Pending {
            return;
        }
        let Some(sent) = step.sent().filter(|sent| is_lived_through(sent, outcome.value)) else { return };
        let mut event = Account::after(step, &sent.target, Condition::Signalled(outcome.value, outcome.basis));
        if matches!(outcome.evidence, Clue::PendingWhileBlocked | Clue::BlockedAtExit) {
            event.notes.push(Note::Blocks);
        }
        if sent.earlier.is_some_and(|earlier| earlier.from_siblings) {
            event.notes.push(Note::FromSiblings);
        }
        self.tell(Account { repeats: sent.earlier.map(|earlier| (earlier.count, earlier.since)), ..event });
    }

    pub fn note_finding(&mut self, finding: &Finding) {
        self.ready.push_back(Account::new(&finding.process, Condition::Found(finding.kind), finding.time));
    }

    pub fn note_survivor(&mut self, model: &Model, entry: &Entry, survivor: &Survivor) {
        // A job in tmux or screen has a terminal of its own, and has outlived none.
        if survivor.why == Escape::LeftSession && entry.is_attached() {
            return;
        }
        let mut account = Account::new(&entry.who, Condition::Survived(survivor.why), survivor.time);
        account.actor = survivor.stopped_at.clone();
        account.chain = survivor.chain.clone();
        account.notes.extend(survivor.stopped_at.clone().map(Note::HangupStoppedAt));
        if survivor.why == Escape::Ignores {
            account.trace_ignore(model, entry);
        }
        let lasting = survivor.risks.iter().filter(|risk| LASTING_RISKS.contains(&risk.kind));
        account.notes.extend(lasting.map(|&risk| Note::Risk(risk)));
        self.tell(account);
    }

    /// From here on, all that happens to its process is kept.
    fn tell(&mut self, event: Account) {
        self.ready.extend(self.events.notice(&event.process));
        self.ready.push_back(event);
    }

    /// For an event that alone does not make a young process worth keeping.
    fn tell_or_hold(&mut self, entry: &Entry, event: Account) {
        if self.is_worth_keeping(entry, event.time) {
            self.tell(event);
        } else {
            self.ready.extend(self.events.hold(event));
        }
    }

    /// For a fact that the model has taken in.
    pub fn observe(&mut self, model: &Model, fact: &Fact) {
        match fact {
            Fact::Fork(fork) => {
                self.last_fork = Some((fork.time, fork.child.start));
                self.events.add_child(fork.child.ppid, fork.child.pid);
            }
            Fact::Exec(exec) => {
                self.note_holder(model, exec.process.pid, &exec.arguments);
                self.newcomers.push_back((exec.time.saturating_add(SHORT_LIVED), exec.process.identity()))
            }
            Fact::Seen(seen) if seen.time == 0 => {
                self.note_holder(model, seen.process.pid, &seen.arguments);
                self.events.add_child(seen.process.ppid, seen.process.pid);
                if !seen.is_fork {
                    self.newcomers.push_back((0, seen.process.identity()));
                }
            }
            Fact::Deliver(taken) if taken.signal.default_action() == DefaultAction::Stop => {
                self.review_later(taken.time, Review::Stop(taken.pid));
            }
            Fact::Exit(exit) => self.observe_exit(model, exit),
            Fact::Lost { flood: false, .. } => {
                self.events.keep_only(|pid| living(model, pid).is_some());
                self.pending.clear();
            }
            _ => {}
        }
        if self.next_due().is_some_and(|due| due <= model.now) {
            self.conclude_due(model, model.now);
        }
    }

    fn observe_exit(&mut self, model: &Model, exit: &Exit) {
        let Some(entry) = model.processes.find(&exit.process) else { return };
        let Some(end) = &entry.end else { return };
        let identity = entry.who.identity();
        if end.episode.get().is_some() {
            self.ready.extend(self.events.release(&entry.who));
            let notes = [
                notes::stopped_at_init(model, entry),
                notes::before_sending(model, entry),
                self.kept_log(model, entry),
            ];
            if notes.iter().any(Option::is_some) {
                self.notes_on_deaths.insert(identity, notes.into_iter().flatten().collect());
            }
        }
        if end.because.is_some() && exit.status.signal() != Some(Signal::PIPE) {
            self.review_later(exit.time, Review::Orphans);
        }
        for child in self.events.forget(identity, entry.who.first_parent) {
            if let Some(child) = living_on(model, child).filter(|child| child.who.start >= entry.who.start) {
                self.tell_or_hold(child, Account::after(end, &child.who, Condition::ParentEnded));
            }
        }
        if let Some(parent) = living_on(model, exit.process.ppid).filter(|parent| !parent.who.kernel_thread) {
            self.observe_end_of_child(parent, end);
        }
    }

    fn observe_end_of_child(&mut self, parent: &Entry, end: &Link) {
        let Event::Exit { status, .. } = &end.event else { return };
        // A person has seen their own command fail.
        if status.0 == 0 || parent.who.is_interactive_shell() {
            return;
        }
        let event = Account::after(end, &parent.who, Condition::ChildEnded);
        let has_upset = parent.activity().last_child_death.as_ref().is_some_and(|last| Link::ptr_eq(last, end));
        if has_upset || is_daemon(&parent.who) {
            self.tell(event);
        } else {
            self.tell_or_hold(parent, event);
        }
    }

    fn review_later(&mut self, time: Time, review: Review) {
        if self.queued.insert(review) {
            self.reviews.push_back((time.saturating_add(QUIET), review));
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        let review = self.reviews.front().map(|&(due, _)| due);
        let newcomer = self.newcomers.front().map(|&(due, _)| due);
        let death = self.awaiting_victim.front().map(|death| death.time.saturating_add(PATIENCE));
        [review, newcomer, death].into_iter().flatten().min()
    }

    pub fn conclude_due(&mut self, model: &Model, now: Time) {
        let is_due = |death: &mut Account| !awaits_victim(death) || death.time.saturating_add(PATIENCE) <= now;
        while let Some(death) = self.awaiting_victim.pop_front_if(is_due) {
            self.ready.push_back(death);
        }
        while let Some(&(due, Identity(pid, start))) = self.newcomers.front() {
            // One that has ended is dropped at once, so that nothing wakes for it.
            if let Some(entry) = living(model, pid).filter(|entry| entry.who.start == start) {
                if due > now {
                    break;
                }
                self.tell(Account::new(&entry.who, Condition::AtWork, due.max(model.now)));
            }
            self.newcomers.pop_front();
        }
        while let Some((_, review)) = self.reviews.pop_front_if(|(due, _)| *due <= now) {
            self.queued.remove(&review);
            self.review(model, review, now);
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
            let at_work = || Account::new(&entry.who, Condition::AtWork, model.now);
            self.tell(notes::stop_of(model, entry).unwrap_or_else(at_work));
        }
    }

    fn review(&mut self, model: &Model, review: Review, now: Time) {
        match review {
            Review::Stop(pid) => match living(model, pid).and_then(|entry| notes::stop_of(model, entry)) {
                // It has been continued and stopped again, as a throttler would do.
                Some(stop) if stop.time.saturating_add(QUIET) > now => self.review_later(stop.time, review),
                stop => self.ready.extend(stop),
            },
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
                found.push(Account::after(&stoppage.end.clone(), &entry.who, Condition::Orphaned(stoppage)));
            }
        }
        found.sort_by_key(|orphan| (orphan.process.start, orphan.process.pid));
        found.into_iter().for_each(|orphan| self.tell(orphan));
    }
}

/// Whether the signal came from outside the process, and left it alive.
fn is_lived_through(sent: &Sent, outcome: Outcome) -> bool {
    // The kernel follows each hangup with a SIGCONT.
    let only_accompanies = sent.signal == Signal::CONT && sent.via.is_none() && outcome != Outcome::Resumed;
    let has_ended = matches!(outcome, Outcome::Killed | Outcome::AlreadyExiting);
    sent.is_from_outside()
        && sent.cause().value != Cause::Fault
        && !only_accompanies
        && !has_ended
        && !sent.target.kernel_thread
}

/// Its children are its workers, and not commands whose failure is an answer.
fn is_daemon(process: &Party) -> bool {
    (process.is_namespace_init() || (process.leader && !process.has_terminal())) && process.shell().is_none()
}

fn awaits_victim(death: &Account) -> bool {
    let is_undecided = |sent: &Sent| sent.may_be_oom_kill() && sent.cause().value == Cause::Unknown;
    let of_another = |sent: &&Sent| sent.target.pid != death.process.pid;
    death.chain.as_ref().is_some_and(|last| last.signals().filter(of_another).any(is_undecided))
}

fn living(model: &Model, pid: Pid) -> Option<&Entry> {
    model.processes.get(pid).filter(|entry| entry.alive)
}

/// A process that a signal has killed lives through nothing more, though its exit may still be to come.
fn living_on(model: &Model, pid: Pid) -> Option<&Entry> {
    living(model, pid).filter(|entry| entry.activity().killer.is_none())
}
