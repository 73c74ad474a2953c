//! For `inspect`: a session as it is now, and who would die if its terminal closed.

use serde::Serialize;
use smol_str::SmolStr;

use super::{findings, job::Job, remedies};
use crate::{
    analysis::{
        Finding, Prospect, Reason, Remedy, Risk, Who,
        model::{Entry, Model},
        prospects::Cascade,
    },
    trace::{Action, Pid, State},
};

#[derive(Serialize)]
pub struct Member {
    pub process: Who,
    pub state: State,
    pub foreground: bool,
    pub sighup_blocked: bool,
    #[serde(rename = "forecast")]
    pub prospect: Prospect,
    pub reason: Option<Reason>,
    pub detail: &'static str,
    /// What would prove it wrong, and cannot be seen from outside.
    pub unless: Option<&'static str>,
    pub risks: Vec<Risk>,
    pub remedies: Vec<Remedy>,
}

#[derive(Serialize)]
pub struct Session {
    pub sid: Pid,
    pub tty: Option<SmolStr>,
    pub leader: Option<Who>,
    pub foreground: Option<Pid>,
    pub master_holders: Vec<Who>,
    /// Whether PR_SET_PDEATHSIG could be read, which /proc does not show.
    pub parent_death_checked: bool,
    /// Its processes, then those that have left it but descend from them or use its terminal.
    #[serde(skip)]
    pub members: Vec<Member>,
    #[serde(skip)]
    pub findings: Vec<Finding>,
}

/// The model has every process on the machine.
pub fn inspect(model: &Model, sid: Pid, parent_death_checked: bool) -> Session {
    let leader = model.processes.get(sid).filter(|leader| leader.who.sid == sid);
    let controlling = leader.filter(|leader| leader.who.has_terminal());
    let mut holders: Vec<&Entry> =
        controlling.into_iter().flat_map(|leader| model.master_holders(&leader.who.tty, leader.who.devpts)).collect();
    holders.sort_by_key(|entry| entry.who.identity());
    let uses_terminal = |entry: &Entry| {
        let is_its = |open| controlling.is_some_and(|leader| leader.who.is_on(open));
        entry.open_terminals().iter().any(|open| !open.master && !open.deleted && is_its(open))
            && holders.iter().all(|holder| holder.who.pid != entry.who.pid)
    };
    let belongs = |entry: &&Entry| entry.lineage.iter().any(|past| past.sid == sid) || uses_terminal(entry);
    let mut family: Vec<&Entry> = model.processes.living().filter(belongs).collect();
    family.sort_by_key(|entry| (entry.who.sid != sid, entry.who.start, entry.who.pid));

    let leaked = family.iter().any(|entry| entry.who.sid == sid && findings::master_leaked(entry).is_some());
    let closing = controlling.filter(|_| !leaked).map(|leader| (leader, Cascade::if_closed(model, leader, &family)));
    let untouched = Cascade::without_close(model, &family);
    let foreground = controlling.map(|leader| leader.who.foreground).filter(|&group| group != 0);
    let member = |&entry: &&Entry| {
        let outlook = closing.as_ref().map_or(&untouched, |(_, cascade)| cascade).outlook(entry);
        let in_front = Some(entry.who.pgid) == foreground;
        let (reason, detail) = match (&closing, outlook.risks.first()) {
            (_, Some(risk)) if outlook.prospect != Prospect::Survives => (None, risk.detail),
            _ if entry.who.sid != sid => (Some(Reason::OtherSession), "it is in another session"),
            (None, _) if leaked => (None, "no hangup can come while the session holds its own master"),
            (None, _) => (None, "the session has no terminal to lose"),
            (Some(_), _) => why_it_would_survive(entry, outlook.is_signalled, in_front),
        };
        Member {
            process: entry.who.clone(),
            state: entry.state(),
            foreground: in_front,
            sighup_blocked: entry.who.hup_blocked,
            prospect: outlook.prospect,
            reason,
            detail,
            unless: outlook.unless,
            remedies: remedies::for_risks(Job::of(model, &entry.who).as_ref(), &outlook.risks).into_iter().collect(),
            risks: outlook.risks,
        }
    };
    Session {
        sid,
        tty: controlling.map(|leader| leader.who.tty.clone()),
        leader: leader.map(|leader| leader.who.clone()),
        foreground,
        master_holders: holders.iter().map(|entry| entry.who.clone()).collect(),
        parent_death_checked,
        members: family.iter().map(member).collect(),
        findings: family.iter().flat_map(|entry| mistakes(model, entry)).collect(),
    }
}

fn why_it_would_survive(entry: &Entry, is_signalled: bool, in_front: bool) -> (Option<Reason>, &'static str) {
    let (reason, detail) = match entry.who.hup {
        Action::Ignore => (Reason::Ignored, "it ignores SIGHUP"),
        Action::Handler if is_signalled => (Reason::Handled, "it passes SIGHUP on, and waits for its command"),
        _ if is_signalled && entry.who.hup_blocked => (Reason::Blocked, "it blocks SIGHUP"),
        _ if is_signalled && entry.who.is_namespace_init() => {
            (Reason::Ignored, "the init of a pid namespace is not killed by SIGHUP")
        }
        _ if is_signalled => (Reason::Unknown, "SIGHUP would reach it"),
        _ if in_front => (Reason::LeaderAlive, "the leader would live, which shields the foreground"),
        _ => (Reason::Background, "it is in the background, and nothing would pass the hangup on"),
    };
    (Some(reason), detail)
}

fn mistakes(model: &Model, entry: &Entry) -> Vec<Finding> {
    let dead = entry.open_terminals().iter().any(|open| open.deleted).then_some(findings::DEAD_TERMINAL_OPEN);
    let accidental = findings::accidental_terminal(entry, findings::descriptors_of_terminal(entry));
    let kinds = [findings::nohup_undone(model, entry), accidental, findings::master_leaked(entry), dead];
    kinds
        .into_iter()
        .flatten()
        .map(|kind| Finding { time: 0, episode: None, kind, process: entry.who.clone() })
        .collect()
}
