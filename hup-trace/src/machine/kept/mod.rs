//! Which processes are on a terminal that `keep` holds. It takes no privilege.

#[cfg(test)]
mod cases;
mod holder;
pub mod socket;
mod state;

use std::iter;

use foldhash::HashMap;
pub use holder::Holder;
pub use state::JobState;

use super::processes;
use crate::{
    programs::{self, Naming, Role},
    trace::{OpenTerminal, Pid, Seen},
};

/// Against a loop, which reused pids could make.
const MAX_DEPTH: usize = 64;

/// One reading of /proc, which answers for any number of pids.
pub struct KeptTerminals {
    holders: Vec<Holder>,
    /// Empty if there is no holder.
    all: Vec<Seen>,
    /// Where each pid is in `all`.
    places: HashMap<Pid, usize>,
}

pub struct KeptProcess {
    pub holder: Holder,
    /// That of its whole job: its process group, and what it has started.
    pub state: JobState,
}

impl KeptTerminals {
    pub fn read() -> Self {
        let holders = holder::all();
        let all = if holders.is_empty() { Vec::new() } else { processes::snapshot(0, true) };
        Self::new(holders, all)
    }

    fn new(holders: Vec<Holder>, all: Vec<Seen>) -> Self {
        let places = all.iter().enumerate().map(|(place, seen)| (seen.process.pid, place)).collect();
        let mut terminals = Self { holders, all, places };
        terminals.forget_impostors();
        terminals
    }

    /// `None` unless the process is on a kept terminal.
    pub fn find(&self, pid: Pid) -> Option<KeptProcess> {
        let holder = self.holder_of(pid)?;
        Some(KeptProcess { holder: holder.clone(), state: state::of(&self.job_of(pid, holder), holder) })
    }

    pub fn holders(&self) -> &[Holder] {
        &self.holders
    }

    pub fn holder_of(&self, pid: Pid) -> Option<&Holder> {
        let seen = self.get(pid)?;
        self.holders.iter().find(|holder| self.is_on(seen, holder))
    }

    /// Any process can take a holder's name. One whose open files can be read must have the master.
    fn forget_impostors(&mut self) {
        let mut holders = std::mem::take(&mut self.holders);
        holders.retain(|holder| match self.get(holder.pid) {
            Some(seen) if !seen.files_unread => seen.terminals.iter().any(|open| open.master && is_its(open, holder)),
            _ => true,
        });
        self.holders = holders;
    }

    fn get(&self, pid: Pid) -> Option<&Seen> {
        self.places.get(&pid).map(|&place| &self.all[place])
    }

    fn lineage<'a>(&'a self, seen: &'a Seen) -> impl Iterator<Item = &'a Seen> {
        iter::successors(Some(seen), |child| self.get(child.process.ppid)).take(MAX_DEPTH)
    }

    /// It looks past the ptys that sudo and script put in between.
    fn is_on(&self, seen: &Seen, holder: &Holder) -> bool {
        let Some(nearest) = self.lineage(seen).find(|above| is_directly_on(above, holder)) else { return false };
        let is_reached = nearest.process.pid == seen.process.pid || passes_terminal_on(nearest);
        is_reached && self.may_believe(holder, nearest)
    }

    /// A holder whose master cannot be seen speaks only for its own user's terminal.
    fn may_believe(&self, holder: &Holder, seen: &Seen) -> bool {
        let is_checked = self.get(holder.pid).is_some_and(|it| !it.files_unread);
        is_checked || holder.uid == 0 || self.lineage(seen).any(|above| above.process.uid == holder.uid)
    }

    /// The process itself comes first.
    fn job_of(&self, pid: Pid, holder: &Holder) -> Vec<&Seen> {
        let Some(asked) = self.get(pid) else { return Vec::new() };
        let is_member = |seen: &&Seen| self.lineage(seen).any(|above| above.process.pgid == asked.process.pgid);
        // The snapshot has the oldest first, and nothing before the group's first member can descend from it.
        let younger = self.all.iter().skip_while(|seen| seen.process.pgid != asked.process.pgid);
        let mut job: Vec<&Seen> = younger.filter(is_member).filter(|seen| self.is_on(seen, holder)).collect();
        job.sort_by_key(|seen| seen.process.pid != pid);
        job
    }
}

fn is_directly_on(seen: &Seen, holder: &Holder) -> bool {
    let process = &seen.process;
    let is_in_session = holder.session == Some(process.sid);
    if process.has_terminal() {
        // Each container has a pts/0, and another user's devpts instance cannot be read.
        return process.tty == holder.terminal && (is_in_session || process.devpts == holder.devpts);
    }
    // A multiplexer has its clients' terminals open, and needs none of them.
    let has_it_open = seen.terminals.iter().any(|open| !open.master && is_its(open, holder));
    is_in_session || (has_it_open && role(seen) != Some(Role::Multiplexer))
}

fn is_its(open: &OpenTerminal, holder: &Holder) -> bool {
    let is_same_devpts = open.devpts == holder.devpts || open.devpts == 0 || holder.devpts == 0;
    open.name == holder.terminal && is_same_devpts && !open.deleted
}

fn passes_terminal_on(seen: &Seen) -> bool {
    matches!(role(seen), Some(Role::Relay | Role::Wrapper))
}

fn role(seen: &Seen) -> Option<Role> {
    let process = &seen.process;
    let arguments = [0, 1].map(|index| seen.arguments.get(index).map_or("", String::as_str));
    let is_detached = process.leader && !process.has_terminal();
    programs::role(Naming { exe: &process.exe, comm: &process.comm, arguments, is_detached })
}
