//! What one process's exit would do to others, through job control, parenthood and open files.

use std::rc::Rc;

use super::{
    cascade::Cascade,
    threat::{Odds, hangup, threat},
};
use crate::{
    analysis::{Clue, DeathCause, model::Entry},
    arch::Call,
    programs::Role,
    signal::Signal,
    trace::{Action, OpenTerminal, Pid, State},
};

impl<'a> Cascade<'a> {
    /// Follows each death to the next, until no more come of them.
    pub(super) fn run(mut self) -> Self {
        while let Some((entry, threat)) = self.dying.pop() {
            self.leave_session(entry, threat.odds);
            self.leave_children(entry, threat.odds);
            self.leave_namespace(entry, threat.odds);
            self.leave_parent(entry, threat.kind);
            self.leave_pipes(entry);
            self.leave_masters(entry);
        }
        self
    }

    /// What its exit does through job control.
    pub(super) fn leave_session(&mut self, entry: &'a Entry, odds: Odds) {
        let who = &entry.who;
        if who.leader && who.has_terminal() && who.foreground != 0 {
            let detail = Clue::InForeground;
            self.signal_group(who.foreground, hangup(odds, detail));
        }
        for job in self.jobs(entry) {
            self.leave_job(entry, job.who.pgid, odds);
        }
        for child in self.children_apart(entry) {
            if self.has_stopped_member(child.who.pgid) {
                self.orphan(child.who.pgid, odds);
            }
        }
    }

    fn has_stopped_member(&self, group: Pid) -> bool {
        self.near.groups.get(&group).iter().any(|member| member.state() == State::Stopped)
    }

    /// What a shell does to one of its jobs as it exits.
    fn leave_job(&mut self, shell: &Entry, group: Pid, odds: Odds) {
        if shell.who.is_unfamiliar_shell() {
            let detail = Clue::ShellUnfamiliar;
            self.signal_group(group, hangup(odds.min(Odds::Open), detail));
        }
        let Some(habits) = shell.who.habits() else { return };
        if habits.terminates_stopped && self.has_stopped_member(group) {
            let detail = Clue::ShellEndsStoppedJob;
            for &member in Rc::clone(&self.near).groups.get(&group) {
                if !member.ignores(Signal::TERM) {
                    self.threaten(member, threat(odds, DeathCause::Kill, detail));
                }
            }
        } else if habits.hangs_up_at_logout {
            self.signal_group(group, hangup(odds.min(Odds::Open), Clue::ShellHangsUpAtExit));
        }
    }

    /// The kernel hangs up a group with a stopped member as it is orphaned.
    fn orphan(&mut self, group: Pid, odds: Odds) {
        let route = hangup(odds, Clue::StoppedGroupOrphaned);
        for &member in Rc::clone(&self.near).groups.get(&group) {
            if member.state() == State::Stopped {
                self.signal(member, route);
            } else {
                let detail = Clue::StoppedGroupUncertain;
                self.signal(member, route.at_most(Odds::Open, detail));
            }
        }
    }

    fn leave_children(&mut self, entry: &'a Entry, odds: Odds) {
        for &child in Rc::clone(&self.near).children.get(&entry.who.pid) {
            let Some(signal) = child.who.parent_death else { continue };
            if child.ignores(signal) {
                continue;
            }
            let handles_it = signal == Signal::HUP && child.who.hup == Action::Handler;
            let odds = if handles_it { odds.min(Odds::Open) } else { odds };
            let detail = Clue::AwaitsParentDeath;
            self.threaten(child, threat(odds, DeathCause::ParentDeath, detail));
        }
    }

    fn leave_namespace(&mut self, entry: &'a Entry, odds: Odds) {
        if entry.who.ns_pid != Some(1) {
            return;
        }
        // Orphans are adopted by the init of their namespace, so all are below it.
        for inside in self.near.descendants(entry) {
            let detail = Clue::AwaitsNamespaceExit;
            self.threaten(inside, threat(odds, DeathCause::NamespaceExit, detail));
        }
    }

    /// What its exit does to a parent that waits for it.
    fn leave_parent(&mut self, entry: &'a Entry, kind: DeathCause) {
        let Some(parent) = self.model.processes.get(entry.who.ppid) else { return };
        // An init is gone before those in its namespace.
        if !parent.alive || kind == DeathCause::NamespaceExit {
            return;
        }
        if parent.who.habits().is_some() {
            self.return_to_prompt(parent);
        } else if let Some((odds, detail)) = self.dependence_on_children(parent) {
            self.threaten(parent, threat(odds, kind, detail));
        }
    }

