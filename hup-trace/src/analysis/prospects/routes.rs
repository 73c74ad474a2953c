//! The routes by which a hangup reaches a process, and what it does there.

use std::rc::Rc;

use super::{
    cascade::Cascade,
    threat::{Odds, Threat, hangup, threat},
};
use crate::{
    analysis::{
        Clue, DeathCause, Outcome,
        model::{Entry, same_devpts},
        verdicts::outcome,
    },
    arch::Call,
    programs::{Habits, Role},
    trace::{OpenTerminal, Pid},
};

const DISOWNED: Clue = Clue::MayBeDisowned;
const DISOWNED_OR_NOHUP: Clue = Clue::MayBeDisownedOrNohup;
const DISOWNED_OR_RACE: Clue = Clue::MayBeDisownedOrRace;
const RACE: Clue = Clue::ShellRace;

impl<'a> Cascade<'a> {
    pub(super) fn hang_up_terminal(&mut self, name: &str, devpts: u64, route: Threat) {
        let near = Rc::clone(&self.near);
        for &leader in near.leaders.get(&name.into()) {
            if same_devpts(leader.who.devpts, devpts) {
                self.signal(leader, route);
            }
        }
        let is_it = |open: &OpenTerminal| open.name == name && !open.deleted && same_devpts(open.devpts, devpts);
        for &holder in near.holders.get(&name.into()) {
            self.cut_off(holder, route.odds, is_it);
        }
    }

    /// What the death of the terminals that `is_dead` picks does to a process that has them open.
    pub(super) fn cut_off(&mut self, entry: &'a Entry, odds: Odds, is_dead: impl Fn(&OpenTerminal) -> bool) {
        let dead = entry.open_terminals().iter().filter(|open| !open.master && is_dead(open));
        let descriptors: Vec<u32> = dead.map(|open| open.descriptor).collect();
        if descriptors.contains(&0) {
            let known = self.without_input.entry(entry.who.pid).or_insert(odds);
            *known = odds.max(*known);
        }
        if let Some((at_most, detail)) = self.need_of(entry, &descriptors) {
            self.threaten(entry, threat(odds.min(at_most), DeathCause::DeadTerminal, detail));
        }
    }

    /// How surely it ends once these descriptors are dead, and why.
    fn need_of(&self, entry: &Entry, descriptors: &[u32]) -> Option<(Odds, Clue)> {
        let who = &entry.who;
        let has = |descriptor| descriptors.contains(&descriptor);
        if has(0) && who.habits().is_some() && who.is_in_foreground() {
            return Some((Odds::Sure, Clue::PromptReachesEndOfInput));
        }
        if let Some((Call::Read, [descriptor, ..])) = self.model.call_of(entry)
            && has(descriptor)
        {
            return Some((Odds::Open, Clue::ReadsTerminal));
        }
        if has(1) || has(2) {
            return Some((Odds::Possible, Clue::WritesToTerminal));
        }
        if has(0) {
            return Some((Odds::Possible, Clue::InputIsTerminal));
        }
        // A shell keeps a spare descriptor for job control, and a multiplexer those of its clients.
        if descriptors.is_empty() || who.shell().is_some() || who.role() == Some(Role::Multiplexer) {
            return None;
        }
        Some((Odds::Possible, Clue::HasTerminalOpen))
    }

    pub(super) fn signal_group(&mut self, group: Pid, route: Threat) {
        for &member in Rc::clone(&self.near).groups.get(&group) {
            self.signal(member, route);
        }
    }

    /// What SIGHUP does to a process that it reaches.
    pub(super) fn signal(&mut self, entry: &'a Entry, route: Threat) {
        if self.signalled.get(&entry.who.pid) >= Some(&route.odds) {
            return;
        }
        self.signalled.insert(entry.who.pid, route.odds);
        match outcome::of_a_hangup_now(self.model, entry) {
            Outcome::Ignored | Outcome::Discarded => {}
            Outcome::Killed => self.threaten(entry, route),
            Outcome::Handled => self.run_handler(entry, route),
            Outcome::Pending => {
                let detail = Clue::HangupBlocked;
                self.threaten(entry, route.at_most(Odds::Possible, detail));
            }
            _ => {
                let detail = Clue::HangupInSigwait;
                self.threaten(entry, route.at_most(Odds::Open, detail));
            }
        }
    }

    fn run_handler(&mut self, entry: &'a Entry, route: Threat) {
        let who = &entry.who;
        let is_subshell = who.is_fork && who.is_interactive_shell();
        if who.role() == Some(Role::Client) {
            self.threaten(entry, route);
        } else if who.role() == Some(Role::Relay) {
            for &child in Rc::clone(&self.near).children.get(&who.pid) {
                self.signal(child, Threat { detail: Clue::ParentForwards, ..route });
            }
        } else if who.habits().is_some() || is_subshell {
            self.threaten(entry, Threat { unless: route.unless.or(Some(Clue::HasTrap)), ..route });
            self.forward(entry, route.odds);
        } else {
            let detail = Clue::HandlerDecides;
            self.threaten(entry, route.at_most(Odds::Open, detail));
        }
    }

    /// Its children in other groups of its session, which for a shell are its jobs.
    pub(super) fn children_apart(&self, parent: &Entry) -> Vec<&'a Entry> {
        let who = &parent.who;
        let children = self.near.children.get(&who.pid).iter().copied();
        children.filter(|child| child.who.sid == who.sid && child.who.pgid != who.pgid).collect()
    }

    /// Those of its jobs that a shell is allowed to signal.
    pub(super) fn jobs(&self, shell: &Entry) -> Vec<&'a Entry> {
        let mut jobs = self.children_apart(shell);
        jobs.retain(|job| shell.who.may_signal(&job.who));
        jobs
    }

    /// What a shell does with a hangup that it takes.
    pub(super) fn forward(&mut self, shell: &'a Entry, odds: Odds) {
        let Some(habits) = shell.who.habits() else { return };
        if habits.forwards_to_foreground {
            self.forward_to_foreground(shell, odds);
        }
        if habits.forwards {
            let route = self.route_to_jobs(shell, habits, odds);
            for job in self.jobs(shell) {
                self.signal_group(job.who.pgid, route);
            }
        }
    }

    fn route_to_jobs(&self, shell: &Entry, habits: Habits, odds: Odds) -> Threat {
        let route = hangup(odds, Clue::ShellForwards);
        let may_leave_first = shell.who.is_in_foreground() && !habits.hangs_up_at_logout;
        let hears_of_it_late = !shell.who.leader || self.model.is_over_ssh(shell);
        if may_leave_first && hears_of_it_late {
            return route.at_most(Odds::Open, RACE);
        }
        let unless = if may_leave_first {
            DISOWNED_OR_RACE
        } else if habits.has_nohup_option {
            DISOWNED_OR_NOHUP
        } else {
            DISOWNED
        };
        Threat { unless: Some(unless), ..route }
    }

    fn forward_to_foreground(&mut self, shell: &Entry, odds: Odds) {
        // The job may be another shell, which has since given the terminal to a job of its own.
        let mut leading_there = Vec::new();
        for &member in self.near.groups.get(&shell.who.foreground) {
            leading_there.push(member.who.pid);
            leading_there.extend(self.model.processes.ancestors(member).map(|above| above.who.pid));
        }
        for job in self.jobs(shell) {
            if leading_there.contains(&job.who.pid) {
                self.signal_group(job.who.pgid, hangup(odds, Clue::ShellForwardsToForeground));
            }
        }
    }
}
