//! Where a cascade starts: from a close that is imagined, or from one that has happened.

use std::rc::Rc;

use super::{
    cascade::Cascade,
    threat::{Odds, hangup, threat},
};
use crate::{
    analysis::{
        DeathCause, Outcome,
        model::{Close, End, Entry, Model, Taken},
        verdicts::death::asks_to_exit,
        windows::SHUTDOWN,
    },
    signal::Signal,
    trace::{Action, Time},
};

impl<'a> Cascade<'a> {
    /// If the terminal of this leader closed now. `family` is those whose fate is asked.
    pub fn if_closed(model: &'a Model, leader: &'a Entry, family: &[&'a Entry]) -> Self {
        let mut cascade = Self::new(model, model.processes.living().collect());
        // An init may have been started to run this leader, and takes its whole namespace with it.
        let owners = model.processes.ancestors(leader).filter(|above| above.who.ns_pid != Some(1));
        cascade.owners.extend(owners.map(|above| above.who.pid));
        let route = hangup(Odds::Sure, "the kernel hangs up the session leader");
        cascade.hang_up_terminal(&leader.who.tty, leader.who.devpts, route);
        // A leader that outlives the hangup only puts off that of the foreground.
        cascade.leave_session(leader, Odds::Possible);
        family.iter().for_each(|entry| cascade.consider_surroundings(entry));
        cascade.run()
    }

    /// For a session that no hangup can reach, which the end of its login still may.
    pub fn without_close(model: &'a Model, family: &[&'a Entry]) -> Self {
        let mut cascade = Self::new(model, family.to_vec());
        family.iter().for_each(|entry| cascade.consider_logind(entry));
        cascade
    }

    /// From here on, for processes that have each outlived a close.
    pub fn after(model: &'a Model, survivors: &[(&'a Entry, &Close)], now: Time) -> Self {
        let mut cascade = Self::new(model, survivors.iter().map(|&(entry, _)| entry).collect());
        for &(entry, close) in survivors {
            cascade.cut_off(entry, Odds::Sure, |open| close.is_of(open) || open.deleted);
            cascade.consider_signals(entry, now);
            cascade.consider_pipes(entry);
            cascade.consider_surroundings(entry);
            if entry.who.identity() == close.session.leader.identity() && close.hung_up {
                cascade.leave_session(entry, Odds::Possible);
            }
            if entry.sighting.as_ref().is_none_or(|seen| seen.time != now) || model.losses.touch(entry, close.since) {
                cascade
                    .warn(entry, threat(Odds::Possible, DeathCause::Unknown, "the trace does not show all about it"));
            } else if model.source.is_format_1 {
                cascade
                    .warn(entry, threat(Odds::Possible, DeathCause::Unknown, "the recording does not show its pipes"));
            }
        }
        cascade.run()
    }

    fn consider_signals(&mut self, entry: &'a Entry, now: Time) {
        let is_pending = entry.history().last_hup.as_ref().is_some_and(|(_, outcome)| *outcome == Outcome::Pending)
            || entry.sighting.as_ref().is_some_and(|seen| Signal::HUP.is_in(seen.pending));
        if is_pending && entry.who.hup != Action::Ignore {
            self.threaten(entry, hangup(Odds::Possible, "SIGHUP is waiting, and will act when it is let through"));
        }
        if is_at_work(entry, now) {
            let kind = if entry.history().took(Signal::HUP).is_some() { DeathCause::Hangup } else { DeathCause::Kill };
            self.threaten(entry, threat(Odds::Possible, kind, "its handler may still be shutting it down"));
            self.forward(entry, Odds::Possible);
        }
    }

    fn consider_pipes(&mut self, entry: &'a Entry) {
        let (near, pipes) = (Rc::clone(&self.near), &self.model.pipes);
        for pipe in entry.open_pipes() {
            let died = |end| pipes.last_to_leave(pipe.inode, end).is_some_and(|exit| exit.leads_to_close());
            if pipe.writes && near.readers.get(&pipe.inode).is_empty() && died(End::Reading) {
                self.lose_readers(pipe.inode, Odds::Sure);
            }
            if pipe.reads && near.writers.get(&pipe.inode).is_empty() && died(End::Writing) {
                self.lose_writers(pipe.inode, Odds::Sure);
            }
        }
    }

    fn consider_logind(&mut self, entry: &'a Entry) {
        if self.model.logind_kills(&entry.who) {
            let detail = "logind is set to kill what is left of a login session (KillUserProcesses)";
            self.warn(entry, threat(Odds::Possible, DeathCause::SessionCleanup, detail));
        }
    }

    fn consider_surroundings(&mut self, entry: &'a Entry) {
        self.consider_logind(entry);
        if entry.sighting.as_ref().is_some_and(|seen| seen.files_unread) {
            let detail = "its open files cannot be read without root, so it may use the terminal or a pipe";
            self.threaten(entry, threat(Odds::Possible, DeathCause::Unknown, detail));
        }
    }
}

/// Whether a handler has lately taken a signal that asks it to exit, or has yet to return from one.
pub fn is_at_work(entry: &Entry, now: Time) -> bool {
    let is_recent = |taken: &Taken| now.saturating_sub(taken.time) <= SHUTDOWN;
    // The kernel masks a signal for as long as its handler runs.
    let is_inside = |taken: &Taken| taken.signal == Signal::HUP && entry.who.hup_blocked && !taken.was_blocked;
    entry.history().taken.iter().any(|taken| (is_recent(taken) || is_inside(taken)) && asks_to_exit(taken, entry))
}