    fn return_to_prompt(&mut self, shell: &'a Entry) {
        let children = self.near.children.get(&shell.who.pid).iter().copied();
        let Some(job_ends) = self.odds_that_all_end(children.filter(|child| child.who.is_in_foreground())) else {
            return;
        };
        let Some(&input_ends) = self.without_input.get(&shell.who.pid) else { return };
        let detail = Clue::ShellReachesEndOfInput;
        self.threaten(shell, threat(job_ends.min(input_ends), DeathCause::DeadTerminal, detail));
    }

    /// How surely a parent ends, now that one of its children may, and why.
    fn dependence_on_children(&self, parent: &Entry) -> Option<(Odds, Clue)> {
        let who = &parent.who;
        // An init has also adopted the daemons of its namespace, and waits for none of them.
        let is_awaited = |child: &&Entry| !who.is_namespace_init() || child.who.sid == who.sid;
        let all_end = self.odds_that_all_end(self.near.children.get(&who.pid).iter().copied().filter(is_awaited));
        if let Some(odds) = all_end
            && matches!(who.role(), Some(Role::Relay | Role::Wrapper))
        {
            return Some((odds, Clue::EndsWithCommand));
        }
        if who.pid == 1 || matches!(who.role(), Some(Role::SshServer | Role::ServiceManager | Role::Multiplexer)) {
            return None;
        }
        let call = self.model.call_of(parent).map(|(call, _)| call);
        let waits = who.shell().is_some() || call == Some(Call::Wait);
        if let Some(odds) = all_end
            && waits
        {
            let detail = Clue::WaitsForChild;
            return Some((odds.min(Odds::Open), detail));
        }
        // A program that waits with poll or sigsuspend cannot be told from one that does not care.
        if waits || call.is_none() || all_end.is_some() {
            return Some((Odds::Possible, Clue::MayEndWithChild));
        }
        None
    }

    fn leave_pipes(&mut self, entry: &'a Entry) {
        for pipe in entry.open_pipes() {
            if pipe.reads
                && let Some(odds) = self.odds_that_all_end(self.near.readers.get(&pipe.inode).iter().copied())
            {
                self.lose_readers(pipe.inode, odds);
            }
            if pipe.writes
                && let Some(odds) = self.odds_that_all_end(self.near.writers.get(&pipe.inode).iter().copied())
            {
                self.lose_writers(pipe.inode, odds);
            }
        }
    }

    fn leave_masters(&mut self, entry: &'a Entry) {
        for master in entry.open_terminals().iter().filter(|open| open.master) {
            let is_same = |open: &OpenTerminal| open.master && open.name == master.name && open.devpts == master.devpts;
            let holds_it = |holder: &&Entry| holder.open_terminals().iter().any(is_same);
            let holders = self.near.holders.get(&master.name).iter().copied().filter(holds_it);
            if let Some(odds) = self.odds_that_all_end(holders) {
                let route = hangup(odds, Clue::InnerTerminalCloses);
                self.hang_up_terminal(&master.name, master.devpts, route);
            }
        }
    }

    pub(super) fn lose_readers(&mut self, pipe: u64, odds: Odds) {
        let detail = match odds {
            Odds::Sure => Clue::PipeLosesReader,
            _ => Clue::PipeMayLoseReader,
        };
        for &writer in Rc::clone(&self.near).writers.get(&pipe) {
            let reads_it_too = writer.open_pipes().iter().any(|open| open.inode == pipe && open.reads);
            if !reads_it_too {
                self.threaten(writer, threat(Odds::Possible, DeathCause::BrokenPipe, detail));
            }
        }
    }

    pub(super) fn lose_writers(&mut self, pipe: u64, odds: Odds) {
        let detail = match odds {
            Odds::Sure => Clue::PipeLosesWriter,
            _ => Clue::PipeMayLoseWriter,
        };
        for &reader in Rc::clone(&self.near).readers.get(&pipe) {
            if reader.streams.pipes[0] != pipe {
                continue;
            }
            let is_reading = matches!(self.model.call_of(reader), Some((Call::Read, [0, ..])));
            let odds = if is_reading { odds } else { Odds::Possible };
            self.threaten(reader, threat(odds, DeathCause::BrokenPipe, detail));
        }
    }
}
