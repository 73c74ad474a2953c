//! Why a process outlived its terminal, from a trace of the close.

use super::reason::{self, Position, Sighup};
use crate::{
    analysis::{
        CloseKind, Escape, Outcome,
        model::{Close, Entry, Link, Model},
        windows::{KNOCK_ON, REACTION},
    },
    signal::Signal,
    trace::Time,
};

pub struct Survival<'a> {
    pub why: Escape,
    /// The process above it at which the hangup stopped.
    pub stopped_at: Option<&'a Entry>,
    /// The SIGHUP that it was sent, if any.
    pub hup: Option<&'a Link>,
}

/// A close, and when its story began.
struct Aftermath<'a, 'c> {
    model: &'a Model,
    close: &'c Close,
    since: Time,
}

/// `since` is when the story of the close began.
pub fn judge<'a>(model: &'a Model, entry: &'a Entry, close: &Close, since: Time) -> Survival<'a> {
    let aftermath = Aftermath { model, close, since };
    if let Some((link, outcome)) = aftermath.hup_to(entry) {
        let why = if model.losses.touch(entry, link.time) {
            Escape::EventsLost
        } else {
            reason::why(entry, Sighup::Reached(*outcome), Position::NotKnown)
        };
        return Survival { why, stopped_at: None, hup: Some(link) };
    }
    if model.losses.touch(entry, since.saturating_sub(REACTION)) || model.losses.touch_lifecycles(since) {
        return Survival { why: Escape::EventsLost, stopped_at: None, hup: None };
    }
    let stopped_at = aftermath.where_it_stopped(entry);
    let why = match reason::why(entry, Sighup::NeverSent, aftermath.position(entry)) {
        Escape::NotForwarded => aftermath.why_not_forwarded(entry, stopped_at),
        why => why,
    };
    Survival { why, stopped_at, hup: None }
}

impl<'a> Aftermath<'a, '_> {
    fn hup_to(&self, entry: &'a Entry) -> Option<&'a (Link, Outcome)> {
        entry.activity().last_hup.as_ref().filter(|(link, _)| link.time >= self.since)
    }

    fn position(&self, entry: &Entry) -> Position {
        let session = &self.close.session;
        if entry.who.sid != session.sid {
            let has_departed = entry.descends_from_session_of(&session.leader);
            return if has_departed { Position::Departed } else { Position::Outsider };
        }
        let leader_lives = self.model.processes.find(&session.leader).is_some_and(|leader| leader.alive);
        match session.foreground {
            Some(group) if group != entry.who.pgid => Position::Background,
            Some(_) if leader_lives && session.ended_by == CloseKind::Hangup => Position::Shielded,
            _ => Position::NotKnown,
        }
    }

    /// The nearest process above it, in its session, that the close reached.
    fn where_it_stopped(&self, entry: &'a Entry) -> Option<&'a Entry> {
        let session = &self.close.session;
        if entry.who.sid != session.sid {
            return None;
        }
        let table = &self.model.processes;
        let ancestors = table.ancestors(entry).take_while(|above| above.who.sid == session.sid);
        // The leader stands in for ancestors that have been forgotten.
        let mut above = ancestors.chain(table.find(&session.leader));
        above.find(|above| self.was_hung_up(above) || self.left_normally(above))
    }

    fn was_hung_up(&self, entry: &'a Entry) -> bool {
        self.hup_to(entry).is_some_and(|(_, outcome)| *outcome != Outcome::AlreadyExiting)
    }

    /// Whether it is a shell that called exit as its terminal hung up.
    fn left_normally(&self, entry: &Entry) -> bool {
        // A nested shell that is left some time before is no part of the close.
        let margin = if entry.who.leader { REACTION } else { KNOCK_ON };
        let ended_then = entry.end.as_ref().is_some_and(|end| end.time >= self.since.saturating_sub(margin));
        let called_exit = entry.status.is_some_and(|status| status.code().is_some());
        self.close.hung_up && entry.who.habits().is_some() && ended_then && called_exit
    }

    /// What more the trace shows about a background job that was never signalled.
    fn why_not_forwarded(&self, entry: &Entry, stopped_at: Option<&Entry>) -> Escape {
        let Some(above) = stopped_at else {
            let is_logout = self.close.session.ended_by == CloseKind::LeaderExit;
            return if is_logout { Escape::AfterLogout } else { Escape::NotForwarded };
        };
        if let Some(why) = self.why_shell_spared(entry, above) {
            return why;
        }
        let holds_it = matches!(above.activity().last_hup, Some((_, Outcome::Pending | Outcome::Ignored)));
        if holds_it && above.alive { Escape::HeldAbove } else { Escape::NotForwarded }
    }

    /// `None` unless the shell is of a kind that passes a hangup to every job.
    fn why_shell_spared(&self, entry: &Entry, shell: &Entry) -> Option<Escape> {
        let habits = shell.who.habits().filter(|habits| habits.forwards)?;
        let left_normally = self.left_normally(shell);
        let took_it_and_left = shell.activity().took(Signal::HUP).is_some() && !shell.alive;
        let was_leaving_anyway = habits.re_raises && left_normally;
        let acted_on_it = shell.activity().forwarded || (took_it_and_left && !was_leaving_anyway);
        if !acted_on_it {
            if left_normally && !habits.hangs_up_at_logout {
                return Some(Escape::ShellLeftFirst);
            }
            return None;
        }
        if !shell.who.may_signal(&entry.who) {
            return Some(Escape::OtherUser);
        }
        let is_its_job =
            |job: &Entry| job.alive && job.who.first_parent == shell.who.pid && job.who.pgid == entry.who.pgid;
        if is_its_job(entry) || self.model.processes.ancestors(entry).any(is_its_job) {
            return Some(Escape::LeftOut);
        }
        None
    }
}
