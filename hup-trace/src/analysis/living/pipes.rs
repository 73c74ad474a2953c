//! A process that waits for the end of a pipe which only a left-behind process keeps open.

use super::Sign;
use crate::{
    analysis::{
        Basis,
        model::{Entry, Model, Who},
        remedies::{self, Remedy},
    },
    arch::Call,
    trace::State,
};

#[derive(Clone, Debug, PartialEq)]
pub struct PipeWait {
    pub waiter: Who,
    /// The outermost process that has the pipe open for writing, and the lowest descriptor on which it does.
    pub holder: Who,
    pub descriptor: u32,
    pub inode: u64,
    /// /proc shows what a read waits for, but not what a poll does.
    pub basis: Basis,
    /// What to put after the holder's command.
    pub remedy: Remedy,
}

/// The wait in which this process is the waiter, or else one in which it holds the pipe.
pub(super) fn wait_of(model: &Model, entry: &Entry) -> Option<PipeWait> {
    if let Some(wait) = awaited(model, entry).into_iter().find_map(|(inode, basis)| judge(model, entry, inode, basis)) {
        return Some(wait);
    }
    if !entry.open_pipes().iter().any(|pipe| pipe.writes) {
        return None;
    }
    model.processes.living().find_map(|waiter| {
        let mut held = awaited(model, waiter).into_iter().filter(|&(inode, _)| writes_to(entry, inode));
        held.find_map(|(inode, basis)| judge(model, waiter, inode, basis))
    })
}

/// For a detached process whose output has no reader in sight, though a process that cannot be looked into may be one.
pub(super) fn unseen_reader(model: &Model, entry: &Entry) -> Option<Sign> {
    let output = entry.open_pipes().iter().find(|pipe| pipe.writes && matches!(pipe.descriptor, 1 | 2))?;
    // The output of any unit but a login goes to the journal.
    if entry.is_attached() || (entry.who.unit().is_some() && entry.who.login_session().is_none()) {
        return None;
    }
    let is_hidden = |other: &Entry| other.sighting.as_ref().is_some_and(|seen| seen.files_unread);
    if model.processes.living().any(|other| other.reads_pipe(output.inode)) || !model.processes.living().any(is_hidden)
    {
        return None;
    }
    Some(Sign::ReaderUnseen(output.inode))
}

/// The pipes that it is asleep on.
fn awaited(model: &Model, entry: &Entry) -> Vec<(u64, Basis)> {
    let read = entry.open_pipes().iter().filter(|pipe| pipe.reads);
    match model.call_of(entry) {
        _ if entry.state() != State::Asleep => Vec::new(),
        Some((Call::Read, [descriptor, ..])) => {
            read.filter(|pipe| pipe.descriptor == descriptor).map(|pipe| (pipe.inode, Basis::Observed)).collect()
        }
        Some((Call::Poll | Call::Epoll, _)) => read.map(|pipe| (pipe.inode, Basis::Inferred)).collect(),
        _ => Vec::new(),
    }
}

fn judge(model: &Model, waiter: &Entry, inode: u64, basis: Basis) -> Option<PipeWait> {
    if writes_to(waiter, inode) {
        return None;
    }
    let is_outermost = |writer: &&Entry| !parent(model, writer).is_some_and(|parent| writes_to(parent, inode));
    let holders: Vec<&Entry> =
        model.processes.living().filter(|entry| writes_to(entry, inode)).filter(is_outermost).collect();
    // While the command itself runs, the wait is for that.
    if !holders.iter().all(|holder| is_left_behind(model, holder, waiter, inode)) {
        return None;
    }
    let holder = holders.into_iter().min_by_key(|holder| (holder.who.start, holder.who.pid))?;
    let held = || holder.open_pipes().iter().filter(|pipe| pipe.writes);
    let descriptor = held().filter(|pipe| pipe.inode == inode).map(|pipe| pipe.descriptor).min()?;
    // sshd has one pipe for stdout and another for stderr, and waits for both.
    let mut descriptors =
        Vec::from_iter(held().filter(|pipe| waiter.reads_pipe(pipe.inode)).map(|pipe| pipe.descriptor));
    descriptors.sort_unstable();
    let remedy = remedies::off_pipe(&holder.who, &descriptors);
    let [waiter, holder] = [waiter, holder].map(|entry| entry.who.clone());
    Some(PipeWait { waiter, holder, descriptor, inode, basis, remedy })
}

/// Whether a process above the waiter has adopted the holder, so that whatever started the holder has gone.
fn is_left_behind(model: &Model, holder: &Entry, waiter: &Entry, inode: u64) -> bool {
    let Some(adopter) = parent(model, holder) else { return false };
    // Two services can be joined by a FIFO on purpose.
    if adopter.who.sid == holder.who.sid || holder.who.process.cgroup != waiter.who.process.cgroup {
        return false;
    }
    let mut line = [waiter].into_iter().chain(model.processes.ancestors(waiter));
    let Some(sibling) = line.find(|above| above.who.ppid == adopter.who.pid) else { return false };
    // Both ends of `daemon | logger &` are adopted together, and nobody waits for either.
    let is_pipeline = sibling.streams.pipes[0] == inode;
    !is_pipeline && sibling.who.pid != holder.who.pid
}

fn parent<'a>(model: &'a Model, entry: &Entry) -> Option<&'a Entry> {
    model.processes.get(entry.who.ppid)
}

fn writes_to(entry: &Entry, inode: u64) -> bool {
    entry.open_pipes().iter().any(|pipe| pipe.writes && pipe.inode == inode)
}
