//! Which processes make up a job.

use crate::{
    analysis::model::{Entry, Model},
    programs::Role,
    trace::Action,
};

/// A shell forks the members of a pipeline one after another, so their pids are this close.
const NEARBY: u32 = 64;
const MAX_MEMBERS: usize = 16;
const STDIN: usize = 0;
const STDOUT: usize = 1;

/// The outermost command of the job that a process belongs to, living or not.
pub fn top<'a>(model: &'a Model, entry: &'a Entry) -> &'a Entry {
    let mut top = entry;
    for parent in model.processes.ancestors(entry) {
        if !is_step_of(top, parent) {
            break;
        }
        top = parent;
    }
    top
}

/// Whether the child does a part of its parent's work, and is no job of its own.
fn is_step_of(child: &Entry, parent: &Entry) -> bool {
    let above = &parent.who;
    let starts_jobs = above.is_interactive_shell()
        || above.is_namespace_init()
        || above.changes_user()
        || matches!(
            above.role(),
            Some(Role::SshServer | Role::Multiplexer | Role::Getty | Role::ServiceManager | Role::Scheduler)
        );
    if starts_jobs || above.uid != child.who.uid {
        return false;
    }
    let has_finished = parent.status.is_some_and(|status| status.code().is_some())
        && parent.end.as_ref().is_none_or(|end| end.because.is_none());
    let is_meant_to_outlive =
        above.shell().is_some() && child.hup_at_exec == Some(Action::Ignore) && above.hup != Action::Ignore;
    if has_finished || is_meant_to_outlive {
        return false;
    }
    let is_same_group = above.pgid == child.who.pgid && above.pgid != 0;
    is_same_group || (child.who.is_timeout() && above.sid == child.who.sid)
}

/// The commands of its job's pipeline, which a remedy for it needs to know.
pub fn pipeline_of<'a>(model: &'a Model, entry: &'a Entry) -> Vec<&'a Entry> {
    pipeline(model, top(model, entry)).unwrap_or_default()
}

/// From first to last. `None` if a member cannot be found, as the rest alone would do something else.
pub(super) fn pipeline<'a>(model: &'a Model, entry: &'a Entry) -> Option<Vec<&'a Entry>> {
    let Some(shell) = model.processes.ancestors(entry).next().filter(|parent| parent.who.shell().is_some()) else {
        return Some(vec![entry]);
    };
    let mut members = vec![entry];
    while let Some(input) = own_pipe(members[0], STDIN, shell) {
        let first = &members[0].who;
        match sibling(model, members[0], STDOUT, input) {
            Some(writer) => members.insert(0, writer),
            // With job control, a pipeline's first command leads its group. So this pipe is a here-document.
            None if shell.who.is_interactive_shell() && first.pgid == first.pid => break,
            None => return None,
        }
        if members.len() > MAX_MEMBERS {
            return None;
        }
    }
    let mut last = entry;
    while let Some(output) = own_pipe(last, STDOUT, shell) {
        last = sibling(model, last, STDIN, output)?;
        members.push(last);
        if members.len() > MAX_MEMBERS {
            return None;
        }
    }
    Some(members)
}

/// The pipe on this stream, unless that is only inherited from the shell.
fn own_pipe(member: &Entry, stream: usize, shell: &Entry) -> Option<u64> {
    let pipe = member.streams.pipes[stream];
    if pipe == 0 || pipe == shell.streams.pipes[stream] {
        return None;
    }
    Some(pipe)
}

fn sibling<'a>(model: &'a Model, member: &Entry, stream: usize, pipe: u64) -> Option<&'a Entry> {
    let pids = member.who.pid.saturating_sub(NEARBY)..member.who.pid.saturating_add(NEARBY);
    let mut near = pids.filter_map(|pid| model.processes.get(pid));
    near.find(|it| {
        it.who.first_parent == member.who.first_parent && !it.who.is_fork && it.streams.pipes[stream] == pipe
    })
}
