//! Follows each signal through its target's queue, and writes the verdicts on it into the model.

use std::{cell::Cell, mem};

use super::{
    Cause, Judged, LOST, Outcome, SignalId,
    model::{Entry, Event, KILL, Link, Model, Party, Queued, Sent, Step, Taken},
    observed, remember,
    verdicts::{self, Situation, instigator, outcome, sender},
    windows::{LOGOUT, PATIENCE, REACTION},
};
use crate::{
    arch::Call,
    programs::Role,
    signal::{DefaultAction, Signal},
    trace::{Action, Census, Deliver, Exit, Generate, Pid, Process, Queueing, State, Time},
};

/// Only real-time signals make a queue long.
const MAX_QUEUED: usize = 4096;

/// What has become known about an earlier signal.
pub enum News {
    /// With the time at which it left the queue, if it has.
    Outcome(Link, Judged<Outcome>, Option<Time>),
    /// It has left the queue at this time, and had its outcome already.
    Dequeued(Link, Time),
    /// Whether it was part of a logout.
    Cause(Link),
}

pub struct Tracker {
    /// The signals that get a record, as a mask.
    pub reported: u64,
    last_id: SignalId,
    last_serial: u64,
    pub news: Vec<News>,
}

impl Tracker {
    pub fn new(reported: u64) -> Self {
        Self { reported, last_id: 0, last_serial: 0, news: Vec::new() }
    }

    /// The signal as a step in a chain, and its outcome unless that is yet to come.
    pub fn generated(&mut self, model: &mut Model, event: &Generate) -> Option<(Link, Option<Judged<Outcome>>)> {
        let time = event.time;
        let follows_sender = event.running.pid != 0 && !event.running.kernel_thread;
        if follows_sender && !is_outdated(model, event, &event.running) {
            model.processes.observe(&event.running, None, time);
            self.notice_reads_from_queue(model, event);
        }
        if !is_outdated(model, event, &event.target) {
            observe_target(model, event);
        }
        self.clear_queue_for(model, event);

        let target = model.processes.find(&event.target)?;
        let running = if follows_sender { model.processes.find(&event.running) } else { None };
        let situation = Situation { event, model, running, target };
        let provenance = verdicts::provenance(&situation);
        let outcome = outcome::at_generation(event, target, model.losses.touch(target, time.saturating_sub(REACTION)));
        let instigator = instigator::of_signal(&situation, &provenance);
        let mut sent = Sent {
            id: None,
            serial: None,
            earlier: event.earlier,
            within_job: model.is_within_job(event),
            signal: event.signal,
            origin: provenance.origin,
            cause: Cell::new(provenance.cause),
            how: provenance.how,
            via: provenance.via,
            call: situation.call().map(|call| (call, event.running_state.argument)),
            actor: None,
            actor_status: None,
            target: target.who.clone(),
            aimed_at: provenance.aimed_at,
            detail: provenance.detail,
            asked_by: provenance.asked.map(|asked| asked.command),
        };
        if provenance.has_actor {
            let outsider =
                || Party::new(event.running.clone(), event.running.ppid, None, false, &model.processes.names);
            sent.actor = Some(running.map_or_else(outsider, |entry| entry.who.clone()));
            sent.actor_status = running.and_then(|entry| entry.status);
        }
        self.number(model, event, &mut sent);
        let link = Step::new(time, Event::Signal(sent), provenance.because, instigator);
        remember::signal(model, event, &link, outcome.map(|judged| judged.value));
        // Whatever the tracepoint's result meant, a delivery may yet show that the signal was taken.
        if matches!(event.result, Queueing::Queued | Queueing::Unknown) && event.target_state.dying.is_none() {
            self.enqueue(model, event, &link, outcome);
        }
        Some((link, outcome))
    }

    /// Decides whether a signal has a record, and whether a report shows that.
    ///
    /// A report shows the signals that were asked for. Of the others from outside, it leaves to the history a job's
    /// signals to its own processes, and the counts that come every few seconds.
    fn number(&mut self, model: &Model, event: &Generate, sent: &mut Sent) {
        let is_asked_for = event.signal.is_in(self.reported);
        if !(is_asked_for || (model.source.follows_outside && sent.is_from_outside())) {
            return;
        }
        self.last_serial += 1;
        sent.serial = Some(self.last_serial);
        if is_asked_for || !(sent.within_job || event.tallied) {
            self.last_id += 1;
            sent.id = Some(self.last_id);
        }
    }

