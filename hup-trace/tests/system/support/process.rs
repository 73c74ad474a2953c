//! A process that a test started.

use std::{collections::HashMap, fmt, fs, process::Command};

use nix::{
    sys::{
        signal::{Signal, kill},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::Pid,
};
use procfs::process::Stat;
use serde::{Serialize, Serializer};

use super::{SIGSTOP, SIGUSR2, json, poll, wait_until};

/// In a pattern it stands for `{"pid": …}`, and in a command line for the number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Process {
    pub pid: i32,
    start: u64,
}

impl Process {
    /// The lab reaps it.
    pub(super) fn spawn(command: &mut Command) -> Self {
        Self::of(&stat(command.spawn().unwrap().id() as i32).unwrap())
    }

    pub fn of(stat: &Stat) -> Self {
        Self { pid: stat.pid, start: stat.starttime }
    }

    /// Those that are alive.
    pub fn descendants() -> Vec<Self> {
        let mut children: HashMap<i32, Vec<Stat>> = HashMap::new();
        for stat in procfs::process::all_processes().unwrap().filter_map(|process| process.ok()?.stat().ok()) {
            children.entry(stat.ppid).or_default().push(stat);
        }
        let (mut parents, mut found) = (vec![std::process::id() as i32], Vec::new());
        while let Some(parent) = parents.pop() {
            for child in children.remove(&parent).unwrap_or_default() {
                parents.push(child.pid);
                found.extend(is_alive(&child).then(|| Self::of(&child)));
            }
        }
        found
    }

    pub fn stat(self) -> Option<Stat> {
        stat(self.pid).filter(|stat| stat.starttime == self.start)
    }

    pub fn is_alive(self) -> bool {
        self.stat().as_ref().is_some_and(is_alive)
    }

    pub fn is_at_rest(self) -> bool {
        self.stat().is_some_and(|stat| !matches!(stat.state, 'R' | 'D'))
    }

    pub fn status(self) -> procfs::process::Status {
        procfs::process::Process::new(self.pid).unwrap().status().unwrap()
    }

    /// The number in this field of /proc/PID/fdinfo, for each descriptor that has it.
    pub fn descriptor_numbers(self, field: &str) -> Vec<u64> {
        let files = fs::read_dir(format!("/proc/{self}/fdinfo")).unwrap();
        let info: String = files.filter_map(|file| fs::read_to_string(file.ok()?.path()).ok()).collect();
        info.lines().filter_map(|line| line.strip_prefix(field)?.strip_prefix(':')?.trim().parse().ok()).collect()
    }

    pub(super) fn try_signal(self, signal: Signal) -> bool {
        self.stat().is_some() && kill(Pid::from_raw(self.pid), signal).is_ok()
    }

    #[track_caller]
    pub fn signal(self, signal: Signal) {
        assert!(self.try_signal(signal), "{self} has gone");
    }

    /// Lets a fixture go on from its `cue` step.
    #[track_caller]
    pub fn cue(self) {
        self.signal(SIGUSR2);
    }

    #[track_caller]
    pub fn stop(self) {
        self.signal(SIGSTOP);
        wait_until("it stops", || self.stat().unwrap().state == 'T');
    }

    #[track_caller]
    pub fn wait_for_death(self) {
        wait_until("it dies", || !self.is_alive());
    }

    /// For a child of the test. A death by a signal is 128 and its number.
    #[track_caller]
    pub fn exit_code(self) -> i32 {
        let code = poll(|| match waitpid(Pid::from_raw(self.pid), Some(WaitPidFlag::WNOHANG)).unwrap() {
            WaitStatus::Exited(_, code) => Some(code),
            WaitStatus::Signaled(_, signal, _) => Some(128 + signal as i32),
            _ => None,
        });
        code.expect("it did not exit")
    }
}

fn stat(pid: i32) -> Option<Stat> {
    procfs::process::Process::new(pid).ok()?.stat().ok()
}

fn is_alive(stat: &Stat) -> bool {
    !matches!(stat.state, 'Z' | 'X') || stat.num_threads > 1
}

impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pid.fmt(f)
    }
}

impl Serialize for Process {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        json!({ "pid": self.pid }).serialize(serializer)
    }
}
