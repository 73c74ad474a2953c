//! Where a cascade starts: from a close that is imagined, or from one that has happened.

use super::{
    cascade::Cascade,
    threat::{Odds, hangup, threat},
};
use crate::{
    analysis::{
        Clue, DeathCause, Outcome,
        model::{Close, Entry, Model, PipeEnd, Taken},
        verdicts::{death::asks_to_exit, logind},
        windows::TIDY_UP,
    },
    programs::Role,
    signal::Signal,
    trace::{Action, Time},
};

impl<'a> Cascade<'a> {
    /// If the terminal of this leader closed now. `family` is those whose fate is asked.
    pub fn if_closed(model: &'a Model, leader: &'a Entry, family: &[&'a Entry]) -> Self {
        let mut cascade = Self::around(model, leader);
        let route = hangup(Odds::Sure, Clue::LeaderIsHungUp);
        cascade.hang_up_terminal(&leader.who.tty, leader.who.devpts, route);
        // A leader that outlives the hangup only puts off that of the foreground.
        cascade.leave_session(leader, Odds::Possible);
        for entry in family {
            cascade.consider_surroundings(entry);
        }
        cascade.run()
    }

    /// If the owner of this leader's terminal let go of a master that `keep` holds too, so that nothing hung up.
    pub fn if_held(model: &'a Model, leader: &'a Entry, family: &[&'a Entry]) -> Self {
        let mut cascade = Self::around(model, leader);
        let only_closes = |owner: &Entry| matches!(owner.who.role(), Some(Role::SshServer | Role::Multiplexer));
        if !model.master_holders(&leader.who.tty, leader.who.devpts).any(only_closes) {
            let detail = Clue::OwnerMaySignal;
            cascade.signal_group(leader.who.pgid, hangup(Odds::Open, detail));
        }
        for entry in family {
            cascade.consider_surroundings(entry);
        }
        cascade.run()
    }

    /// For a session that no hangup can reach, which the end of its login still may.
    pub fn without_close(model: &'a Model, family: &[&'a Entry]) -> Self {
        let mut cascade = Self::new(model, family);
        for entry in family {
            cascade.consider_logind(entry);
        }
        cascade
    }

    /// From here on, for processes that have each outlived a close.
    pub fn after(model: &'a Model, survivors: &[(&'a Entry, &Close)], now: Time) -> Self {
        let mut cascade = Self::new(model, &Vec::from_iter(survivors.iter().map(|&(entry, _)| entry)));
        for &(entry, close) in survivors {
            cascade.cut_off(entry, Odds::Sure, |open| close.is_of(open) || open.deleted);
            cascade.consider_signals(entry, now);
            cascade.consider_pipes(entry);
            cascade.consider_surroundings(entry);
            if entry.who.identity() == close.session.leader.identity() && close.hung_up {
                cascade.leave_session(entry, Odds::Possible);
            }
            cascade.consider_gaps(entry, close, now);
        }
        cascade.run()
    }

    /// The whole machine, with no threat yet, and those above this leader as its terminal's owners.
    fn around(model: &'a Model, leader: &'a Entry) -> Self {
        let mut cascade = Self::new(model, &Vec::from_iter(model.processes.living()));
        // An init may have been started to run this leader, and takes its whole namespace with it.
        let owners = model.processes.ancestors(leader).filter(|above| above.who.ns_pid != Some(1));
        cascade.owners.extend(owners.map(|above| above.who.pid));
        cascade
    }

    fn consider_signals(&mut self, entry: &'a Entry, now: Time) {
        let was_left_pending = matches!(entry.activity().last_hup, Some((_, Outcome::Pending)));
        let is_pending = entry.sighting.as_ref().is_some_and(|seen| Signal::HUP.is_in(seen.pending));
        if (was_left_pending || is_pending) && entry.who.hup != Action::Ignore {
            self.threaten(entry, hangup(Odds::Possible, Clue::HangupWaiting));
        }
        if is_at_work(entry, now) {
            let kind = if entry.activity().took(Signal::HUP).is_some() { DeathCause::Hangup } else { DeathCause::Kill };
            self.threaten(entry, threat(Odds::Possible, kind, Clue::HandlerMayBeEnding));
            self.forward(entry, Odds::Possible);
        }
    }

    fn consider_pipes(&mut self, entry: &'a Entry) {
        let pipes = &self.model.pipes;
        for pipe in entry.open_pipes() {
            let died_in_close = |end| pipes.last_to_leave(pipe.inode, end).is_some_and(|exit| exit.leads_to_close());
            if self.near.readers.get(&pipe.inode).is_empty() && died_in_close(PipeEnd::Reading) {
                self.lose_readers(pipe.inode, Odds::Sure);
            }
            if self.near.writers.get(&pipe.inode).is_empty() && died_in_close(PipeEnd::Writing) {
                self.lose_writers(pipe.inode, Odds::Sure);
            }
        }
    }

    fn consider_logind(&mut self, entry: &'a Entry) {
        if let Some(detail) = logind::threat(self.model, &entry.who) {
            self.warn(entry, threat(Odds::Possible, DeathCause::SessionCleanup, detail));
        }
    }

    fn consider_surroundings(&mut self, entry: &'a Entry) {
        self.consider_logind(entry);
        if entry.sighting.as_ref().is_some_and(|seen| seen.files_unread) {
            let detail = Clue::FilesUnread;
            self.threaten(entry, threat(Odds::Possible, DeathCause::Unknown, detail));
        }
        if entry.sighting.as_ref().is_some_and(|seen| seen.socket_unread) {
            let detail = Clue::SocketUnchecked;
            self.warn(entry, threat(Odds::Possible, DeathCause::Unknown, detail));
        }
    }

    fn consider_gaps(&mut self, entry: &'a Entry, close: &Close, now: Time) {
        let was_just_seen = entry.sighting.as_ref().is_some_and(|seen| seen.time == now);
        if !was_just_seen || self.model.losses.touch(entry, close.since) {
            self.warn(entry, threat(Odds::Possible, DeathCause::Unknown, Clue::TraceIncomplete));
        } else if self.model.source.is_format_1 {
            self.warn(entry, threat(Odds::Possible, DeathCause::Unknown, Clue::PipesUnrecorded));
        }
    }
}

/// Whether a handler has lately taken a signal that asks it to exit, or has yet to return from one.
pub fn is_at_work(entry: &Entry, now: Time) -> bool {
    let is_recent = |taken: &Taken| now.saturating_sub(taken.time) <= TIDY_UP;
    // The kernel masks a signal for as long as its handler runs.
    let is_inside = |taken: &Taken| taken.signal == Signal::HUP && entry.who.hup_blocked && !taken.was_blocked;
    entry.activity().taken.iter().any(|taken| (is_recent(taken) || is_inside(taken)) && asks_to_exit(taken, entry))
}
