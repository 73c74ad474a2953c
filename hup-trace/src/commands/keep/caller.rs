//! Who asked for `keep`, and what it may take and show for them.
//!
//! An administrator may allow a user `sudo hup-trace keep` and nothing else. Root then reads all of /proc, so
//! everything that is taken or shown passes through here.

use std::{fs, iter, rc::Rc};

use anyhow::Result;
use caps::Capability::CAP_SYS_PTRACE;
use nix::unistd::getuid;

use crate::{
    analysis::{Analysis, Party, Who},
    commands::present::Present,
    keep::{Master, privileges},
    machine::{Invoker, launch, processes, sudo},
    trace::{Pid, Process, Seen},
};

/// Against a loop, which reused pids could make.
const MAX_DEPTH: usize = 64;

pub enum Caller {
    /// May keep anyone's terminal.
    Root,
    /// Has root's rights for the moment, and must gain nothing by them but a holder.
    ThroughSudo(Invoker),
    /// The kernel limits what this one can see and take.
    Unprivileged(Invoker),
}

impl Caller {
    pub fn find() -> Result<Self> {
        if !getuid().is_root() {
            return Ok(Self::Unprivileged(privileges::account(getuid().as_raw())?));
        }
        let named = Invoker::find()?;
        Ok(match (sudo::direct_caller().filter(|&(uid, _)| uid != 0), named) {
            (Some(ids), Some(named)) if named.ids() == ids => Self::ThroughSudo(named),
            (Some((uid, _)), _) => Self::ThroughSudo(privileges::account(uid)?),
            (None, Some(named)) => Self::ThroughSudo(named),
            (None, None) => Self::Root,
        })
    }

    pub fn user(&self) -> Option<&Invoker> {
        match self {
            Self::Root => None,
            Self::ThroughSudo(user) | Self::Unprivileged(user) => Some(user),
        }
    }

    /// For work that needs none of root's rights.
    pub fn give_up_sudo(&self) -> Result<()> {
        let Self::ThroughSudo(user) = self else { return Ok(()) };
        privileges::become_user(user)?;
        privileges::keep_only(&[])
    }

    /// Does the work with no more rights than the caller has without sudo.
    pub fn without_sudo<T>(&self, work: impl FnOnce() -> T) -> Result<T> {
        match self {
            Self::ThroughSudo(user) => privileges::as_user(user, &[], work),
            Self::Root | Self::Unprivileged(_) => Ok(work()),
        }
    }

    /// A remedy names a job's folder, files and variables, and a process its container. Those are read as the caller.
    pub fn analyse(&self, present: &mut Present) -> Result<Analysis> {
        let Self::ThroughSudo(user) = self else { return Ok(present.analyse()) };
        self.without_sudo(|| {
            for seen in present.all.iter_mut().filter(|seen| seen.launch.is_some()) {
                seen.launch = launch::read(seen.process.pid);
            }
        })?;
        // Under hidepid, it takes this capability to find the cgroup of a job that sudo runs.
        privileges::as_user(user, &[CAP_SYS_PTRACE], || present.analyse())
    }

    /// Whether the caller may be told of this job.
    pub fn may_know(&self, job: Pid, all: &[Seen]) -> bool {
        match self {
            Self::ThroughSudo(user) => was_started_by(user.uid, job, all),
            Self::Root | Self::Unprivileged(_) => true,
        }
    }

    /// The process with no more in it than ps would show the caller.
    pub fn view_of(&self, who: &Who) -> Result<Who> {
        let Self::ThroughSudo(_) = self else { return Ok(who.clone()) };
        let (has_exe, has_arguments) = self.without_sudo(|| {
            (fs::read_link(format!("/proc/{}/exe", who.pid)).is_ok(), processes::stat(who.pid).is_some())
        })?;
        Ok(Rc::new(Party {
            process: Process { exe: if has_exe { who.exe.clone() } else { "".into() }, ..who.process.clone() },
            first_parent: who.first_parent,
            outline: None,
            memo: Default::default(),
            program: who.program.clone().filter(|_| has_arguments),
            is_fork: who.is_fork,
            user: who.user.clone(),
            cgroup: who.cgroup.clone(),
        }))
    }

    /// Only the master itself is asked. By /proc alone, a user's own devpts instance could pass for another's.
    pub fn may_hold(&self, master: &Master) -> Result<bool> {
        let Some(user) = self.user() else { return Ok(true) };
        let leader = master.session().and_then(|sid| processes::ThreadStatus::read(sid, sid));
        let uid = user.uid.to_string();
        let leads = leader.is_some_and(|leader| leader.field("Uid").split_whitespace().eq([uid.as_str(); 4]));
        Ok(master.user()? == user.uid || leads)
    }
}

/// Whether the process is the user's, or is below one of theirs or in a session that they lead, as through sudo.
fn was_started_by(uid: u32, pid: Pid, all: &[Seen]) -> bool {
    let find = |pid: Pid| all.iter().map(|seen| &seen.process).find(|process| process.pid == pid);
    let mut lineage = iter::successors(find(pid), |child| find(child.ppid)).take(MAX_DEPTH);
    lineage.any(|process| process.uid == uid || find(process.sid).is_some_and(|leader| leader.uid == uid))
}

#[cfg(test)]
mod cases {
    use super::*;

    #[test]
    fn a_job_is_the_callers_only_if_they_started_it() {
        let table = [
            ("init", 1, 0, 1, 0, false),
            ("their shell", 10, 1, 10, 1000, true),
            ("their sudo", 11, 10, 10, 0, true),
            ("its command, on a pty of its own", 12, 11, 12, 0, true),
            ("an orphan of root's in their session", 13, 1, 10, 0, true),
            ("another user's shell", 20, 1, 20, 1001, false),
            ("that user's sudo", 21, 20, 20, 0, false),
            ("a shell of theirs below that", 22, 21, 20, 1000, true),
            ("a job beside that shell", 23, 20, 20, 1001, false),
        ];
        let all = table.map(|(_, pid, ppid, sid, uid, _)| Seen {
            process: Process { pid, ppid, sid, uid, ..Process::default() },
            ..Seen::default()
        });
        for (what, pid, _, _, _, is_theirs) in table {
            assert_eq!(was_started_by(1000, pid, &all), is_theirs, "{what}");
        }
    }
}
