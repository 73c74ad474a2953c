//! Follows each signal from its generation to its outcome.

use super::{
    Analysis, Cause, CloseKind, EpisodeId, Judged, Outcome, Party, REACTION, Record, SignalId, SignalRecord,
    episode::Close,
    observed,
    outbox::Place,
    outcome,
    provenance::{self, Context, Provenance},
    table::{Entry, Hangup, Link, Queued},
};
use crate::{
    signal::{DefaultAction, Signal},
    trace::{Deliver, Generate, Pid, Queueing, Time},
};

pub const MAX_OPEN: usize = 24_000;
/// Only real-time signals make a queue long.
const MAX_QUEUED: usize = 4096;

pub struct OpenSignal {
    pub record: SignalRecord,
    pub place: Place,
    pub awaits_outcome: bool,
    /// While it may be a logout: how much terminal input the shell had read.
    pub awaits_logout: Option<u64>,
}

impl Analysis {
    pub(super) fn generated(&mut self, event: &Generate) {
        let time = event.time;
        let follows_sender = event.running.pid != 0 && !event.running.kernel_thread;
        if follows_sender {
            self.table.observe(&event.running, None, time);
            self.notice_reads_from_queue(event.running.pid, event.running_state.pending, event);
        }
        let mut named = None;
        if let Some(terminal) = event.terminal.as_ref().filter(|_| !event.target.has_terminal()) {
            let (tty, foreground) = (terminal.name.clone(), terminal.foreground);
            named = Some(crate::trace::Process { tty, foreground, ..event.target.clone() });
        }
        self.table.observe(named.as_ref().unwrap_or(&event.target), None, time);
        self.clear_queue_for(event);

        let Some(target) = self.table.get(event.target.pid) else { return };
        let running = self.table.find(&event.running).filter(|_| follows_sender);
        let hup_is_traced = self.traces(Signal::HUP);
        let running_leader = self.table.get(event.running.sid).filter(|leader| leader.who.leader && follows_sender);
        let context = Context { running, running_leader, target, losses: &self.losses, hup_is_traced };
        let provenance = provenance::judge(event, &context);
        let recent_loss = self.losses.touch(target, time.saturating_sub(REACTION));
        let outcome = outcome::at_generation(event, target, recent_loss);
        let actor = provenance.has_actor.then(|| match running {
            Some(entry) => entry.who.clone(),
            None => Party::new(event.running.clone(), event.running.ppid, None, &self.table.names),
        });

        let nested_in = Some(event.running.sid).filter(|_| provenance.how.is_some());
        let episode = self.episodes.join(provenance.because, nested_in, event.target.sid, time);
        self.last_id += 1;
        let link = Link { id: self.last_id, episode, time };
        let record = SignalRecord {
            id: link.id,
            time,
            episode,
            signal: event.signal,
            origin: provenance.origin,
            cause: provenance.cause,
            how: provenance.how,
            via: provenance.via,
            actor_status: running.filter(|_| provenance.has_actor).and_then(|entry| entry.status),
            actor,
            target: target.who.clone(),
            outcome: outcome.unwrap_or(outcome::NOT_SEEN),
            because: provenance.because.map(|because| because.id),
        };
        if outcome.is_some() && !provenance.maybe_logout {
            self.outbox.push(Record::Signal(record));
        } else {
            let awaits_logout = provenance.maybe_logout.then_some(event.running_state.input);
            let (place, awaits_outcome) = (self.outbox.reserve(), outcome.is_none());
            self.open.insert(link.id, OpenSignal { record, place, awaits_outcome, awaits_logout });
            self.episodes.hold(episode);
        }
        self.remember(event, &provenance, link, outcome);
        if event.signal == Signal::HUP {
            self.note_close(event, &provenance, link);
            self.tell_findings_at_hangup(event.target.pid, episode, time);
        }
    }

