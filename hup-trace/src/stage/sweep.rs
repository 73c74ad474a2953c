//! Ends all of the reaper's descendants, even those that keep forking.
//!
//! Each death hands its children to the reaper. Nothing is reaped until all are dead, so no pid or
//! group that is signalled can have been reused, and under a limit on pids none comes free for a fork.

use std::{collections::BTreeSet, process, thread, time::Duration};

use nix::{
    errno::Errno,
    sys::{
        signal::{Signal, kill, killpg},
        wait::{Id, WaitPidFlag, WaitStatus, waitid, waitpid},
    },
    unistd::{Pid, getpgid, getpgrp},
};

use crate::machine::processes;

const PAUSE: Duration = Duration::from_millis(1);

pub fn kill_descendants() {
    let mut known = BTreeSet::new();
    let mut dying = Vec::new();
    loop {
        // Only once they have exited have all their children come to the reaper.
        let all_had_exited = dying.is_empty();
        let new: Vec<Pid> = children(&known).collect();
        if all_had_exited && new.is_empty() {
            return reap();
        }
        for child in new {
            known.insert(child);
            // One that has become another user may not be signalled, and is not waited for.
            if kill(child, Signal::SIGKILL).is_ok() {
                dying.push(child);
            }
        }
        thread::sleep(PAUSE);
        for child in dying.extract_if(.., |child| has_exited(*child)) {
            kill_group_of(child);
        }
    }
}

/// Reaps each child that has exited. nix calls death by a real-time signal EINVAL.
pub fn reap() {
    while !matches!(waitpid(None, Some(WaitPidFlag::WNOHANG)), Ok(WaitStatus::StillAlive) | Err(Errno::ECHILD)) {}
}

fn children(known: &BTreeSet<Pid>) -> impl Iterator<Item = Pid> {
    let is_child = |pid: &Pid| processes::stat(pid.as_raw() as u32).is_some_and(|it| it.ppid as u32 == process::id());
    processes::pids().map(|pid| Pid::from_raw(pid as i32)).filter(|pid| !known.contains(pid)).filter(is_child)
}

fn has_exited(child: Pid) -> bool {
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    waitid(Id::Pid(child), flags) != Ok(WaitStatus::StillAlive)
}

/// No fork outruns a signal to its group. A group is within one session, and each of these was begun
/// by a descendant, so it has no other members.
fn kill_group_of(exited: Pid) {
    if let Ok(group) = getpgid(Some(exited))
        && group.as_raw() > 1
        && group != getpgrp()
    {
        let _ = killpg(group, Signal::SIGKILL);
    }
}
