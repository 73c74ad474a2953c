//! What one process's exit would do to others, through job control, parenthood and open files.

use std::rc::Rc;

use super::{
    cascade::Cascade,
    threat::{Odds, hangup, threat},
};
use crate::{
    analysis::{DeathCause, model::Entry},
    arch::Call,
    programs::Role,
    signal::Signal,
    trace::{Action, OpenTerminal, State},
};

impl<'a> Cascade<'a> {
    /// What its exit does through job control.
    pub(super) fn leave_session(&mut self, entry: &'a Entry, odds: Odds) {
        let (who, near) = (&entry.who, Rc::clone(&self.near));
        if who.leader && who.has_terminal() && who.foreground != 0 {
            let detail = "its group is in the foreground, which is hung up when the session leader exits";
            self.signal_group(who.foreground, hangup(odds, detail));
        }
        let has_stopped = |group| near.groups.get(&group).iter().any(|member| member.state() == State::Stopped);
        for job in self.jobs(entry) {
            let members = near.groups.get(&job.who.pgid);
            match who.habits() {
                Some(habits) if habits.terminates_stopped && has_stopped(job.who.pgid) => {
                    let terminated =
                        threat(odds, DeathCause::Kill, "its shell sends a stopped job SIGTERM as it leaves");
                    let mortal = members.iter().filter(|member| !member.ignores(Signal::TERM));
                    mortal.for_each(|member| self.threaten(member, terminated));
                }
                Some(habits) if habits.hangs_up_at_logout => {
                    self.signal_group(
                        job.who.pgid,
                        hangup(odds.min(Odds::Open), "its shell hangs up its jobs as it exits"),
                    );
                }
                _ => {}
            }
        }
        let others = near.children.get(&who.pid).iter().filter(|it| it.who.sid == who.sid && it.who.pgid != who.pgid);
        for group in others.map(|child| child.who.pgid).filter(|&group| has_stopped(group)) {
            let route = hangup(odds, "its group has a stopped member, and is hung up once it is orphaned");
            for &member in near.groups.get(&group) {
                let varies = "its group has a stopped member, and kernels differ over who is then hung up";
                self.signal(
                    member,
                    if member.state() == State::Stopped { route } else { route.at_most(Odds::Open, varies) },
                );
            }
        }
    }

    /// What its exit does to its children and its namespace.
    pub(super) fn leave_children(&mut self, entry: &'a Entry, odds: Odds) {
        let near = Rc::clone(&self.near);
        for &child in near.children.get(&entry.who.pid) {
            if child.who.parent_death.is_some_and(|signal| !child.ignores(signal)) {
                let detail = "it has asked for a signal when its parent exits (PR_SET_PDEATHSIG)";
                let handles = child.who.parent_death == Some(Signal::HUP) && child.who.hup == Action::Handler;
                self.threaten(
                    child,
                    threat(if handles { odds.min(Odds::Open) } else { odds }, DeathCause::ParentDeath, detail),
                );
            }
        }
        // Orphans are adopted by the init of their namespace, so all are below it.
        let mut inside = Vec::from_iter((entry.who.ns_pid == Some(1)).then_some(entry));
        let mut budget = near.all.len();
        while let Some(parent) = inside.pop().filter(|_| budget > 0) {
            budget -= 1;
            for &child in near.children.get(&parent.who.pid) {
                let detail = "it is killed when the init of its pid namespace exits";
                self.threaten(child, threat(odds, DeathCause::NamespaceExit, detail));
                inside.push(child);
            }
        }
    }