    fn remember(&mut self, event: &Generate, provenance: &Provenance, link: Link, outcome: Option<Judged<Outcome>>) {
        if (provenance.maybe_logout || provenance.cause.value == Cause::Forward)
            && let Some(sender) = self.table.get_mut(event.running.pid).map(Entry::history_mut)
        {
            sender.forwarded |= !provenance.maybe_logout;
            if provenance.maybe_logout && sender.maybe_logout.len() < MAX_OPEN {
                sender.maybe_logout.push(link.id);
            }
        }
        let Some(target) = self.table.get_mut(event.target.pid).map(Entry::history_mut) else { return };
        let outcome = outcome.map(|judged| judged.value);
        target.last_episode = Some(link.episode);
        target.resumed_after_sleeps = event.target_state.woken.or(target.resumed_after_sleeps);
        if outcome == Some(Outcome::Killed) {
            target.killer = Some(link);
        }
        let adds_nothing = matches!(outcome, Some(Outcome::Merged | Outcome::AlreadyExiting));
        if event.signal == Signal::HUP && !(adds_nothing && target.last_hup.is_some()) {
            target.last_hup = Some((link, outcome.unwrap_or(Outcome::Pending)));
        }
        match (provenance.how, event.signal, &mut target.hangup) {
            (Some(how), Signal::HUP, hangup) => {
                let (terminal, cont_due_from) = (event.terminal.clone(), Some(event.running.pid));
                *hangup = Some(Hangup { link, how, terminal, cont_due_from });
            }
            (Some(_), _, Some(hangup)) => hangup.cont_due_from = None,
            _ => {}
        }
        if event.result != Queueing::Queued || event.target_state.dying.is_some() {
            return;
        }
        target.queue.push_back(Queued {
            link,
            signal: event.signal,
            blocked: event.target_state.blocked,
            stopped: event.target_state.stopped,
            to_thread: event.to_thread,
            from_itself: provenance.via.is_some() && event.running.pid == event.target.pid,
        });
        if target.queue.len() > MAX_QUEUED {
            // From here on a delivery cannot be matched with its signal.
            self.losses.of([event.target.pid; 2], event.time);
            self.dequeue(event.target.pid, 0, outcome::NOT_SEEN, event.time);
        }
    }

    /// Marks the session as having lost its terminal, so that its survivors are looked for.
    fn note_close(&mut self, event: &Generate, provenance: &Provenance, link: Link) {
        let (kind, leader) = match provenance.cause.value {
            Cause::TerminalHangup => (CloseKind::Hangup, &event.target),
            Cause::LeaderExit => (CloseKind::LeaderExit, &event.running),
            Cause::TerminalDetach => (CloseKind::Detach, &event.running),
            _ => return,
        };
        let Some(leader) = self.table.get(leader.pid) else { return };
        let hangup = leader.history().hangup.as_ref();
        let mut close = Close::new(kind, leader, hangup.and_then(|hangup| hangup.terminal.as_ref()), link.time);
        if kind != CloseKind::Hangup && event.target.pid != event.running.pid {
            close.session.foreground = Some(event.target.pgid);
        }
        close.because = close.because.or(Some(link.id));
        self.episodes.add_close(link.episode, close);
    }

    /// Takes from the queue what this new signal shows to be gone from it.
    fn clear_queue_for(&mut self, event: &Generate) {
        if event.target_state.dying.is_some() {
            return;
        }
        let opposite = match event.signal.default_action() {
            DefaultAction::Stop => Some(DefaultAction::Continue),
            DefaultAction::Continue => Some(DefaultAction::Stop),
            _ => None,
        };
        // A standard signal is queued only if none is pending.
        let replaces = event.result == Queueing::Queued && !event.signal.queues() && !event.to_thread;
        if opposite.is_none() && !replaces {
            return;
        }
        self.dequeue_all(event.target.pid, event.time, |queued| {
            if Some(queued.signal.default_action()) == opposite {
                return Some(outcome::CANCELLED);
            }
            let replaced = replaces && queued.signal == event.signal && !queued.to_thread;
            let was_read = queued.blocked && opposite.is_none();
            replaced.then_some(if was_read { outcome::READ_FROM_QUEUE } else { outcome::NOT_SEEN })
        });
    }

