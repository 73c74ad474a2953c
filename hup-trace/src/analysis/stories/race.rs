//! For `try --leader`: whether a process got out of the way of the leader's exit only by luck.

use foldhash::HashMap;

use crate::{
    analysis::{model::Entry, windows::HEAD_START},
    programs::Role,
    trace::{Action, Fact, Mark, Pid, Process, Time},
};

const MAX_CHILDREN: usize = 100_000;

struct Child {
    parent: Pid,
    /// It was forked into the leader's group, with the default action for SIGHUP.
    born_exposed: bool,
    /// When it was first seen to be neither.
    protected: Option<Time>,
    exited: Option<Time>,
}

#[derive(Default)]
pub struct Race {
    leader: Option<Pid>,
    family: HashMap<Pid, Child>,
}

impl Race {
    pub fn observe(&mut self, fact: &Fact) {
        let Some(time) = fact.time() else { return };
        let leader = self.leader;
        let is_exposed = |process: &Process| Some(process.pgid) == leader && process.hup == Action::Default;
        match fact {
            Fact::Fork(fork) if self.family.len() < MAX_CHILDREN => {
                self.leader.get_or_insert(fork.child.pid);
                let born_exposed = is_exposed(&fork.child);
                self.family
                    .insert(fork.child.pid, Child { parent: fork.parent, born_exposed, protected: None, exited: None });
            }
            Fact::Exit(exit) => self.note_exit(exit.process.pid, time),
            Fact::Mark { mark: Mark::Exited { pid, .. }, .. } => self.note_exit(*pid, time),
            _ => {}
        }
        for process in fact.processes().filter(|process| !is_exposed(process)) {
            if let Some(child) = self.family.get_mut(&process.pid) {
                child.protected.get_or_insert(time);
            }
        }
    }

    fn note_exit(&mut self, pid: Pid, time: Time) {
        if let Some(child) = self.family.get_mut(&pid) {
            child.exited = Some(time);
        }
    }

    pub fn leader(&self) -> Option<Pid> {
        self.leader
    }

    pub fn leader_exit(&self) -> Option<Time> {
        self.family.get(&self.leader?)?.exited
    }

    /// Whether the leader's exit caught it on its way to its program, too soon for it to protect itself.
    pub fn caught(&self, entry: &Entry) -> bool {
        let is_starting = entry.who.is_fork || entry.who.role() == Some(Role::Launcher);
        is_starting && self.leader_exit().is_some_and(|exit| entry.born.saturating_add(HEAD_START) > exit)
    }

    /// Whether it, or an ancestor, was exposed with nothing seen to hold the leader back.
    pub fn exposed(&self, pid: Pid) -> bool {
        let Some(leader_exit) = self.leader_exit() else { return false };
        let parent = |child: &&Child| self.family.get(&child.parent);
        std::iter::successors(self.family.get(&pid), parent).take(64).any(|child| {
            let parent_exit = parent(&child).and_then(|parent| parent.exited).unwrap_or(Time::MAX);
            let was_waited_for = child.exited.is_some_and(|exited| exited < parent_exit.min(leader_exit));
            let just_in_time = child.protected.is_some_and(|time| time.saturating_add(HEAD_START) > leader_exit);
            child.born_exposed && !was_waited_for && just_in_time
        })
    }
}
