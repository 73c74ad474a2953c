//! The forks, execs and exits of a stage's processes as /proc shows them, for a stage that has no probe.
//!
//! The reaper adopts every orphan, so the stage's processes are exactly the reaper's descendants. A process
//! that comes and goes between two scans is missed, unless the reaper adopted it.

use std::{
    collections::{BTreeMap, BTreeSet},
    os::fd::OwnedFd,
};

use anyhow::Result;
use procfs::process::Stat;

use super::{
    reaper::{Reaped, Reaper},
    status,
};
use crate::{
    machine::{
        Clock,
        processes::{self, ThreadStatus},
    },
    trace::{Exec, Fact, Fork, Identity, Mark, Pid, Process, Question, Seen, Status},
};

const PF_FORKNOEXEC: u32 = 0x40;
/// How often one scan lists /proc, while processes vanish from the list before they can be read.
const MAX_LISTINGS: usize = 4;
/// Far fewer than the 1024 descriptors that a process usually has.
const MAX_PIDFDS: usize = 256;

pub struct Scanner {
    reaper: Pid,
    living: BTreeMap<Pid, Member>,
    /// The pid and start of each process whose exit has been told.
    exited: BTreeSet<Identity>,
    /// Listed pids that need not be read again: strangers and the dead.
    passed_over: BTreeSet<Pid>,
    is_complete: bool,
}

struct Member {
    start: u64,
    parent: Pid,
    /// `None` until it has been seen to exec.
    image: Option<Image>,
    pidfd: Option<OwnedFd>,
    /// Its status, if the reaper has reaped it.
    reaped: Option<Status>,
    /// If it could handle a request to end: how often it had left the CPU when the stage made one.
    switches: Option<u64>,
}

/// What tells one program of a process from the next.
struct Image {
    comm: String,
    /// Where its code and its arguments lie. /proc hides that of a set-user-id program.
    layout: Option<(u64, u64)>,
}

impl Image {
    /// `None` before the first exec, and in the middle of an exec or an exit.
    fn of(stat: &Stat) -> Option<Self> {
        if stat.flags & PF_FORKNOEXEC != 0 || stat.startcode == 0 {
            return None;
        }
        let layout = stat.arg_start.filter(|&start| start != 0).map(|start| (stat.startcode, start));
        Some(Self { comm: stat.comm.clone(), layout })
    }

    fn differs_from(&self, other: &Self) -> bool {
        match (self.layout, other.layout) {
            (Some(one), Some(other)) => one != other,
            _ => self.comm != other.comm,
        }
    }
}

impl Scanner {
    pub fn start(reaper: &mut Reaper) -> Result<Self> {
        reaper.take_reaped()?;
        Ok(Self {
            reaper: reaper.pid(),
            living: BTreeMap::new(),
            exited: BTreeSet::new(),
            passed_over: BTreeSet::new(),
            is_complete: true,
        })
    }

    /// False if a process may have escaped the last scan, by forking and exiting faster than /proc was read.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// From here on, tells of each process that runs and may be handling a request to end.
    pub fn watch_handlers(&mut self) {
        for (&pid, member) in &mut self.living {
            member.switches = if can_handle_request(pid) { Some(switches(pid)) } else { None };
        }
    }

    /// What has happened since the last scan.
    pub fn scan(&mut self, reaper: &mut Reaper, clock: &Clock) -> Result<Vec<Fact>> {
        let mut facts = Vec::new();
        // Exits are looked for first, so that the listing has every child that they leave.
        let ended = self.check_members(clock, &mut facts);
        let mut found = BTreeMap::new();
        self.is_complete = (0..MAX_LISTINGS).any(|_| self.list_newcomers(&mut found));

        let mut adopted = Vec::new();
        for reaped in reaper.take_reaped()? {
            let pid = reaped.process.pid;
            if let Some(member) = self.living.get_mut(&pid).filter(|member| member.start == reaped.process.start) {
                member.reaped = Some(reaped.status);
            } else if !self.exited.contains(&Identity(pid, reaped.process.start)) {
                found.remove(&pid);
                adopted.push(reaped);
            }
        }
        self.admit(found, adopted, clock, &mut facts);
        self.tell_exits(ended, clock, &mut facts);
        Ok(facts)
    }

    /// Returns those that have exited, each with its status if it is still a zombie.
    fn check_members(&mut self, clock: &Clock, facts: &mut Vec<Fact>) -> Vec<(Pid, Option<Status>)> {
        let mut ended = Vec::new();
        for (&pid, member) in &mut self.living {
            let stat = match processes::stat(pid) {
                Some(stat) if stat.starttime == member.start => stat,
                None if member.reaped.is_none() && is_hidden(pid) => continue,
                _ => {
                    ended.push((pid, None));
                    continue;
                }
            };
            // The main thread can exit and leave the others running.
            if matches!(stat.state, 'Z' | 'X') && stat.num_threads <= 1 {
                ended.push((pid, status::of_zombie(&stat)));
                continue;
            }
            member.notice_exec(&stat, clock, facts);
            if member.switches.is_some_and(|before| switches(pid) != before) {
                member.switches = None;
                facts.push(Fact::Mark { time: clock.now(), mark: Mark::MayHaveHandled(pid) });
            }
        }
        ended
    }

