//! Which events of a young process wait in memory, so that a short command costs the history nothing.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::{
    analysis::{
        account::{Account, Condition},
        model::Who,
    },
    trace::{Identity, Pid},
};

/// A process with more kinds of event than this is worth keeping, however young.
const MAX_HELD: usize = 16;

#[derive(Default)]
pub struct Events {
    held: HashMap<Identity, Vec<Account>>,
    /// The living processes whose events are told at once, and whose end is kept.
    noticed: HashSet<Identity>,
    /// Each living process, after the pid of its parent.
    children: BTreeSet<(Pid, Pid)>,
}

impl Events {
    pub fn is_noticed(&self, process: Identity) -> bool {
        self.noticed.contains(&process)
    }

    /// Whether a signal has killed a child of this process, or one that it had adopted has failed.
    pub fn has_lost_child(&self, process: &Who) -> bool {
        let is_adopted = |event: &Account| event.actor.as_ref().is_some_and(|child| child.first_parent != process.pid);
        let mut held = self.held.get(&process.identity()).into_iter().flatten();
        held.any(|event| {
            event.is_death_of_child_by_signal() || (event.condition == Condition::ChildEnded && is_adopted(event))
        })
    }

    /// Returns the events that had been held.
    pub fn notice(&mut self, process: &Who) -> Vec<Account> {
        self.noticed.insert(process.identity());
        self.release(process)
    }

    /// The process may have called exec since, and is looked for by the name that it has now.
    pub fn release(&mut self, process: &Who) -> Vec<Account> {
        let held = self.held.remove(&process.identity()).unwrap_or_default();
        held.into_iter().map(|event| Account { process: process.clone(), ..event }).collect()
    }

    /// Counts an event in with those that are like it. Returns all of the process's, if they are too many to hold.
    pub fn hold(&mut self, mut event: Account) -> Vec<Account> {
        let process = event.process.clone();
        let held = self.held.entry(process.identity()).or_default();
        let likeness = event.likeness();
        if let Some(index) = held.iter().position(|earlier| earlier.likeness() == likeness) {
            let last = held.remove(index);
            let (earlier, first) = last.repeats.unwrap_or((0, last.time));
            event.repeats = Some((earlier + 1, first));
        }
        held.push(event);
        if held.len() > MAX_HELD { self.notice(&process) } else { Vec::new() }
    }

    pub fn add_child(&mut self, parent: Pid, child: Pid) {
        self.children.insert((parent, child));
    }

    /// Forgets a process that has ended. Returns the children that it leaves behind.
    pub fn forget(&mut self, process: Identity, parent: Pid) -> Vec<Pid> {
        let Identity(pid, _) = process;
        self.noticed.remove(&process);
        self.held.remove(&process);
        self.children.remove(&(parent, pid));
        self.children.extract_if((pid, 0)..=(pid, Pid::MAX), |_| true).map(|(_, child)| child).collect()
    }

    /// After a loss, which may have hidden exits.
    pub fn keep_only(&mut self, is_alive: impl Fn(Pid) -> bool) {
        self.held.retain(|&Identity(pid, _), _| is_alive(pid));
        self.noticed.retain(|&Identity(pid, _)| is_alive(pid));
        self.children.retain(|&(_, child)| is_alive(child));
    }
}
