//! Every process, and the dead for a while.

use std::{cmp::Reverse, collections::VecDeque, iter, rc::Rc};

use foldhash::HashMap;
use smol_str::SmolStr;

use super::{entry::Entry, names::Names, party::Party, program::Program};
use crate::trace::{Known, Pid, Process, Time};

const MAX_PROCESSES: usize = 30_000;
/// The signals that an exit causes come after it, so the dead are kept for a while.
const MAX_DEAD: usize = 1024;
const MAX_TERMINALS: usize = 8192;
const MAX_ANCESTORS: usize = 64;

/// The last session seen on each terminal, which shows when a pty's number is reused.
type Owners = HashMap<(SmolStr, u64), Pid>;

#[derive(Default)]
pub struct ProcessTable {
    entries: HashMap<Pid, Entry>,
    dead: VecDeque<(Pid, u64)>,
    terminal_owners: Owners,
    pub names: Names,
}

impl ProcessTable {
    pub fn get(&self, pid: Pid) -> Option<&Entry> {
        self.entries.get(&pid)
    }

    pub fn get_mut(&mut self, pid: Pid) -> Option<&mut Entry> {
        self.entries.get_mut(&pid)
    }

    /// The entry of this very process, not of another that has its pid.
    pub fn find(&self, process: &Process) -> Option<&Entry> {
        self.get(process.pid).filter(|entry| entry.who.start == process.start)
    }

