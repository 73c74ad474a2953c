//! For `keep`: what is to be held for a job, and what could still kill it then.

use super::{
    kept::{Holder, OuterTerminal, stalls_on_exit, waits_for_input},
    lines::LINGER,
    next_time::for_risks,
    remedy::Remedy,
    residents::{Residents, is_among},
    stopped::job_spec,
};
use crate::{
    analysis::{
        Clue, DeathCause, Effect, Goal, Risk, Subject,
        job::{Job, Lack},
        model::{Entry, Model, Party, Who},
        prospects::{Cascade, ties},
        verdicts::logind,
    },
    trace::{Action, Pid, State},
};

const STOPPED: Risk = Risk { kind: DeathCause::Hangup, detail: Clue::StoppedJob };
const AT_LOGOUT: Risk = Risk { kind: DeathCause::Hangup, detail: Clue::HungUpAtLogout };
const DEAD_TERMINAL: Risk = Risk { kind: DeathCause::DeadTerminal, detail: Clue::TerminalAlreadyDead };
const UNLED_TERMINAL: Risk = Risk { kind: DeathCause::DeadTerminal, detail: Clue::HasTerminalOpen };
const INNER_TERMINAL: Risk = Risk { kind: DeathCause::DeadTerminal, detail: Clue::InnerPtyClosedByExit };
const HOLDER_KILLED: Risk = Risk { kind: DeathCause::SessionCleanup, detail: Clue::HolderEndsWithLogin };

/// What `keep` does about one terminal.
pub struct Keeping {
    /// `None` if its jobs use no terminal.
    pub terminal: Option<OuterTerminal>,
    pub need: Need,
    pub jobs: Vec<KeptJob>,
}

pub enum Need {
    /// No close can harm the jobs, or none can come.
    Nothing,
    Holder(KeptSession),
    Met(Holder),
    NoPty,
    LogindKills,
    /// No process was seen to hold the master.
    MasterUnseen,
}

/// What a holder must know of a terminal's processes.
pub struct KeptSession {
    /// Each descriptor on which the master is held, and by whom.
    pub masters: Vec<(Who, u32)>,
    /// The shells at their prompts, and the sudo or su between them.
    pub idle: Vec<Who>,
    pub working: Vec<Who>,
    /// The terminal's own, and those of the ptys inside it.
    pub sessions: Vec<Pid>,
}

pub struct KeptJob {
    /// Its outermost process.
    pub process: Who,
    /// Once the need is met, if it can be. Empty means safe.
    pub risks: Vec<Risk>,
    pub remedies: Vec<Remedy>,
    pub waits_for_input: bool,
}

/// One for each terminal of the living processes that fit. A shell stands for all the jobs of its terminal.
/// `typed_in` is the session that the holder would be started from.
pub fn keepings(model: &Model, subject: &Subject, typed_in: Option<Pid>) -> Vec<Keeping> {
    let mut fitting: Vec<&Entry> = model.processes.living().filter(|entry| subject.is(&entry.who)).collect();
    fitting.sort_by_key(|entry| (entry.who.start, entry.who.pid));
    let mut by_terminal: Vec<(Option<OuterTerminal>, Vec<&Entry>)> = Vec::new();
    for entry in fitting {
        let terminal = OuterTerminal::of(model, entry);
        match by_terminal.iter_mut().find(|(known, _)| *known == terminal) {
            Some((_, named)) => named.push(entry),
            None => by_terminal.push((terminal, vec![entry])),
        }
    }
    by_terminal.into_iter().map(|(terminal, named)| plan(model, terminal, &named, typed_in)).collect()
}

impl Residents<'_> {
    /// `cascade` tells what the owner's going does. A shell's `exit` is the same with a holder or without.
    fn risks(&self, job: &[&Entry], cascade: &Cascade) -> Vec<Risk> {
        let mut risks: Vec<Risk> = job.iter().flat_map(|member| cascade.outlook(member).risks).collect();
        let habits = self.shell_of(job[0]).and_then(|shell| shell.who.habits());
        let minds_hangup = job.iter().any(|member| member.who.hup != Action::Ignore);
        if job[0].is_attached() && job.iter().any(|member| member.state() == State::Stopped) {
            risks.push(STOPPED);
        }
        let is_shells_job = job[0].is_attached() && !job[0].who.is_in_foreground();
        if habits.is_some_and(|habits| habits.hangs_up_at_logout) && is_shells_job && minds_hangup {
            risks.push(AT_LOGOUT);
        }
        if job.iter().any(|member| member.open_terminals().iter().any(|open| open.deleted)) {
            risks.push(DEAD_TERMINAL);
        }
        if is_shells_job && habits.is_some() && self.uses_inner_terminal(job) {
            risks.push(INNER_TERMINAL);
        }
        risks.extend(stalls_on_exit(job));
        let mut distinct = Vec::new();
        for risk in risks {
            if !distinct.contains(&risk) {
                distinct.push(risk);
            }
        }
        distinct
    }

    fn uses_inner_terminal(&self, job: &[&Entry]) -> bool {
        let top = &job[0].who;
        let is_inner = self.leader.is_some_and(|leader| leader.who.sid != top.sid);
        is_inner && job.iter().flat_map(|member| member.open_terminals()).any(|open| top.is_on(open))
    }

    /// What else to type into its shell, with the master held.
    fn steps(&self, job: &Entry, risks: &[Risk]) -> Option<Remedy> {
        let shell = &self.shell_of(job)?.who;
        let habits = shell.habits()?;
        let is_signalled = risks.iter().any(|risk| is_hangup(risk) && *risk != STOPPED);
        let is_in_front = job.who.is_in_foreground();
        let mut commands = Vec::new();
        if risks.contains(&STOPPED) || (is_signalled && is_in_front) {
            commands.push("bg");
        }
        if is_signalled && (habits.forwards || habits.hangs_up_at_logout) {
            commands.push("disown");
        }
        if commands.is_empty() {
            return None;
        }
        let is_other_job = |other: &&Entry| other.who.ppid == shell.pid && other.who.pgid != job.who.pgid;
        let others: Vec<&Party> = self.working().filter(is_other_job).map(|other| &*other.who).collect();
        let spec = job_spec(&job.who, shell, &others);
        let named = spec.as_ref().map(|spec| format!(" {spec}")).unwrap_or_default();
        let line = commands.iter().map(|command| format!("{command}{named}")).collect::<Vec<_>>().join("; ");
        let detail = if is_in_front { Effect::AfterCtrlZ } else { Effect::InItsShell };
        let mut remedy = Remedy { now: true, ..Remedy::new(Goal::Keep, line, detail) };
        if spec.is_none() && !is_in_front {
            remedy.lacks.push(Lack::JobNumber);
        }
        Some(remedy)
    }

    fn session(&self, terminal: &OuterTerminal) -> KeptSession {
        let mut masters = Vec::new();
        for owner in terminal.owners(self.model) {
            let own = owner.open_terminals().iter().filter(|open| open.master && terminal.is(open));
            masters.extend(own.map(|open| (owner.who.clone(), open.descriptor)));
        }
        let mut sessions: Vec<Pid> = self.all.iter().map(|entry| entry.who.sid).collect();
        sessions.sort_unstable();
        sessions.dedup();
        KeptSession {
            masters,
            idle: self.idle.iter().map(|entry| entry.who.clone()).collect(),
            working: self.working().map(|entry| entry.who.clone()).collect(),
            sessions,
        }
    }
}

