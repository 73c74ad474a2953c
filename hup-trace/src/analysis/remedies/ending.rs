//! How to end a living job, all of it and nothing else.

use foldhash::HashMap;

use super::remedy::Remedy;
use crate::{
    analysis::{
        Effect, Goal,
        job::{self, Lack},
        model::{Entry, Model},
    },
    arch::Call,
    programs::Role,
    signal::Signal,
    trace::{Pid, State},
};

/// This many pids fit into a line that a terminal takes.
const MAX_PIDS: usize = 400;
const MAX_DEPTH: usize = 64;

/// The living children that each process has in its own session. One serves for all the survivors of a close.
pub struct Children<'a>(HashMap<Pid, Vec<&'a Entry>>);

impl<'a> Children<'a> {
    pub fn in_model(model: &'a Model) -> Self {
        let mut by_parent: HashMap<Pid, Vec<&Entry>> = HashMap::default();
        for child in model.processes.living().filter(|child| parent(model, child).is_some()) {
            by_parent.entry(child.who.ppid).or_default().push(child);
        }
        Self(by_parent)
    }

    fn of(&self, parent: &Entry) -> &[&'a Entry] {
        self.0.get(&parent.who.pid).map_or(&[], Vec::as_slice)
    }
}

pub fn end(model: &Model, entry: &Entry) -> Remedy {
    end_all(model, &[entry])
}

/// One line for the jobs of several processes.
pub fn end_all(model: &Model, entries: &[&Entry]) -> Remedy {
    end_among(model, &Children::in_model(model), entries)
}

/// As [`end_all`], for a caller that makes many lines.
pub fn end_among(model: &Model, children: &Children, entries: &[&Entry]) -> Remedy {
    let members = all_members(model, children, entries);
    match members.iter().find_map(|member| why_sigterm_fails(model, member)) {
        Some(reason) => kill("kill -KILL", &members, reason),
        None => kill("kill", &members, Effect::AsksToExit),
    }
}

/// For processes of which one is known to have lived through a SIGTERM.
pub fn end_by_force(model: &Model, entries: &[&Entry]) -> Remedy {
    kill("kill -KILL", &all_members(model, &Children::in_model(model), entries), Effect::SigtermFailed)
}

fn all_members<'a>(model: &'a Model, children: &Children<'a>, entries: &[&'a Entry]) -> Vec<&'a Entry> {
    let mut all: Vec<&Entry> = entries.iter().flat_map(|entry| members(model, children, entry)).collect();
    all.sort_by_key(|member| (member.who.start, member.who.pid));
    all.dedup_by_key(|member| member.who.pid);
    all
}

/// It names pids and not a group, since a group can hold bystanders, and shells spell it in different ways.
fn kill(command: &str, members: &[&Entry], detail: Effect) -> Remedy {
    let pids: Vec<String> = members.iter().take(MAX_PIDS).map(|member| member.who.pid.to_string()).collect();
    let mut remedy = Remedy::new(Goal::End, format!("{command} {}", pids.join(" ")), detail);
    if members.len() > MAX_PIDS {
        remedy.lacks.push(Lack::MoreProcesses(members.len() - MAX_PIDS));
    }
    remedy
}

fn why_sigterm_fails(model: &Model, entry: &Entry) -> Option<Effect> {
    let seen = entry.sighting.as_ref();
    // An init in sigwait shows neither a handler nor a mask.
    let may_wait = model.call_of(entry).is_some_and(|(call, _)| call == Call::Sigwait);
    let may_take_it = may_wait || seen.is_none_or(|seen| seen.files_unread || Signal::TERM.is_in(seen.caught));
    if entry.state() == State::Stopped {
        Some(Effect::SigtermWouldWait)
    } else if seen.is_some_and(|seen| Signal::TERM.is_in(seen.pending)) {
        Some(Effect::SigtermPending)
    } else if entry.ignores(Signal::TERM) || entry.who.is_interactive_shell() {
        Some(Effect::SigtermIgnored)
    } else if entry.activity().took(Signal::TERM).is_some() {
        Some(Effect::SigtermFailed)
    } else if entry.who.is_namespace_init() && !may_take_it {
        Some(Effect::InitWithoutHandler)
    } else {
        None
    }
}

/// Parents come first, so that none starts its next step when a child ends.
fn members<'a>(model: &'a Model, children: &Children<'a>, entry: &'a Entry) -> Vec<&'a Entry> {
    // Its jobs are not a part of a shell.
    if has_jobs(entry) {
        return vec![entry];
    }
    let mut root = entry;
    for _ in 0..MAX_DEPTH {
        match parent(model, root) {
            Some(parent) if goes_with(parent, root, children) => root = parent,
            _ => break,
        }
    }
    let mut roots = vec![root];
    if job::top(model, root).who.pid == root.who.pid {
        roots.extend(job::pipeline_of(model, root));
    }
    roots.retain(|root| root.alive && root.who.sid == entry.who.sid);
    let mut members = Vec::new();
    let mut generation = roots;
    for _ in 0..MAX_DEPTH {
        members.extend(&generation);
        generation = generation.iter().flat_map(|member| children.of(member)).copied().collect();
    }
    if members.is_empty() {
        members.push(entry);
    }
    members
}

fn has_jobs(entry: &Entry) -> bool {
    entry.who.is_interactive_shell() && !entry.who.is_fork
}

/// Its living parent in the same session.
fn parent<'a>(model: &'a Model, child: &Entry) -> Option<&'a Entry> {
    let parent = model.processes.get(child.who.ppid)?;
    if !parent.alive || parent.who.sid != child.who.sid || parent.who.start > child.who.start {
        return None;
    }
    Some(parent)
}

/// Whether the parent is there only for this child, or was stopped together with it.
fn goes_with(parent: &Entry, child: &Entry, children: &Children) -> bool {
    let above = &parent.who;
    if has_jobs(parent) || above.is_namespace_init() || above.uid != child.who.uid || above.pgid != child.who.pgid {
        return false;
    }
    // The kernel stops a whole group over its terminal. SIGSTOP is sent to one process at a time.
    let is_stopped_as_group = |entry: &Entry| {
        let by = entry.sighting.as_ref().and_then(|seen| seen.stopped_by);
        entry.state() == State::Stopped && by != Some(Signal::STOP)
    };
    if is_stopped_as_group(parent) && is_stopped_as_group(child) {
        return true;
    }
    let is_wrapper = above.shell().is_some() || matches!(above.role(), Some(Role::Relay | Role::Wrapper));
    is_wrapper && children.of(parent).iter().all(|other| other.who.pid == child.who.pid)
}