    pub fn all(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn living(&self) -> impl Iterator<Item = &Entry> {
        self.all().filter(|entry| entry.alive)
    }

    pub fn leader_of(&self, process: &Process) -> Option<&Entry> {
        self.get(process.sid).filter(|leader| leader.who.sid == process.sid && leader.who.start <= process.start)
    }

    /// The process that forked it, and so on upwards, whether or not they still live.
    pub fn ancestors<'a>(&'a self, entry: &'a Entry) -> impl Iterator<Item = &'a Entry> {
        let parent =
            |child: &&Entry| self.get(child.who.first_parent).filter(|parent| parent.who.start <= child.who.start);
        iter::successors(parent(&entry), parent).take(MAX_ANCESTORS)
    }

    /// Whether another session has since been seen on this leader's terminal.
    pub fn is_reused(&self, leader: &Process) -> bool {
        self.terminal_owners.get(&(leader.tty.clone(), leader.devpts)).is_some_and(|&sid| sid != leader.sid)
    }

    /// The leader of the last session that was seen on a terminal.
    pub fn owner_of(&self, terminal: &SmolStr, devpts: u64) -> Option<&Entry> {
        self.get(*self.terminal_owners.get(&(terminal.clone(), devpts))?)
    }

    /// Brings a process's entry up to date, and gives it a `program` if that has been read.
    pub fn observe(&mut self, now: &Process, program: Option<Rc<Program>>, time: Time) -> &mut Entry {
        self.update(now, program, false, time)
    }

    pub(super) fn update(
        &mut self,
        now: &Process,
        program: Option<Rc<Program>>,
        execs: bool,
        time: Time,
    ) -> &mut Entry {
        if self.find(now).is_none() {
            self.insert(now, now.ppid, false, time);
        }
        let Self { entries, names, terminal_owners, .. } = self;
        let entry = entries.get_mut(&now.pid).expect("it was just inserted");
        entry.updated = time;
        entry.led_without_terminal |= now.leader && !now.has_terminal() && !entry.who.has_terminal();
        if !execs && program.is_none() && entry.who.process == *now {
            return entry;
        }
        let (before, mut process) = (&entry.who, now.clone());
        if !now.has_terminal() && now.sid == before.sid {
            (process.tty, process.devpts, process.foreground) = (before.tty.clone(), before.devpts, before.foreground);
        } else if now.has_terminal() && now.tty != before.tty {
            claim(terminal_owners, now);
        } else if now.has_terminal() && now.devpts == 0 {
            process.devpts = before.devpts;
        }
        // An exiting process has given up its memory, and the executable with it.
        if now.exe.is_empty() {
            process.exe = before.exe.clone();
        }
        if program.is_some() {
            entry.program_read = time;
        }
        let same_executable = process.exe == before.exe;
        let program = program.or_else(|| before.program.clone().filter(|_| same_executable));
        let is_fork = before.is_fork && same_executable && !execs;
        if process != before.process || program != before.program || is_fork != before.is_fork {
            entry.who = Party::new(process, before.first_parent, program, is_fork, names);
            entry.note_session();
        }
        entry
    }

    /// Starts an entry afresh, with what a child inherits: all of it, if it is just being `forked`.
    pub(super) fn insert(&mut self, process: &Process, parent: Pid, forked: bool, time: Time) -> &mut Entry {
        let parent = self.entries.get(&parent).filter(|parent| parent.who.start <= process.start);
        let mut remembered = process.clone();
        match parent.filter(|parent| parent.who.sid == process.sid) {
            Some(parent) if !process.has_terminal() => {
                (remembered.tty, remembered.devpts) = (parent.who.tty.clone(), parent.who.devpts);
            }
            Some(parent) if parent.who.tty == process.tty => {}
            _ if process.has_terminal() => claim(&mut self.terminal_owners, process),
            _ => {}
        }
        let original = parent.filter(|parent| forked && parent.who.exe == process.exe);
        let program = original.and_then(|parent| parent.who.program.clone());
        let who = Party::new(remembered, process.ppid, program, forked, &self.names);
        let mut entry = Entry::new(who, parent.map(|parent| Rc::clone(&parent.lineage)).unwrap_or_default(), time);
        entry.born = if forked { time } else { 0 };
        if let Some(parent) = original {
            (entry.program_read, entry.hup_at_exec) = (parent.program_read, parent.hup_at_exec);
            (entry.streams, entry.close) = (parent.streams.clone(), parent.close.clone());
        }
        self.entries.entry(process.pid).insert_entry(entry).into_mut()
    }

    /// Takes in a process's past, and keeps what is known of its signals.
    pub(super) fn recall(&mut self, known: Known) -> &mut Entry {
        let (pid, is_new) = (known.process.pid, self.find(&known.process).is_none());
        let inherited = self.get(known.first_parent).and_then(|parent| parent.close.clone());
        let owner = self.owner_of(&known.process.tty, known.process.devpts);
        let is_latest = owner.is_none_or(|owner| owner.who.start <= known.process.start);
        if known.process.leader && known.process.has_terminal() && is_new && is_latest {
            claim(&mut self.terminal_owners, &known.process);
        }
        let program = Program::new(&known.arguments);
        let who = Party::new(known.process, known.first_parent, program, known.is_fork, &self.names);
        if is_new {
            self.entries.insert(pid, Entry { close: inherited, ..Entry::new(who.clone(), Rc::default(), 0) });
        }
        let entry = self.entries.get_mut(&pid).expect("it was just inserted");
        (entry.who, entry.lineage, entry.streams) = (who, known.lineage.into(), known.streams);
        (entry.born, entry.updated, entry.program_read) = (known.born, known.updated, known.program_read);
        (entry.hup_at_exec, entry.led_without_terminal) = (known.hup_at_exec, known.led_without_terminal);
        entry.status = entry.status.or(known.status);
        entry
    }

    /// For a process whose fork is older than the trace.
    pub(super) fn note_fork(&mut self, pid: Pid) {
        if let Some(Entry { who, .. }) = self.entries.get_mut(&pid).filter(|it| it.born == 0 && !it.who.is_fork) {
            *who = Party::new(who.process.clone(), who.first_parent, who.program.clone(), true, &self.names);
        }
    }

    pub fn bury(&mut self, pid: Pid) {
        if let Some(entry) = self.entries.get_mut(&pid).filter(|entry| entry.alive) {
            entry.alive = false;
            self.dead.push_back(entry.who.identity());
        }
    }

    /// Returns how many living processes had to be forgotten.
    pub(super) fn forget_excess(&mut self) -> usize {
        while self.dead.len() > MAX_DEAD
            && let Some((pid, start)) = self.dead.pop_front()
        {
            if self.get(pid).is_some_and(|entry| !entry.alive && entry.who.start == start) {
                self.entries.remove(&pid);
            }
        }
        if self.entries.len() <= MAX_PROCESSES {
            return 0;
        }
        // A close is most likely to concern those on a terminal, and has concerned the survivors.
        let mut ranks: Vec<_> = self.entries.values().map(rank_for_keeping).collect();
        ranks.sort_unstable();
        let mut living = 0;
        for (.., pid) in &ranks[..MAX_PROCESSES / 4] {
            if self.entries.remove(pid).is_some_and(|entry| entry.alive) {
                living += 1;
            }
        }
        living
    }
}

/// The lowest is forgotten first. A crowd that has just appeared goes before the jobs that it would push out.
fn rank_for_keeping(entry: &Entry) -> (bool, bool, Reverse<u64>, Pid) {
    let who = &entry.who;
    (entry.history().is_survivor, who.has_terminal(), Reverse(who.start), who.pid)
}

fn claim(owners: &mut Owners, process: &Process) {
    if owners.len() >= MAX_TERMINALS {
        owners.clear();
    }
    owners.insert((process.tty.clone(), process.devpts), process.sid);
}
