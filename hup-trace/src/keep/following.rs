//! Whether anything still runs on a kept terminal.

use std::{fs, os::fd::OwnedFd, path::PathBuf};

use procfs::process::Stat;

use super::{orders::Orders, process::pidfd_of};
use crate::{
    machine::processes,
    trace::{Identity, Pid},
};

/// Well below the usual limit on open files.
const MAX_KNOWN: usize = 256;

pub(super) struct Following {
    /// Opened with privilege: under hidepid, the user does not see what they run through sudo.
    known: Vec<OwnedFd>,
    sessions: Vec<Pid>,
    /// With its name, which changes if a shell execs a job.
    idle: Vec<(Identity, String)>,
    device: PathBuf,
}

impl Following {
    pub fn new(orders: &Orders) -> Self {
        let named = |&shell: &Identity| Some((shell, processes::stat(shell.0)?.comm));
        Self {
            known: orders.working.iter().filter_map(|&process| pidfd_of(process).ok()).take(MAX_KNOWN).collect(),
            sessions: orders.sessions.clone(),
            idle: orders.idle.iter().filter_map(named).collect(),
            device: PathBuf::from("/dev").join(&orders.terminal),
        }
    }

    /// The pidfd of some process to wait for. Each has to end, so the order does not matter.
    pub fn next(&mut self) -> Option<OwnedFd> {
        self.known.pop().or_else(|| {
            let working = processes::pids().filter_map(processes::stat).filter(|stat| self.is_working(stat));
            working.map(|stat| identity(&stat)).find_map(|process| pidfd_of(process).ok())
        })
    }

    fn is_working(&self, stat: &Stat) -> bool {
        let has_exited = stat.state == 'Z' && stat.num_threads == 1;
        let is_idle = self.idle.iter().any(|(shell, name)| *shell == identity(stat) && *name == stat.comm);
        if has_exited || is_idle {
            return false;
        }
        let is_on_terminal =
            |stream: u32| fs::read_link(format!("/proc/{}/fd/{stream}", stat.pid)).is_ok_and(|it| it == self.device);
        self.sessions.contains(&(stat.session as Pid)) || (0..3).any(is_on_terminal)
    }

    pub fn has_shell(&self) -> bool {
        let is_alive =
            |shell: Identity| processes::stat(shell.0).is_some_and(|it| identity(&it) == shell && it.state != 'Z');
        self.idle.iter().any(|&(shell, _)| is_alive(shell))
    }

    /// It grows whenever a shell runs a command, even one too short to be seen.
    pub fn work_of_shells(&self) -> u64 {
        let shells = self.idle.iter().filter_map(|(shell, _)| processes::stat(shell.0));
        shells.map(|stat| stat.cminflt + stat.utime + stat.stime).sum()
    }
}

fn identity(stat: &Stat) -> Identity {
    Identity(stat.pid as Pid, stat.starttime)
}
