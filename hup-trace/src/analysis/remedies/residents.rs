//! The processes that a terminal's close concerns, sorted into shells and jobs.

use super::kept::{OuterTerminal, is_idle_shell};
use crate::{
    analysis::model::{Entry, Model},
    trace::Pid,
};

pub(super) struct Residents<'a> {
    pub model: &'a Model,
    pub leader: Option<&'a Entry>,
    /// The oldest first.
    pub all: Vec<&'a Entry>,
    /// Those of `all` that do no work: shells at their prompts, and the sudo or su between them.
    pub idle: Vec<&'a Entry>,
}

impl<'a> Residents<'a> {
    pub fn of(model: &'a Model, terminal: Option<&OuterTerminal>, named: &[&'a Entry], typed_in: Option<Pid>) -> Self {
        let leader = terminal.and_then(|terminal| terminal.leader(model));
        let owners = terminal.map(|terminal| terminal.owners(model)).unwrap_or_default();
        let belongs = |entry: &&Entry| {
            let is_open =
                entry.open_terminals().iter().any(|open| !open.master && terminal.is_some_and(|it| it.is(open)));
            let descends = leader.is_some_and(|leader| entry.descends_from_session_of(&leader.who));
            let is_named = model.processes.ancestors(entry).chain([*entry]).any(|above| is_among(above, named));
            (is_open || descends || is_named) && !is_among(entry, &owners) && !is_passing(model, entry, typed_in)
        };
        let mut all: Vec<&Entry> = model.processes.living().filter(belongs).collect();
        all.sort_by_key(|entry| (entry.who.start, entry.who.pid));

        let mut idle = Vec::new();
        for &shell in all.iter().filter(|entry| is_idle_shell(entry)) {
            idle.push(shell);
            let is_in_between = |above: &&Entry| above.who.only_carries_out_orders() || above.who.pid == shell.who.sid;
            idle.extend(model.processes.ancestors(shell).take_while(is_in_between));
        }
        Self { model, leader, all, idle }
    }

    pub fn working(&self) -> impl Iterator<Item = &'a Entry> {
        self.all.iter().copied().filter(|entry| !is_among(entry, &self.idle))
    }

    /// The members of each job, the outermost first.
    pub fn jobs(&self) -> Vec<Vec<&'a Entry>> {
        let mut jobs: Vec<Vec<&Entry>> = Vec::new();
        for entry in self.working() {
            let is_its = |member: &&Entry| member.who.pid == entry.who.ppid || member.who.pgid == entry.who.pgid;
            match jobs.iter_mut().find(|job| job.iter().any(is_its)) {
                Some(job) => job.push(entry),
                None => jobs.push(vec![entry]),
            }
        }
        jobs
    }

    pub fn shell_of(&self, job: &Entry) -> Option<&'a Entry> {
        self.model.processes.get(job.who.ppid).filter(|parent| is_idle_shell(parent))
    }
}

pub(super) fn is_among(entry: &Entry, all: &[&Entry]) -> bool {
    all.iter().any(|other| other.who.pid == entry.who.pid)
}

/// Whether it is the rest of the pipeline that `keep` itself heads, which is left out of the model.
fn is_passing(model: &Model, entry: &Entry, typed_in: Option<Pid>) -> bool {
    Some(entry.who.sid) == typed_in && entry.who.is_in_foreground() && model.processes.get(entry.who.pgid).is_none()
}