    fn enqueue(&mut self, model: &mut Model, event: &Generate, link: &Link, outcome: Option<Judged<Outcome>>) {
        let pid = event.target.pid;
        let state = &event.target_state;
        let is_chatter = model.is_chatter(event);
        let Some(queue) = model.processes.get_mut(pid).map(|target| &mut target.activity_mut().queue) else { return };
        queue.push_back(Queued {
            link: link.clone(),
            signal: event.signal,
            blocked: state.blocked,
            stopped: state.stopped,
            to_thread: event.to_thread,
            from_itself: link.sent().is_some_and(Sent::is_to_itself),
            is_chatter,
            is_judged: outcome.is_some(),
        });
        let last = queue.len() - 1;
        if state.action == Action::Handler && !model.source.shows_delivery(event) {
            self.dequeue(model, pid, last, outcome::BOUND_FOR_HANDLER, event.time);
        } else if event.tallied && event.signal.queues() {
            self.dequeue(model, pid, last, outcome::NOT_SEEN, event.time);
        } else if last == MAX_QUEUED {
            // From here on a delivery cannot be matched with its signal.
            model.losses.of([pid; 2], event.time);
            self.dequeue(model, pid, 0, outcome::NOT_SEEN, event.time);
        }
    }

    /// Takes from the queue what this new signal shows to be gone from it.
    fn clear_queue_for(&mut self, model: &mut Model, event: &Generate) {
        let opposite = match event.signal.default_action() {
            DefaultAction::Stop => Some(DefaultAction::Continue),
            DefaultAction::Continue => Some(DefaultAction::Stop),
            _ => None,
        };
        // A standard signal is queued only if none is pending.
        let replaces = event.result == Queueing::Queued && !event.signal.queues() && !event.to_thread;
        if event.target_state.dying.is_some() || (opposite.is_none() && !replaces) {
            return;
        }
        self.dequeue_all(model, event.target.pid, event.time, |queued| {
            if event.tallied && queued.link.time > event.time {
                return None;
            }
            if Some(queued.signal.default_action()) == opposite {
                return Some(outcome::CANCELLED);
            }
            if !replaces || queued.signal != event.signal || queued.to_thread {
                return None;
            }
            let was_read = queued.blocked && opposite.is_none();
            Some(if was_read { outcome::READ_FROM_QUEUE } else { outcome::NOT_SEEN })
        });
    }

    /// signalfd and sigwait fire no tracepoint, but their reader's next act shows the signal gone.
    fn notice_reads_from_queue(&mut self, model: &mut Model, event: &Generate) {
        let pid = event.running.pid;
        let mut pending = event.running_state.pending;
        // The mask was read after this event's own signal was queued.
        if pid == event.target.pid && event.result == Queueing::Queued && !event.signal.queues() && !event.to_thread {
            pending &= !event.signal.bit();
        }
        self.dequeue_all(model, pid, event.time, |queued| {
            let plain = queued.signal.default_action() == DefaultAction::Terminate && !queued.signal.queues();
            let gone = plain && queued.blocked && !queued.to_thread && !queued.signal.is_in(pending);
            if gone { Some(outcome::READ_FROM_QUEUE) } else { None }
        });
    }

    pub fn delivered(&mut self, model: &mut Model, event: &Deliver) {
        let Some(entry) = model.processes.get(event.pid) else { return };
        if let Some(index) = entry.activity().queue.iter().position(|queued| queued.signal == event.signal) {
            self.dequeue(model, event.pid, index, outcome::at_delivery(event), event.time);
        }
    }

    /// Settles the signals that the process had sent as a possible logout, and those it never took.
    pub fn exited(&mut self, model: &mut Model, exit: &Exit) {
        let pid = exit.process.pid;
        if let Some(shell) = model.processes.get_mut(pid).filter(|shell| !shell.activity().maybe_logout.is_empty()) {
            for (link, input) in mem::take(&mut shell.activity_mut().maybe_logout) {
                self.settle_cause(&link, sender::at_exit_of_shell(link.time, input, exit));
            }
        }
        while let Some(activity) = model.processes.get(pid).map(Entry::activity)
            && let Some(queued) = activity.queue.front()
        {
            let outcome = outcome::at_exit(queued, exit, activity.killer.is_some());
            self.dequeue(model, pid, 0, outcome, exit.time);
        }
    }

    fn dequeue_all(
        &mut self,
        model: &mut Model,
        pid: Pid,
        time: Time,
        judge: impl Fn(&Queued) -> Option<Judged<Outcome>>,
    ) {
        let mut index = 0;
        while let Some(queued) = model.processes.get(pid).and_then(|entry| entry.activity().queue.get(index)) {
            match judge(queued) {
                Some(outcome) => self.dequeue(model, pid, index, outcome, time),
                None => index += 1,
            }
        }
    }

