//! Follows a hangup to each process that it would reach, and one death to the next.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::{
    neighbours::Neighbours,
    threat::{Odds, Threat, hangup, threat},
};
use crate::{
    analysis::{
        DeathCause, Prospect, Risk,
        model::{Entry, Model, same_devpts},
    },
    arch::Call,
    programs::Role,
    trace::{Action, OpenTerminal, Pid},
};

pub struct Outlook {
    pub prospect: Prospect,
    /// The surest first. Empty means safe.
    pub risks: Vec<Risk>,
    pub unless: Option<&'static str>,
    /// SIGHUP would surely be sent to it.
    pub is_signalled: bool,
}

pub struct Cascade<'a> {
    pub(super) model: &'a Model,
    pub(super) near: Rc<Neighbours<'a>>,
    /// For each process, the surest threat of each kind.
    threats: HashMap<Pid, Vec<Threat>>,
    signalled: HashMap<Pid, Odds>,
    /// How surely each process loses the terminal that is its input.
    pub(super) without_input: HashMap<Pid, Odds>,
    /// Those that stand above the terminal, and own it. Its close is their act, and no threat to them.
    pub(super) owners: HashSet<Pid>,
    /// Deaths whose consequences are yet to be drawn.
    dying: Vec<(&'a Entry, Threat)>,
}

impl<'a> Cascade<'a> {
    pub(super) fn new(model: &'a Model, living: Vec<&'a Entry>) -> Self {
        let (threats, signalled, without_input, owners, dying) = Default::default();
        Self { model, near: Rc::new(Neighbours::new(living)), threats, signalled, without_input, owners, dying }
    }

    pub fn outlook(&self, entry: &Entry) -> Outlook {
        let mut threats = self.threats.get(&entry.who.pid).cloned().unwrap_or_default();
        threats.sort_by_key(|threat| std::cmp::Reverse(threat.odds));
        Outlook {
            prospect: match threats.first().map(|threat| threat.odds) {
                None | Some(Odds::Possible) => Prospect::Survives,
                Some(Odds::Sure) => Prospect::Dies,
                Some(Odds::Open) => Prospect::Unknown,
            },
            risks: threats.iter().map(|threat| Risk { kind: threat.kind, detail: threat.detail }).collect(),
            unless: threats.first().and_then(|threat| threat.unless),
            is_signalled: self.signalled.get(&entry.who.pid) == Some(&Odds::Sure),
        }
    }

    /// How surely it ends, if it may at all.
    fn doom(&self, entry: &Entry) -> Option<Odds> {
        self.threats.get(&entry.who.pid)?.iter().map(|threat| threat.odds).max()
    }

    /// How surely they all end. `None` if one is safe, or there are none.
    pub(super) fn doom_of_all<'b>(&self, all: impl IntoIterator<Item = &'b &'a Entry>) -> Option<Odds>
    where
        'a: 'b,
    {
        all.into_iter().try_fold(None, |least: Option<Odds>, entry| {
            let odds = self.doom(entry)?;
            Some(Some(least.map_or(odds, |least| least.min(odds))))
        })?
    }

    pub(super) fn threaten(&mut self, entry: &'a Entry, threat: Threat) {
        if self.owners.contains(&entry.who.pid) {
            return;
        }
        if self.doom(entry) < Some(threat.odds) {
            self.dying.push((entry, threat));
        }
        self.warn(entry, threat);
    }

    /// Notes a threat from which nothing follows for others.
    pub(super) fn warn(&mut self, entry: &Entry, threat: Threat) {
        let threats = self.threats.entry(entry.who.pid).or_default();
        match threats.iter_mut().find(|known| known.kind == threat.kind) {
            Some(known) if known.odds >= threat.odds => {}
            Some(known) => *known = threat,
            None => threats.push(threat),
        }
    }

    pub(super) fn run(mut self) -> Self {
        while let Some((entry, threat)) = self.dying.pop() {
            self.leave_session(entry, threat.odds);
            self.leave_children(entry, threat.odds);
            self.leave_parent(entry, threat.kind);
            self.leave_files(entry);
        }
        self
    }

    pub(super) fn hang_up_terminal(&mut self, name: &str, devpts: u64, route: Threat) {
        let near = Rc::clone(&self.near);
        let is_it = |open: &OpenTerminal| !open.master && !open.deleted && same_devpts(open.devpts, devpts);
        for &leader in near.leaders.get(&name.into()).iter().filter(|leader| same_devpts(leader.who.devpts, devpts)) {
            self.signal(leader, route);
        }
        for &holder in near.holders.get(&name.into()) {
            self.cut_off(holder, route.odds, |open| open.name == name && is_it(open));
        }
    }