    /// What its exit does to a parent that waits for it.
    pub(super) fn leave_parent(&mut self, entry: &'a Entry, kind: DeathCause) {
        let Some(parent) = self.model.processes.get(entry.who.ppid).filter(|parent| parent.alive) else { return };
        let near = Rc::clone(&self.near);
        let children = near.children.get(&parent.who.pid);
        if parent.who.habits().is_some() {
            let job = self.doom_of_all(children.iter().filter(|child| child.who.is_in_foreground()));
            let detail = "once its foreground job has ended, the shell finds the end of its input and exits";
            if let Some((job, &input)) = job.zip(self.without_input.get(&parent.who.pid)) {
                self.threaten(parent, threat(job.min(input), DeathCause::DeadTerminal, detail));
            }
            return;
        }
        let call = self.model.call_of(parent).map(|(call, _)| call);
        let is_script = parent.who.shell().is_some();
        // An init has also adopted the daemons of its namespace, and waits for none of them.
        let awaited =
            children.iter().filter(|child| !parent.who.is_namespace_init() || child.who.sid == parent.who.sid);
        match (parent.who.role(), self.doom_of_all(awaited)) {
            (Some(Role::Relay | Role::Wrapper), Some(odds)) => {
                self.threaten(parent, threat(odds, kind, "it ends when its command does"));
            }
            (Some(Role::SshServer | Role::ServiceManager | Role::Multiplexer), _) => {}
            _ if parent.who.pid == 1 => {}
            (_, Some(odds)) if is_script || call == Some(Call::Wait) => {
                let detail = "it is waiting for a child that may die, and what it does next cannot be seen";
                self.threaten(parent, threat(odds.min(Odds::Open), kind, detail));
            }
            // A program that waits with poll or sigsuspend cannot be told from one that does not care.
            (_, all) if is_script || call.is_none_or(|call| call == Call::Wait) || all.is_some() => {
                self.threaten(parent, threat(Odds::Possible, kind, "it may end when its child does"));
            }
            _ => {}
        }
    }

    /// What the closing of its pipes and its pty masters does.
    pub(super) fn leave_files(&mut self, entry: &'a Entry) {
        let near = Rc::clone(&self.near);
        for pipe in entry.open_pipes() {
            if let Some(odds) = self.doom_of_all(near.readers.get(&pipe.inode)).filter(|_| pipe.reads) {
                self.lose_readers(pipe.inode, odds);
            }
            if let Some(odds) = self.doom_of_all(near.writers.get(&pipe.inode)).filter(|_| pipe.writes) {
                self.lose_writers(pipe.inode, odds);
            }
        }
        for master in entry.open_terminals().iter().filter(|open| open.master) {
            let is_same = |open: &OpenTerminal| open.master && open.name == master.name && open.devpts == master.devpts;
            let holders = near.holders.get(&master.name).iter().filter(|it| it.open_terminals().iter().any(is_same));
            if let Some(odds) = self.doom_of_all(holders) {
                let route = hangup(odds, "its own terminal hangs up when the process that holds the master ends");
                self.hang_up_terminal(&master.name, master.devpts, route);
            }
        }
    }

    pub(super) fn lose_readers(&mut self, pipe: u64, odds: Odds) {
        let near = Rc::clone(&self.near);
        let reads_it = |entry: &Entry| entry.open_pipes().iter().any(|open| open.inode == pipe && open.reads);
        for &writer in near.writers.get(&pipe).iter().filter(|writer| !reads_it(writer)) {
            let detail = match odds {
                Odds::Sure => "its pipe is left with no reader, so its next write there will fail or kill it",
                _ => "the reader of its pipe may die, and its next write there would then fail or kill it",
            };
            self.threaten(writer, threat(Odds::Possible, DeathCause::BrokenPipe, detail));
        }
    }

    pub(super) fn lose_writers(&mut self, pipe: u64, odds: Odds) {
        let near = Rc::clone(&self.near);
        for &reader in near.readers.get(&pipe).iter().filter(|reader| reader.streams.pipes[0] == pipe) {
            let is_read = matches!(self.model.call_of(reader), Some((Call::Read, [0, ..])));
            let detail = match odds {
                Odds::Sure => "its input pipe is left with no writer, and most programs then finish",
                _ => "the writer of its input pipe may die, and most programs then finish",
            };
            let odds = odds.min(if is_read { Odds::Sure } else { Odds::Possible });
            self.threaten(reader, threat(odds, DeathCause::BrokenPipe, detail));
        }
    }
}