    /// Adds the reaper's new descendants to `found`. False if the listing must be repeated.
    fn list_newcomers(&mut self, found: &mut BTreeMap<Pid, Stat>) -> bool {
        let listed: BTreeSet<Pid> = processes::pids().collect();
        self.passed_over.retain(|pid| listed.contains(pid));
        let mut is_complete = true;
        for &pid in &listed {
            if self.passed_over.contains(&pid) || self.living.contains_key(&pid) || found.contains_key(&pid) {
                continue;
            }
            let Some(stat) = processes::stat(pid) else {
                self.passed_over.insert(pid);
                is_complete = false;
                continue;
            };
            let parent = stat.ppid as Pid;
            if parent == self.reaper || self.living.contains_key(&parent) || found.contains_key(&parent) {
                found.insert(pid, stat);
                continue;
            }
            // A parent that has just exited may have been the stage's, and has then handed this one on.
            let parent_is_stranger = self.passed_over.contains(&parent) || processes::stat(parent).is_none();
            if parent_is_stranger && processes::stat(pid).is_some_and(|again| again.ppid == stat.ppid) {
                self.passed_over.insert(pid);
            } else {
                is_complete = false;
            }
        }
        is_complete
    }

    /// Tells of each new process, parents first. Its exit is left to the next scan.
    fn admit(&mut self, found: BTreeMap<Pid, Stat>, adopted: Vec<Reaped>, clock: &Clock, facts: &mut Vec<Fact>) {
        let living = found.values().map(|stat| (Reaped::outline(stat), stat.flags & PF_FORKNOEXEC == 0, None));
        let dead = adopted.into_iter().map(|it| (it.process, it.flags & PF_FORKNOEXEC == 0, Some(it.status)));
        let mut all: Vec<(Process, bool, Option<Status>)> = living.chain(dead).collect();
        all.sort_by_key(|(process, ..)| (process.start, process.pid));
        for (outline, has_executed, reaped) in all {
            let Process { pid, start, ppid, .. } = outline;
            let parent = if self.living.contains_key(&ppid) { ppid } else { self.reaper };
            let pidfd = if self.living.len() < MAX_PIDFDS { status::open_pidfd(pid, start) } else { None };
            let mut member = Member { start, parent, image: None, pidfd, reaped, switches: None };
            let described = describe(pid, start, clock);
            let child = described.as_ref().map_or(outline, |seen| seen.process.clone());
            facts.push(Fact::Fork(Fork { time: clock.now(), parent, child: child.clone() }));
            let told = facts.len();
            if let Some(stat) = found.get(&pid) {
                member.notice_exec(stat, clock, facts);
            }
            if facts.len() == told && has_executed && described.is_none() {
                facts.push(Fact::Exec(Exec { time: clock.now(), process: child, ..Exec::default() }));
            }
            self.living.insert(pid, member);
        }
        // A newcomer may be on its way out, and may have forked since the listing.
        if !found.is_empty() || self.living.values().any(|member| member.reaped.is_some()) {
            self.is_complete = false;
        }
    }

    fn tell_exits(&mut self, mut ended: Vec<(Pid, Option<Status>)>, clock: &Clock, facts: &mut Vec<Fact>) {
        // What the reaper's own child reaped itself went before it. Any other may have followed from its exit.
        ended.sort_by_key(|(pid, zombie)| {
            let member = &self.living[pid];
            let is_grandchild = self.living.get(&member.parent).is_some_and(|parent| parent.parent == self.reaper);
            let was_waited_for = is_grandchild && zombie.is_none() && member.reaped.is_none();
            (!was_waited_for, member.start, *pid)
        });
        for (pid, zombie) in ended {
            let Some(member) = self.living.remove(&pid) else { continue };
            let status = member.reaped.or(zombie).or_else(|| status::of_pidfd(member.pidfd.as_ref()?));
            self.exited.insert(Identity(pid, member.start));
            if processes::start_of(pid) == Some(member.start) {
                self.passed_over.insert(pid);
            }
            facts.push(Fact::Mark { time: clock.now(), mark: Mark::Exited { pid, status } });
        }
    }
}

impl Member {
    fn notice_exec(&mut self, stat: &Stat, clock: &Clock, facts: &mut Vec<Fact>) {
        let Some(image) = Image::of(stat) else { return };
        if self.image.as_ref().is_none_or(|before| image.differs_from(before)) {
            let time = clock.now();
            let (process, arguments) = match describe(stat.pid as Pid, self.start, clock) {
                Some(seen) => (seen.process, seen.arguments),
                None => (Reaped::outline(stat), Vec::new()),
            };
            facts.push(Fact::Exec(Exec { time, process, arguments, ..Exec::default() }));
        }
        self.image = Some(image);
    }
}

/// `None` if it has exited, or is about to.
fn describe(pid: Pid, start: u64, clock: &Clock) -> Option<Box<Seen>> {
    let question = Question { pids: [pid].into_iter().collect(), ..Question::default() };
    match processes::census(&question, clock.now()).into_iter().next()? {
        Fact::Seen(seen) if seen.process.start == start => Some(seen),
        _ => None,
    }
}

/// Under hidepid, a process that has become another user is invisible but not gone.
fn is_hidden(pid: Pid) -> bool {
    nix::unistd::getsid(Some(nix::unistd::Pid::from_raw(pid as i32))).is_ok()
}

/// Whether it catches or blocks a signal that asks it to end. A blocked one may be read from a signalfd.
fn can_handle_request(pid: Pid) -> bool {
    let requests: u64 = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM].iter().map(|it| 1 << (it - 1)).sum();
    let Some(status) = ThreadStatus::read(pid, pid) else { return false };
    let has_one = |name: &str| u64::from_str_radix(status.field(name), 16).is_ok_and(|mask| mask & requests != 0);
    has_one("SigCgt") || has_one("SigBlk")
}

/// How often its threads have left the CPU.
fn switches(pid: Pid) -> u64 {
    let mut total = 0;
    for status in processes::threads(pid).filter_map(|thread| ThreadStatus::read(pid, thread)) {
        for name in ["voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"] {
            total += status.field(name).parse().unwrap_or(0);
        }
    }
    total
}
