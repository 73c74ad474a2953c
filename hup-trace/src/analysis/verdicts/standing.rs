//! Why a process is still running, from /proc alone. Only a recording shows whether a hangup was
//! sent, so most of this is inferred, and says no more than /proc shows.

use crate::{
    analysis::{
        Judged, Reason, inferred,
        model::{Entry, Model, same_devpts},
        observed,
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

pub fn dead_terminal(entry: &Entry) -> Option<&OpenTerminal> {
    entry.open_terminals().iter().find(|open| open.deleted && !open.master)
}

/// A pty on its standard streams that still has a master, but no session any more.
pub fn abandoned_terminal<'a>(model: &Model, entry: &'a Entry) -> Option<&'a OpenTerminal> {
    let is_pty = |open: &&OpenTerminal| open.descriptor < 3 && !open.master && open.name.starts_with("pts/");
    let open = entry.open_terminals().iter().filter(is_pty).find(|open| !open.deleted)?;
    let is_used = model.processes.living().any(|other| other.is_attached() && other.who.is_on(open));
    (!is_used).then_some(open)
}

pub fn judge(model: &Model, entry: &Entry) -> Judged<Standing> {
    if entry.is_attached() {
        return observed(Standing::TerminalAlive, "/proc shows its controlling terminal, which a hangup takes away");
    }
    let who = &entry.who;
    let leader = model.processes.leader_of(who);
    // A daemon stays in its first group, where a shell gives each job its own.
    let was_a_job = leader.is_none() && who.pgid != who.sid && who.sid != 0;
    let dead = dead_terminal(entry).or(leader.and_then(dead_terminal));
    let had_terminal =
        dead.is_some() || (was_a_job && (who.hup == Action::Ignore || abandoned_terminal(model, entry).is_some()));
    if !had_terminal {
        return observed(Standing::NoTerminal, "/proc shows that its session has no controlling terminal");
    }
    let reason = reason(model, entry, leader, dead);
    Judged { value: Standing::Outlived(reason.value), basis: reason.basis, evidence: reason.evidence }
}

fn reason(model: &Model, entry: &Entry, leader: Option<&Entry>, dead: Option<&OpenTerminal>) -> Judged<Reason> {
    let who = &entry.who;
    let is_mortal =
        |entry: &Entry| entry.who.hup == Action::Default && !entry.who.hup_blocked && !entry.who.is_namespace_init();
    let is_pending = entry.sighting.as_ref().is_some_and(|seen| Signal::HUP.is_in(seen.pending));
    let came_later = |leader: &Entry| {
        let is_same =
            |open: &OpenTerminal| dead.is_some_and(|it| it.name == open.name && same_devpts(it.devpts, open.devpts));
        model.processes.ancestors(leader).next().and_then(dead_terminal).is_some_and(is_same)
    };
    match leader {
        _ if is_pending && who.hup != Action::Ignore => observed(Reason::Blocked, "/proc shows SIGHUP waiting for it"),
        _ if who.hup == Action::Ignore => {
            inferred(Reason::Ignored, "/proc shows SIGHUP ignored; whether one was sent is not recorded")
        }
        Some(leader) if is_mortal(leader) || came_later(leader) => {
            inferred(Reason::OtherSession, "its session's leader shows no sign of having controlled that terminal")
        }
        Some(_) if who.leader && who.hup == Action::Handler => {
            inferred(Reason::Handled, "it has a handler, and leads a session, which a hangup always reaches")
        }
        Some(leader) if !who.leader && leader.who.pgid == who.pgid => {
            inferred(Reason::LeaderAlive, "it is in the leader's group, which is hung up only when the leader exits")
        }
        None if who.pgid != who.sid && is_mortal(entry) => {
            inferred(Reason::Background, "SIGHUP would have killed it, and it is in a job's group whose shell has gone")
        }
        _ => observed(Reason::Unknown, "no recording shows whether it was sent SIGHUP"),
    }
}

/// Whether it has been calling read or write in vain, over and over, since `earlier`.
pub fn spins(entry: &Entry, earlier: &Io) -> bool {
    let in_vain = |now: Io| {
        (now.reads >= earlier.reads + SPIN && now.read_bytes == earlier.read_bytes)
            || (now.writes >= earlier.writes + SPIN && now.written_bytes == earlier.written_bytes)
    };
    dead_terminal(entry).is_some() && entry.sighting.as_ref().and_then(|seen| seen.io).is_some_and(in_vain)
}
