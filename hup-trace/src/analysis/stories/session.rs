//! For `inspect`: a session as it is now, and who would die if its terminal closed.

use serde::Serialize;
use smol_str::SmolStr;

use crate::{
    analysis::{
        Clue, Finding, Prospect, Reason, Remedy, Risk, Who, findings,
        job::Job,
        model::{Entry, Model},
        prospects::{Cascade, forecast, ties},
        remedies,
    },
    trace::{OpenTerminal, Pid, State},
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
    #[serde(skip)]
    pub detail: Clue,
    /// What would prove it wrong, and cannot be seen from outside.
    #[serde(skip)]
    pub unless: Option<Clue>,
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

/// Whether the session can be hung up.
#[derive(Clone, Copy)]
enum Exposure {
    Open,
    /// `keep` holds its master.
    Kept,
    HoldsOwnMaster,
    NoTerminal,
}

/// The model has every process on the machine.
pub fn inspect(model: &Model, sid: Pid, parent_death_checked: bool) -> Session {
    let leader = model.processes.get(sid).filter(|leader| leader.who.sid == sid);
    let controller = leader.filter(|leader| leader.who.has_terminal());
    let holders = controller.map(|leader| master_holders(model, leader)).unwrap_or_default();
    let family = family(model, sid, controller, &holders);

    let is_leaked = family.iter().any(|entry| entry.who.sid == sid && findings::master_leaked(entry).is_some());
    let (exposure, cascade) = match controller {
        _ if is_leaked => (Exposure::HoldsOwnMaster, Cascade::without_close(model, &family)),
        None => (Exposure::NoTerminal, Cascade::without_close(model, &family)),
        Some(leader) => match remedies::kept::cascade(model, leader, &family) {
            Some(cascade) => (Exposure::Kept, cascade),
            None => (Exposure::Open, Cascade::if_closed(model, leader, &family)),
        },
    };
    let mut session = Session {
        sid,
        tty: controller.map(|leader| leader.who.tty.clone()),
        leader: leader.map(|leader| leader.who.clone()),
        foreground: controller.map(|leader| leader.who.foreground).filter(|&group| group != 0),
        master_holders: holders.iter().map(|entry| entry.who.clone()).collect(),
        parent_death_checked,
        members: Vec::new(),
        findings: family.iter().flat_map(|entry| mistakes(model, entry)).collect(),
    };
    session.members = family.iter().map(|entry| member(model, entry, &session, exposure, &cascade)).collect();
    session
}

fn master_holders<'a>(model: &'a Model, leader: &'a Entry) -> Vec<&'a Entry> {
    let mut holders = Vec::from_iter(model.master_holders(&leader.who.tty, leader.who.devpts));
    holders.sort_by_key(|entry| entry.who.identity());
    holders
}

/// The session's processes, then those that have left it or use its terminal.
fn family<'a>(model: &'a Model, sid: Pid, controller: Option<&Entry>, holders: &[&Entry]) -> Vec<&'a Entry> {
    let is_its_slave =
        |open: &OpenTerminal| !open.master && !open.deleted && controller.is_some_and(|leader| leader.who.is_on(open));
    let mut family = Vec::new();
    for entry in model.processes.living() {
        let descends = entry.lineage.iter().any(|past| past.sid == sid);
        let holds_master = holders.iter().any(|holder| holder.who.pid == entry.who.pid);
        let uses_terminal = entry.open_terminals().iter().any(is_its_slave) && !holds_master;
        if descends || uses_terminal {
            family.push(entry);
        }
    }
    family.sort_by_key(|entry| (entry.who.sid != sid, entry.who.start, entry.who.pid));
    family
}

fn member(model: &Model, entry: &Entry, session: &Session, exposure: Exposure, cascade: &Cascade) -> Member {
    let mut outlook = cascade.outlook(entry);
    if matches!(exposure, Exposure::NoTerminal) && !entry.is_attached() {
        outlook.risks.extend(ties::risks(model, entry));
    }
    let mut reason = None;
    let detail = match (outlook.risks.first(), exposure) {
        (Some(surest), _) if outlook.prospect != Prospect::Survives => surest.detail,
        (_, Exposure::HoldsOwnMaster) if entry.who.sid == session.sid => Clue::SessionHoldsMaster,
        (None, Exposure::Kept) if entry.who.sid == session.sid => Clue::Kept,
        (_, Exposure::NoTerminal) if entry.who.sid == session.sid => Clue::NoTerminalToLose,
        _ => {
            let survival = forecast::survival(model, entry, session.sid, &outlook);
            reason = Some(survival.reason);
            survival.detail
        }
    };
    let next_time = remedies::for_risks(Job::of(model, &entry.who).as_ref(), &outlook.risks);
    let now = remedies::kept::offer_against(model, entry, &outlook.risks);
    Member {
        process: entry.who.clone(),
        state: entry.state(),
        foreground: Some(entry.who.pgid) == session.foreground,
        sighup_blocked: entry.who.hup_blocked,
        prospect: outlook.prospect,
        reason,
        detail,
        unless: outlook.unless,
        remedies: next_time.into_iter().chain(now).collect(),
        risks: outlook.risks,
    }
}

fn mistakes(model: &Model, entry: &Entry) -> Vec<Finding> {
    let kinds = [
        findings::nohup_undone(model, entry),
        findings::accidental_terminal(entry, findings::descriptors_of_terminal(entry)),
        findings::master_leaked(entry),
        findings::dead_terminal_open(entry, |open| open.deleted),
    ];
    let found = kinds.into_iter().flatten();
    found.map(|kind| Finding { time: 0, episode: None, kind, process: entry.who.clone() }).collect()
}
