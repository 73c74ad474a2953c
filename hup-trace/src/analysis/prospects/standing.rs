//! Why a process is still running, from /proc alone. Only a trace shows whether a hangup was
//! sent, so most of this is inferred, and says no more than /proc shows.

use super::reason::{self, Position, Sighup};
use crate::{
    analysis::{
        Clue, Judged, Outcome, Reason, inferred,
        model::{Entry, Model, same_devpts},
        observed,
        verdicts::outcome,
    },
    signal::Signal,
    trace::{Action, Io, OpenTerminal},
};

/// So many failed calls between two readings of /proc are a loop.
const SPIN: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    TerminalAlive,
    NoTerminal,
    /// Its terminal has gone, or has been left by its session.
    Outlived(Reason),
}

pub fn judge(model: &Model, entry: &Entry) -> Judged<Standing> {
    if entry.is_attached() {
        return observed(Standing::TerminalAlive, Clue::StillHasTerminal);
    }
    if !had_terminal(model, entry) {
        return observed(Standing::NoTerminal, Clue::HasNoTerminal);
    }
    let position = position(model, entry);
    let reason = reason::why(entry, sighup(model, entry), position).reason();
    let standing = Standing::Outlived(reason);
    let evidence = match reason {
        Reason::Blocked => return observed(standing, Clue::HangupPending),
        Reason::Unknown => return observed(standing, Clue::HangupUnrecorded),
        Reason::Ignored => Clue::HangupIgnoredNow,
        Reason::OtherSession => Clue::LeaderNeverControlled,
        Reason::Handled => Clue::LeaderWithHandler,
        Reason::LeaderAlive => Clue::InLeadersGroup,
        Reason::Background => Clue::JobOfGoneShell,
    };
    inferred(standing, evidence)
}

pub fn dead_terminal(entry: &Entry) -> Option<&OpenTerminal> {
    entry.open_terminals().iter().find(|open| open.deleted && !open.master)
}

/// A pty on its standard streams that still has a master, but no session any more.
pub fn abandoned_terminal<'a>(model: &Model, entry: &'a Entry) -> Option<&'a OpenTerminal> {
    let is_pty = |open: &&OpenTerminal| open.descriptor < 3 && !open.master && open.name.starts_with("pts/");
    let open = entry.open_terminals().iter().filter(is_pty).find(|open| !open.deleted)?;
    if model.processes.living().any(|other| other.is_attached() && other.who.is_on(open)) {
        return None;
    }
    Some(open)
}

/// Whether it has been calling read or write in vain, over and over, since `earlier`.
pub fn spins(entry: &Entry, earlier: &Io) -> bool {
    let Some(now) = entry.sighting.as_ref().and_then(|seen| seen.io) else { return false };
    let reads_in_vain = now.reads >= earlier.reads + SPIN && now.read_bytes == earlier.read_bytes;
    let writes_in_vain = now.writes >= earlier.writes + SPIN && now.written_bytes == earlier.written_bytes;
    reads_in_vain || writes_in_vain
}

/// The dead terminal that it has open, or else the one that its leader has.
fn lost_terminal<'a>(model: &'a Model, entry: &'a Entry) -> Option<&'a OpenTerminal> {
    dead_terminal(entry).or_else(|| dead_terminal(model.processes.leader_of(&entry.who)?))
}

fn had_terminal(model: &Model, entry: &Entry) -> bool {
    if lost_terminal(model, entry).is_some() {
        return true;
    }
    let who = &entry.who;
    // A daemon stays in its first group, where a shell gives each job its own.
    let was_a_job = model.processes.leader_of(who).is_none() && who.pgid != who.sid && who.sid != 0;
    was_a_job && (who.hup == Action::Ignore || abandoned_terminal(model, entry).is_some())
}

fn sighup(model: &Model, entry: &Entry) -> Sighup {
    let who = &entry.who;
    if entry.sighting.as_ref().is_some_and(|seen| Signal::HUP.is_in(seen.pending)) {
        return Sighup::Reached(Outcome::Pending);
    }
    // A hangup always reaches the leader.
    if who.leader && who.hup == Action::Handler && may_have_controlled_it(model, entry, entry) {
        return Sighup::Reached(Outcome::Handled);
    }
    Sighup::NotKnown
}

fn position(model: &Model, entry: &Entry) -> Position {
    let who = &entry.who;
    match model.processes.leader_of(who) {
        Some(leader) if !may_have_controlled_it(model, leader, entry) => Position::Departed,
        Some(leader) if !who.leader && leader.who.pgid == who.pgid => Position::Shielded,
        None if who.pgid != who.sid && is_mortal(model, entry) => Position::Background,
        _ => Position::NotKnown,
    }
}

/// Whether the terminal that `member` has lost can have been this leader's.
fn may_have_controlled_it(model: &Model, leader: &Entry, member: &Entry) -> bool {
    if is_mortal(model, leader) {
        return false;
    }
    // If its parent has that terminal open too, the session was made by someone who was already on it.
    let parents = model.processes.ancestors(leader).next().and_then(dead_terminal);
    let (Some(parents), Some(lost)) = (parents, lost_terminal(model, member)) else { return true };
    parents.name != lost.name || !same_devpts(parents.devpts, lost.devpts)
}

fn is_mortal(model: &Model, entry: &Entry) -> bool {
    outcome::of_a_hangup_now(model, entry) == Outcome::Killed
}
