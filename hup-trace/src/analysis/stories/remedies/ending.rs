//! How to end a living job, all of it and nothing else.

use super::remedy::Remedy;
use crate::{
    analysis::{
        Goal,
        model::{Entry, Model},
        stories::job,
    },
    programs::Role,
    signal::Signal,
    trace::State,
};

/// This many pids fit into a line that a terminal takes.
const MAX_PIDS: usize = 400;
const MAX_DEPTH: usize = 64;

pub fn end(model: &Model, entry: &Entry) -> Remedy {
    let members = members(model, entry);
    if members.iter().any(|member| outlives_sigterm(member)) {
        return kill("kill -KILL", &members, "SIGTERM would not end it now");
    }
    kill("kill", &members, "this asks it to exit")
}

/// For a process that is known to have lived through a SIGTERM.
pub fn end_by_force(model: &Model, entry: &Entry) -> Remedy {
    kill("kill -KILL", &members(model, entry), "SIGTERM did not end it")
}

/// It names pids and not a group, since a group can hold bystanders, and shells spell it in different ways.
fn kill(command: &str, members: &[&Entry], detail: &str) -> Remedy {
    let pids: Vec<String> = members.iter().take(MAX_PIDS).map(|member| member.who.pid.to_string()).collect();
    let mut remedy = Remedy::new(Goal::End, format!("{command} {}", pids.join(" ")), detail);
    if members.len() > MAX_PIDS {
        remedy.lacks.push(format!("This leaves {} more of its processes: ask again.", members.len() - MAX_PIDS));
    }
    remedy
}

fn outlives_sigterm(entry: &Entry) -> bool {
    let is_pending = entry.sighting.as_ref().is_some_and(|seen| Signal::TERM.is_in(seen.pending));
    is_pending
        || entry.ignores(Signal::TERM)
        || entry.activity().took(Signal::TERM).is_some()
        || entry.state() == State::Stopped
        || entry.who.is_interactive_shell()
        || entry.who.is_namespace_init()
}

/// Parents come first, so that none starts its next step when a child ends.
fn members<'a>(model: &'a Model, entry: &'a Entry) -> Vec<&'a Entry> {
    // Its jobs are not a part of a shell.
    if has_jobs(entry) {
        return vec![entry];
    }
    let in_session: Vec<&Entry> = model.processes.living().filter(|other| other.who.sid == entry.who.sid).collect();
    let mut root = entry;
    for _ in 0..MAX_DEPTH {
        match parent(model, root) {
            Some(parent) if goes_with(parent, root, &in_session) => root = parent,
            _ => break,
        }
    }
    let mut roots = vec![root];
    if job::top(model, root).who.pid == root.who.pid {
        roots.extend(job::pipeline_of(model, root));
    }
    let mut members: Vec<&Entry> = in_session.into_iter().filter(|other| is_below(model, other, &roots)).collect();
    if members.is_empty() {
        members.push(entry);
    }
    members.sort_by_key(|member| (member.who.start, member.who.pid));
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
fn goes_with(parent: &Entry, child: &Entry, in_session: &[&Entry]) -> bool {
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
    is_wrapper && !in_session.iter().any(|other| other.who.ppid == above.pid && other.who.pid != child.who.pid)
}

fn is_below(model: &Model, entry: &Entry, roots: &[&Entry]) -> bool {
    let mut line = std::iter::successors(Some(entry), |child| parent(model, child)).take(MAX_DEPTH);
    line.any(|above| roots.iter().any(|root| root.who.pid == above.who.pid))
}
