//! Whether a job was seen to use its terminal, and so cannot be started without one.

use crate::{
    analysis::model::{Entry, Model},
    arch::Call,
    signal::Signal,
};

/// `entry` is a process of the job whose outermost command is `top`.
pub(super) fn is_used(model: &Model, entry: &Entry, top: &Entry) -> bool {
    let mut members = super::pipeline_of(model, entry);
    for member in [entry].into_iter().chain(model.processes.ancestors(entry)) {
        members.push(member);
        if member.who.pid == top.who.pid {
            break;
        }
    }
    // A command such as `git commit` leaves the terminal to its child.
    let child = entry.activity().last_child_death.as_ref().and_then(|end| model.processes.find(end.subject()));
    members.extend(child.filter(|child| child.who.pgid == entry.who.pgid));
    members.into_iter().any(|member| uses_terminal(model, member))
}

fn uses_terminal(model: &Model, entry: &Entry) -> bool {
    if entry.activity().refused.is_some_and(|refusal| !refusal.is_write) {
        return true;
    }
    let Some(seen) = entry.sighting.as_ref().filter(|seen| seen.process.exe == entry.who.exe) else { return false };
    let is_terminal = |descriptor| seen.terminals.iter().any(|open| open.descriptor == descriptor && !open.master);
    let catches = |number| Signal::new(number).is_some_and(|signal| signal.is_in(seen.caught));
    // A program that changes the terminal's modes catches Ctrl-Z, to put them back.
    if catches(libc::SIGTSTP) && catches(libc::SIGWINCH) && is_terminal(1) {
        return true;
    }
    match model.call_of(entry) {
        Some((Call::Read, [descriptor, ..])) => is_terminal(descriptor),
        // A line editor follows the window's width as it waits for a key.
        Some((Call::Poll, _)) => catches(libc::SIGWINCH) && is_terminal(0) && is_terminal(1),
        _ => false,
    }
}