    /// signalfd and sigwait fire no tracepoint, but their reader's next act shows the signal gone.
    fn notice_reads_from_queue(&mut self, pid: Pid, pending: u64, event: &Generate) {
        // The mask was read after this event's own signal was queued.
        let pending = match pid == event.target.pid && event.result == Queueing::Queued {
            true if !event.signal.queues() && !event.to_thread => pending & !event.signal.bit(),
            _ => pending,
        };
        self.dequeue_all(pid, event.time, |queued| {
            let plain = queued.signal.default_action() == DefaultAction::Terminate && !queued.signal.queues();
            let gone = plain && queued.blocked && !queued.to_thread && !queued.signal.is_in(pending);
            gone.then_some(outcome::READ_FROM_QUEUE)
        });
    }

    pub(super) fn delivered(&mut self, event: &Deliver) {
        let Some(entry) = self.table.get(event.pid) else { return };
        let queue = &entry.history().queue;
        if let Some(index) = queue.iter().position(|queued| queued.signal == event.signal) {
            self.dequeue(event.pid, index, outcome::at_delivery(event), event.time);
        }
    }

    pub(super) fn dequeue_all(&mut self, pid: Pid, time: Time, judge: impl Fn(&Queued) -> Option<Judged<Outcome>>) {
        let mut index = 0;
        while let Some(queued) = self.table.get(pid).and_then(|entry| entry.history().queue.get(index)) {
            match judge(queued) {
                Some(outcome) => self.dequeue(pid, index, outcome, time),
                None => index += 1,
            }
        }
    }

    /// Takes a signal from its target's queue, with its outcome unless a loss puts that in doubt.
    pub(super) fn dequeue(&mut self, pid: Pid, index: usize, outcome: Judged<Outcome>, time: Time) {
        let Some(entry) = self.table.get_mut(pid) else { return };
        let Some(queued) = entry.history_mut().queue.remove(index) else { return };
        // Where several can be pending, a lost earlier one would shift the match.
        let margin = if queued.signal.queues() || queued.to_thread { REACTION } else { 0 };
        let in_doubt = self.losses.touch(entry, queued.link.time.saturating_sub(margin));
        let outcome = if in_doubt { outcome::LOST } else { outcome };

        let history = entry.history_mut();
        match outcome.value {
            Outcome::Killed => history.killer = history.killer.or(Some(queued.link)),
            Outcome::Handled if !queued.from_itself => {
                history.taken.retain(|(signal, _)| *signal != queued.signal);
                history.taken.push((queued.signal, Link { time, ..queued.link }));
            }
            _ => {}
        }
        if let Some((_, last)) = history.last_hup.as_mut().filter(|(hup, _)| hup.id == queued.link.id) {
            *last = outcome.value;
        }
        self.episodes.prolong(queued.link.episode, time);
        self.settle_outcome(queued.link.id, outcome);
    }

    pub(super) fn settle_outcome(&mut self, id: SignalId, outcome: Judged<Outcome>) {
        self.settle(id, |open| {
            if std::mem::take(&mut open.awaits_outcome) {
                open.record.outcome = outcome;
            }
        });
    }

    pub(super) fn settle_cause(&mut self, id: SignalId, cause: Judged<Cause>) {
        self.settle(id, |open| {
            if open.awaits_logout.take().is_some() {
                open.record.cause = cause;
            }
        });
    }

    fn settle(&mut self, id: SignalId, update: impl FnOnce(&mut OpenSignal)) {
        let std::collections::btree_map::Entry::Occupied(mut slot) = self.open.entry(id) else { return };
        update(slot.get_mut());
        if !slot.get().awaits_outcome && slot.get().awaits_logout.is_none() {
            let OpenSignal { record, place, .. } = slot.remove();
            let episode: EpisodeId = record.episode;
            self.outbox.fill(place, Record::Signal(record));
            self.episodes.release(episode);
        }
    }

    pub(super) fn give_up(&mut self, id: SignalId) {
        self.settle_outcome(id, outcome::NOT_SEEN);
        self.settle_cause(id, observed(Cause::Unknown, "whether the shell was exiting was not seen"));
    }

    /// Returns false if none is open.
    pub(super) fn give_up_oldest_signal(&mut self) -> bool {
        self.open.keys().next().copied().map(|id| self.give_up(id)).is_some()
    }
}