    /// Takes a signal from its target's queue, with its outcome unless a loss puts that in doubt.
    fn dequeue(&mut self, model: &mut Model, pid: Pid, index: usize, outcome: Judged<Outcome>, time: Time) {
        let Some(entry) = model.processes.get_mut(pid) else { return };
        let Some(Queued { link, signal, blocked, to_thread, from_itself, is_chatter, is_judged, .. }) =
            entry.activity_mut().queue.remove(index)
        else {
            return;
        };
        // Where several can be pending, a lost earlier one would shift the match.
        let margin = if signal.queues() || to_thread { REACTION } else { 0 };
        let outcome = if model.losses.touch(entry, link.time.saturating_sub(margin)) { outcome::LOST } else { outcome };
        if outcome.value == Outcome::Handled && signal == Signal::HUP && entry.who.role() == Some(Role::ContainerClient)
        {
            model.client_hangup = Some(link.clone());
        }

        let activity = entry.activity_mut();
        match outcome.value {
            Outcome::Killed => _ = activity.killer.get_or_insert_with(|| link.clone()),
            Outcome::Stopped => activity.stopped_by = Some(link.clone()),
            Outcome::Handled if !from_itself && !is_chatter => {
                activity.taken.retain(|taken| taken.signal != signal);
                activity.taken.push(Taken { signal, link: link.clone(), time, was_blocked: blocked });
            }
            _ => {}
        }
        for (signal, last_outcome) in activity.last_hup.iter_mut().chain(&mut activity.last_request) {
            if Link::ptr_eq(signal, &link) {
                *last_outcome = outcome.value;
            }
        }
        self.news.push(if is_judged { News::Dequeued(link, time) } else { News::Outcome(link, outcome, Some(time)) });
    }

    /// For a signal that was not seen to leave the queue before /proc was read.
    pub fn look_up_outcome(&mut self, model: &mut Model, link: &Link, census: &Census) {
        let Some(target) = model.processes.find(link.subject()).filter(|target| target.alive) else {
            return self.news.push(News::Outcome(link.clone(), outcome::NOT_SEEN, None));
        };
        let Some(seen) = target.sighting.as_ref().filter(|seen| seen.time == census.time) else { return };
        let queue = &target.activity().queue;
        let Some(index) = queue.iter().position(|queued| Link::ptr_eq(&queued.link, link)) else { return };
        let outcome = outcome::at_census(&queue[index], seen.state, seen.pending, seen.ignored);
        if outcome.value != Outcome::Pending {
            return self.dequeue(model, link.subject().pid, index, outcome, link.time);
        }
        let about_to_take_it = seen.state == State::Busy && !queue[index].blocked;
        if !about_to_take_it || census.last || census.time.saturating_sub(link.time) >= PATIENCE {
            // It stays in the queue, so that a later death by it still links back.
            let outcome = if model.losses.touch(target, link.time) { outcome::LOST } else { outcome };
            self.news.push(News::Outcome(link.clone(), outcome, None));
        }
    }

    /// For a signal whose shell had not exited when /proc was read.
    pub fn look_up_logout(&mut self, model: &Model, link: &Link, census: &Census) {
        let shell = link.sent().and_then(|sent| model.processes.find(sent.actor.as_ref()?));
        let Some(shell) = shell.filter(|shell| shell.alive && !model.losses.touch_lifecycles(link.time)) else {
            return self.settle_cause(link, observed(Cause::Unknown, LOST));
        };
        let seen = shell.sighting.as_ref().filter(|seen| seen.time == census.time);
        // mksh naps between hanging up a job and exiting.
        let reads = model.call_of(shell).is_none_or(|(call, _)| call != Call::Sleep);
        if (seen.is_some_and(|seen| seen.state != State::Busy) && reads)
            || census.time.saturating_sub(link.time) > LOGOUT
        {
            self.settle_cause(link, KILL);
        }
    }

    fn settle_cause(&mut self, link: &Link, cause: Judged<Cause>) {
        if let Some(sent) = link.sent().filter(|sent| sent.cause.get().is_none()) {
            sent.cause.set(Some(cause));
            self.news.push(News::Cause(link.clone()));
        }
    }
}

/// A count can come after later facts about its processes, which it must not undo, nor bring back one that is forgotten.
fn is_outdated(model: &Model, event: &Generate, process: &Process) -> bool {
    event.tallied && model.processes.find(process).is_none_or(|entry| entry.updated > event.time)
}

/// A hangup has already taken the target's terminal, so its name comes from the event.
fn observe_target(model: &mut Model, event: &Generate) {
    if let Some(terminal) = &event.terminal
        && !event.target.has_terminal()
    {
        let named = Process {
            tty: terminal.name.clone(),
            devpts: terminal.devpts,
            foreground: terminal.foreground,
            ..event.target.clone()
        };
        model.processes.observe(&named, None, event.time);
    } else {
        model.processes.observe(&event.target, None, event.time);
    }
}