fn plan(model: &Model, terminal: Option<OuterTerminal>, named: &[&Entry], typed_in: Option<Pid>) -> Keeping {
    let residents = Residents::of(model, terminal.as_ref(), named, typed_in);
    let wants_all = named.iter().any(|entry| is_among(entry, &residents.idle) || entry.who.leader);
    let mut jobs = residents.jobs();
    jobs.retain(|job| wants_all || job.iter().any(|member| is_among(member, named)));

    let untouched = Cascade::without_close(model, &residents.all);
    let closed = residents.leader.map(|leader| Cascade::if_closed(model, leader, &residents.all));
    let unheld_risks = |job: &[&Entry]| {
        let mut risks = residents.risks(job, closed.as_ref().unwrap_or(&untouched));
        if terminal.is_some() && closed.is_none() {
            risks.push(UNLED_TERMINAL);
        }
        if terminal.is_none() {
            risks.extend(job.iter().find_map(|member| ties::risks(model, member).pop()));
        }
        risks
    };
    let need = match &terminal {
        Some(terminal) if jobs.iter().any(|job| !unheld_risks(job).is_empty()) => need(&residents, terminal, &jobs),
        _ => Need::Nothing,
    };

    let may_be_signalled = terminal.as_ref().is_some_and(|terminal| !terminal.is_abandoned(model));
    let held = match residents.leader {
        Some(leader) if may_be_signalled => Cascade::if_held(model, leader, &residents.all),
        _ => Cascade::without_close(model, &residents.all),
    };
    let holder = match &need {
        Need::Met(holder) => Some(&holder.process),
        _ => typed_in.and_then(|sid| model.processes.get(sid)).map(|leader| &leader.who),
    };
    let describe = |job: &Vec<&Entry>| {
        let top = job[0];
        let mut remedies = Vec::new();
        let mut risks;
        if matches!(need, Need::Holder(_) | Need::Met(_)) {
            risks = residents.risks(job, &held);
            remedies.extend(residents.steps(top, &risks));
            // With the master held, whatever reaches a job began at the leader.
            if job.iter().any(|member| held.outlook(member).risks.iter().any(is_hangup)) {
                let first = residents.leader.and_then(|leader| held.outlook(leader).risks.into_iter().find(is_hangup));
                risks.retain(|risk| Some(*risk) != first);
                risks.splice(..0, first);
            }
            if logind::stops_manager_at_logout(model, &top.who) && risks.iter().any(is_logouts) {
                let linger = Remedy::new(Goal::Keep, LINGER, Effect::Linger);
                remedies.push(Remedy { now: true, ..linger });
            } else if holder.is_some_and(|holder| logind::threat(model, holder).is_some()) {
                risks.push(HOLDER_KILLED);
            }
        } else {
            risks = unheld_risks(job);
            remedies.extend(for_risks(Job::of(model, &top.who).as_ref(), &risks));
        }
        KeptJob { process: top.who.clone(), risks, remedies, waits_for_input: waits_for_input(model, top) }
    };
    let jobs = jobs.iter().map(describe).collect();
    Keeping { terminal, need, jobs }
}

fn is_hangup(risk: &Risk) -> bool {
    risk.kind == DeathCause::Hangup
}

fn is_logouts(risk: &Risk) -> bool {
    risk.kind == DeathCause::SessionCleanup
}

fn need(residents: &Residents, terminal: &OuterTerminal, jobs: &[Vec<&Entry>]) -> Need {
    let model = residents.model;
    if !terminal.is_pty() {
        return Need::NoPty;
    }
    if jobs.iter().all(|job| logind::kills_at_logout(model, &job[0].who)) {
        return Need::LogindKills;
    }
    if let Some(holder) = terminal.holder(model, jobs[0][0]) {
        return Need::Met(holder);
    }
    let session = residents.session(terminal);
    if session.masters.is_empty() { Need::MasterUnseen } else { Need::Holder(session) }
}