    /// What the death of the terminals that `is_dead` picks does to a process that has them open.
    pub(super) fn cut_off(&mut self, entry: &'a Entry, odds: Odds, is_dead: impl Fn(&OpenTerminal) -> bool) {
        let open = || entry.open_terminals().iter().filter(|open| !open.master && is_dead(open));
        let has = |descriptor| open().any(|open| open.descriptor == descriptor);
        let is_read = self.model.call_of(entry).is_some_and(|(call, [first, ..])| call == Call::Read && has(first));
        if has(0) {
            self.without_input.entry(entry.who.pid).and_modify(|known| *known = odds.max(*known)).or_insert(odds);
        }
        // A shell keeps a spare descriptor for job control, and a multiplexer those of its clients.
        let minds_others = entry.who.shell().is_none() && entry.who.role() != Some(Role::Multiplexer);
        let (most, detail) = match () {
            _ if has(0) && entry.who.habits().is_some() && entry.who.is_in_foreground() => {
                (Odds::Sure, "a shell at its prompt exits at the end of its input")
            }
            _ if is_read => (Odds::Open, "it is reading the terminal, and most programs exit when that fails"),
            _ if has(1) || has(2) => (Odds::Possible, "its output goes to the terminal, where a write will fail"),
            _ if has(0) => (Odds::Possible, "its input is the terminal, where a read will find nothing"),
            _ if minds_others && open().next().is_some() => {
                (Odds::Possible, "it has the terminal open, and any use of that will fail")
            }
            _ => return,
        };
        self.threaten(entry, threat(odds.min(most), DeathCause::DeadTerminal, detail));
    }

    pub(super) fn signal_group(&mut self, group: Pid, route: Threat) {
        Rc::clone(&self.near).groups.get(&group).iter().for_each(|member| self.signal(member, route));
    }

    /// What SIGHUP does to a process that it reaches.
    pub(super) fn signal(&mut self, entry: &'a Entry, route: Threat) {
        if self.signalled.get(&entry.who.pid) >= Some(&route.odds) {
            return;
        }
        self.signalled.insert(entry.who.pid, route.odds);
        let who = &entry.who;
        match (who.hup, who.role()) {
            (Action::Ignore, _) => {}
            (Action::Default, _) if who.is_namespace_init() && !who.hup_blocked => {}
            (Action::Default, _) if who.hup_blocked => {
                let detail = "it blocks SIGHUP, which will act if it is unblocked or read";
                self.threaten(entry, route.at_most(Odds::Possible, detail));
            }
            (Action::Default, _) | (Action::Handler, Some(Role::Client)) => self.threaten(entry, route),
            (Action::Handler, Some(Role::Relay)) => {
                let passed_on = Threat { detail: "its parent passes the hangup on", ..route };
                Rc::clone(&self.near).children.get(&who.pid).iter().for_each(|child| self.signal(child, passed_on));
            }
            (Action::Handler, _) if who.habits().is_some() || (who.is_fork && who.is_interactive_shell()) => {
                self.threaten(entry, Threat { unless: route.unless.or(Some("it has a trap on SIGHUP")), ..route });
                self.forward(entry, route.odds);
            }
            (Action::Handler, _) => {
                let detail = "it would get SIGHUP, and its handler decides whether it exits";
                self.threaten(entry, route.at_most(Odds::Open, detail));
            }
        }
    }

    /// The groups that a shell has made.
    pub(super) fn jobs(&self, shell: &Entry) -> Vec<&'a Entry> {
        let (who, children) = (&shell.who, self.near.children.get(&shell.who.pid).iter().copied());
        let may_signal = |child: &Entry| who.uid == 0 || who.uid == child.who.uid;
        children.filter(|child| child.who.sid == who.sid && child.who.pgid != who.pgid && may_signal(child)).collect()
    }

    pub(super) fn forward(&mut self, shell: &'a Entry, odds: Odds) {
        const DISOWNED: &str = "it was disowned: a shell's job table cannot be read from outside";
        const EITHER_WAY: &str = "it was disowned (a shell's job table cannot be read from outside), or its shell \
                                  reads the end of its input first and passes nothing on: it can go either way";
        const RACE: &str = "it can go either way: its shell passes a hangup on, but at its prompt it often reads the \
                            end of its input first, and leaves without doing so";
        if shell.who.habits().is_some_and(|habits| habits.forwards_to_foreground) {
            self.forward_to_foreground(shell, odds);
        }
        let Some(habits) = shell.who.habits().filter(|habits| habits.forwards) else { return };
        let races = shell.who.is_in_foreground() && !habits.hangs_up_at_logout;
        let route = hangup(odds, "its shell passes the hangup to its jobs");
        let route = match races {
            true if !shell.who.leader || self.model.is_over_ssh(shell) => route.at_most(Odds::Open, RACE),
            _ => Threat { unless: Some(if races { EITHER_WAY } else { DISOWNED }), ..route },
        };
        self.jobs(shell).into_iter().for_each(|job| self.signal_group(job.who.pgid, route));
    }

    /// The job may be another shell, which has since given the terminal to a job of its own.
    fn forward_to_foreground(&mut self, shell: &Entry, odds: Odds) {
        let (model, near) = (self.model, Rc::clone(&self.near));
        let in_front = near.groups.get(&shell.who.foreground);
        let leads_there = |job: &Entry| {
            let mut line = in_front.iter().flat_map(|&member| model.processes.ancestors(member).chain([member]));
            line.any(|above| above.who.pid == job.who.pid)
        };
        for job in self.jobs(shell).into_iter().filter(|job| leads_there(job)) {
            self.signal_group(job.who.pgid, hangup(odds, "its shell passes the hangup to its foreground job"));
        }
    }
}
