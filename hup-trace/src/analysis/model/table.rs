//! Every process, and the dead for a while.

use std::{cmp::Reverse, collections::VecDeque, iter, rc::Rc};

use foldhash::HashMap;
use smol_str::SmolStr;

use super::{entry::Entry, names::NameTable, party::Party, program::Program};
use crate::trace::{Ancestry, Identity, Known, Pid, Process, Time};

const MAX_PROCESSES: usize = 30_000;
/// The signals that an exit causes come after it, so the dead are kept for a while.
const MAX_DEAD: usize = 1024;
const MAX_TERMINALS: usize = 8192;
const MAX_ANCESTORS: usize = 64;

/// The last session seen on each terminal, which shows when a pty's number is reused.
type TerminalSessions = HashMap<(SmolStr, u64), Pid>;

#[derive(Default)]
pub struct ProcessTable {
    entries: HashMap<Pid, Entry>,
    dead: VecDeque<Identity>,
    terminal_owners: TerminalSessions,
    pub names: NameTable,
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
        let parent = |child: &&Entry| self.parent_of(&child.who, child.who.first_parent);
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
        if self.find(now).is_none() {
            self.insert_unseen(now, time);
        }
        let Self { entries, names, terminal_owners, .. } = self;
        let entry = entries.get_mut(&now.pid).expect("it was just inserted");
        entry.updated = time;
        entry.led_without_terminal |= now.leader && !now.has_terminal() && !entry.who.has_terminal();
        if program.is_none() && entry.who.process == *now {
            return entry;
        }
        let before = &entry.who;
        let mut process = now.clone();
        if !now.has_terminal() && now.sid == before.sid {
            process.tty = before.tty.clone();
            process.devpts = before.devpts;
            process.foreground = before.foreground;
        } else if now.has_terminal() && now.tty != before.tty {
            claim(terminal_owners, now);
        } else if now.has_terminal() && now.devpts == 0 {
            process.devpts = before.devpts;
        }
        // An exiting process has given up its memory, and the executable with it.
        if now.exe.is_empty() {
            process.exe = before.exe.clone();
        }
        let same_executable = process.exe == before.exe;
        let mut program = program;
        if program.is_some() {
            entry.program_read = time;
        } else if same_executable {
            program = before.program.clone();
        }
        let is_fork = before.is_fork && same_executable;
        if process != before.process || program != before.program || is_fork != before.is_fork {
            entry.who = Party::new(process, before.first_parent, program, is_fork, names);
            entry.note_session();
        }
        entry
    }

    pub(super) fn observe_exec(&mut self, now: &Process, program: Option<Rc<Program>>, time: Time) -> &mut Entry {
        self.observe(now, program, time);
        let entry = self.entries.get_mut(&now.pid).expect("it was just observed");
        // It has run the same executable again.
        if entry.who.is_fork {
            let who = &entry.who;
            entry.who = Party::new(who.process.clone(), who.first_parent, who.program.clone(), false, &self.names);
        }
        entry
    }

    /// Starts the entry of a child, with all that it inherits.
    pub(super) fn insert_fork(&mut self, child: &Process, parent: Pid, time: Time) {
        let process = self.with_inherited_terminal(child, parent);
        let parent = self.parent_of(child, parent);
        let original = parent.filter(|parent| parent.who.exe == child.exe);
        let program = original.and_then(|parent| parent.who.program.clone());
        let mut entry =
            Entry::new(Party::new(process, child.ppid, program, true, &self.names), lineage_of(parent), time);
        entry.born = time;
        if let Some(parent) = original {
            entry.program_read = parent.program_read;
            entry.hup_at_exec = parent.hup_at_exec;
            entry.streams = parent.streams.clone();
            entry.close = parent.close.clone();
        }
        self.entries.insert(child.pid, entry);
    }

    /// Starts the entry of a process whose fork was not seen.
    fn insert_unseen(&mut self, now: &Process, time: Time) {
        let process = self.with_inherited_terminal(now, now.ppid);
        let lineage = lineage_of(self.parent_of(now, now.ppid));
        self.entries
            .insert(now.pid, Entry::new(Party::new(process, now.ppid, None, false, &self.names), lineage, time));
    }

    /// `None` if that pid has since been given to a younger process.
    fn parent_of(&self, child: &Process, parent: Pid) -> Option<&Entry> {
        self.get(parent).filter(|parent| parent.who.start <= child.start)
    }

    /// A child of a session that was hung up belongs to the terminal that its parent had.
    fn with_inherited_terminal(&mut self, child: &Process, parent: Pid) -> Process {
        let mut process = child.clone();
        match self.parent_of(child, parent).filter(|parent| parent.who.sid == child.sid) {
            Some(parent) if !child.has_terminal() => {
                process.tty = parent.who.tty.clone();
                process.devpts = parent.who.devpts;
            }
            Some(parent) if parent.who.tty == child.tty => {}
            _ if child.has_terminal() => claim(&mut self.terminal_owners, child),
            _ => {}
        }
        process
    }

    /// Takes in a process's past, and keeps what is known of its signals.
    pub(super) fn recall(&mut self, known: Known) -> &mut Entry {
        let pid = known.process.pid;
        let is_new = self.find(&known.process).is_none();
        let inherited = self.get(known.first_parent).and_then(|parent| parent.close.clone());
        let owner = self.owner_of(&known.process.tty, known.process.devpts);
        let is_latest = owner.is_none_or(|owner| owner.who.start <= known.process.start);
        if known.process.leader && known.process.has_terminal() && is_new && is_latest {
            claim(&mut self.terminal_owners, &known.process);
        }
        let program = Program::new(&known.arguments, known.process.uid, known.started_as);
        let who = Party::new(known.process, known.first_parent, program, known.is_fork, &self.names);
        if is_new {
            self.entries.insert(pid, Entry { close: inherited, ..Entry::new(who.clone(), Rc::default(), 0) });
        }
        let entry = self.entries.get_mut(&pid).expect("it was just inserted");
        entry.who = who;
        entry.lineage = known.lineage.into();
        entry.streams = known.streams;
        entry.born = known.born;
        entry.updated = known.updated;
        entry.program_read = known.program_read;
        entry.hup_at_exec = known.hup_at_exec;
        entry.uid_at_exec = known.uid_at_exec;
        entry.led_without_terminal = known.led_without_terminal;
        entry.status = entry.status.or(known.status);
        entry
    }

    /// For a process whose fork is older than the trace.
    pub(super) fn note_fork(&mut self, pid: Pid) {
        if let Some(Entry { who, born: 0, .. }) = self.entries.get_mut(&pid)
            && !who.is_fork
        {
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
            && let Some(Identity(pid, start)) = self.dead.pop_front()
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
    (entry.activity().is_survivor, who.has_terminal(), Reverse(who.start), who.pid)
}

fn lineage_of(parent: Option<&Entry>) -> Rc<[Ancestry]> {
    parent.map(|parent| Rc::clone(&parent.lineage)).unwrap_or_default()
}

fn claim(owners: &mut TerminalSessions, process: &Process) {
    if owners.len() >= MAX_TERMINALS {
        owners.clear();
    }
    owners.insert((process.tty.clone(), process.devpts), process.sid);
}
