//! What is remembered about each process.

use std::{collections::VecDeque, rc::Rc};

use foldhash::HashMap;
use smol_str::SmolStr;

use super::{
    EpisodeId, How, Outcome, SignalId,
    party::{Names, Party, Program, Who},
};
use crate::{
    signal::Signal,
    trace::{Action, OpenTerminal, Pid, Process, Seen, State, Status, Terminal, Time},
};

const MAX_PROCESSES: usize = 30_000;
/// The signals that an exit causes come after it, so the dead are kept for a while.
const MAX_DEAD: usize = 1024;
const MAX_LINEAGE: usize = 8;
const MAX_TERMINALS: usize = 8192;

/// Points back to a signal record.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub id: SignalId,
    pub episode: EpisodeId,
    pub time: Time,
}

/// A signal in the process's queue.
#[derive(Clone, Copy)]
pub struct Queued {
    pub link: Link,
    pub signal: Signal,
    pub blocked: bool,
    pub stopped: bool,
    pub to_thread: bool,
    pub from_itself: bool,
}

/// The hangup of the terminal that this process controlled.
pub struct Hangup {
    pub link: Link,
    pub how: How,
    pub terminal: Option<Terminal>,
    /// The pid of the task that is about to send the matching SIGCONT.
    pub cont_due_from: Option<Pid>,
}

/// A session that a process, or an ancestor of it, has been in.
#[derive(Clone, Copy)]
pub struct Ancestry {
    pub sid: Pid,
    /// When that member started. A later session with the same id is another session.
    pub member_start: u64,
}

/// What /proc showed.
pub struct Sighting {
    pub time: Time,
    pub state: State,
    pub pending: u64,
    pub ignored: u64,
    pub terminals: Vec<OpenTerminal>,
    pub nohup_out: bool,
}

impl From<Seen> for Sighting {
    fn from(Seen { time, state, pending, ignored, terminals, nohup_out, .. }: Seen) -> Self {
        Self { time, state, pending, ignored, terminals, nohup_out }
    }
}

pub struct Entry {
    pub who: Who,
    pub alive: bool,
    pub status: Option<Status>,
    /// The time of its fork, or 0 if that was not seen.
    pub born: Time,
    pub updated: Time,
    /// When its command line was last read.
    pub program_read: Time,
    pub lineage: Rc<[Ancestry]>,
    pub hup_at_exec: Option<Action>,
    /// This program was seen to lead a session that had no terminal.
    pub led_without_terminal: bool,
    pub sighting: Option<Box<Sighting>>,
    pub findings_told: u8,
    /// Most processes never send or get a traced signal.
    history: Option<Box<History>>,
}

/// The signals in a process's life.
#[derive(Default)]
pub struct History {
    pub queue: VecDeque<Queued>,
    /// For each signal, the last that it took from someone else, and when it took it.
    pub taken: Vec<(Signal, Link)>,
    pub last_hup: Option<(Link, Outcome)>,
    pub last_episode: Option<EpisodeId>,
    pub killer: Option<Link>,
    pub hangup: Option<Hangup>,
    pub resumed_after_sleeps: Option<u64>,
    pub forwarded: bool,
    /// Signals that it sent, which were part of a logout if it exits at once.
    pub maybe_logout: Vec<SignalId>,
}

static NO_HISTORY: History = History {
    queue: VecDeque::new(),
    taken: Vec::new(),
    last_hup: None,
    last_episode: None,
    killer: None,
    hangup: None,
    resumed_after_sleeps: None,
    forwarded: false,
    maybe_logout: Vec::new(),
};

impl Entry {
    pub fn history(&self) -> &History {
        self.history.as_deref().unwrap_or(&NO_HISTORY)
    }

    pub fn history_mut(&mut self) -> &mut History {
        self.history.get_or_insert_default()
    }

    pub fn open_terminals(&self) -> &[OpenTerminal] {
        self.sighting.as_ref().map_or(&[], |sighting| &sighting.terminals)
    }

    pub fn descends_from_session_of(&self, leader: &Process) -> bool {
        self.lineage.iter().any(|past| past.sid == leader.sid && past.member_start >= leader.start)
    }

    fn note_session(&mut self, sid: Pid) {
        if self.lineage.last().is_none_or(|latest| latest.sid != sid) {
            let kept = &self.lineage[self.lineage.len().saturating_sub(MAX_LINEAGE - 1)..];
            let joined = Ancestry { sid, member_start: self.who.start };
            self.lineage = kept.iter().copied().chain([joined]).collect();
        }
    }
}

impl History {
    pub fn took(&self, signal: Signal) -> Option<Link> {
        self.taken.iter().find(|(taken, _)| *taken == signal).map(|&(_, link)| link)
    }

    /// What its exit is put down to: the signal that killed it, or else a hangup it had.
    pub fn reason_to_exit(&self, now: Time) -> Option<Link> {
        let recent = |link: &Link| now.saturating_sub(link.time) <= super::REACTION;
        let hangup = self.hangup.as_ref().map(|hangup| hangup.link);
        self.killer.or(hangup).or(self.took(Signal::HUP).filter(recent))
    }
}

#[derive(Default)]
pub struct Table {
    entries: HashMap<Pid, Entry>,
    dead: VecDeque<(Pid, u64)>,
    /// The last session seen on each terminal, which shows when a pty's number is reused.
    terminal_owners: HashMap<SmolStr, Pid>,
    pub names: Names,
}

impl Table {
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

    pub fn living(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().filter(|entry| entry.alive)
    }

    pub fn terminal_owner(&self, name: &str) -> Option<Pid> {
        self.terminal_owners.get(name).copied()
    }

    /// Brings a process's entry up to date, and gives it a `program` if that has been read.
    pub fn observe(&mut self, now: &Process, program: Option<Rc<Program>>, time: Time) -> &mut Entry {
        if self.find(now).is_none() {
            self.insert(now, now.ppid, time);
        }
        let Self { entries, names, terminal_owners, .. } = self;
        let entry = entries.get_mut(&now.pid).expect("it was just inserted");
        entry.updated = time;
        entry.led_without_terminal |= now.leader && !now.has_terminal() && !entry.who.has_terminal();
        if program.is_none() && entry.who.process == *now {
            return entry;
        }
        let (before, mut process) = (&entry.who, now.clone());
        if !now.has_terminal() && now.sid == before.sid {
            (process.tty, process.foreground) = (before.tty.clone(), before.foreground);
        } else if now.has_terminal() && now.tty != before.tty {
            claim(terminal_owners, now);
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
        if process != before.process || program != before.program {
            entry.who = Party::new(process, before.first_parent, program, names);
            entry.note_session(now.sid);
        }
        entry
    }

    /// Starts an entry afresh, with what a child inherits.
    pub fn insert(&mut self, process: &Process, parent: Pid, time: Time) -> &mut Entry {
        let parent = self.get(parent).filter(|parent| parent.who.start <= process.start);
        let lineage = parent.map(|parent| Rc::clone(&parent.lineage)).unwrap_or_default();
        let mut remembered = process.clone();
        match parent.filter(|parent| parent.who.sid == process.sid) {
            Some(parent) if !process.has_terminal() => remembered.tty = parent.who.tty.clone(),
            Some(parent) if parent.who.tty == process.tty => {}
            _ if process.has_terminal() => claim(&mut self.terminal_owners, process),
            _ => {}
        }
        let mut entry = Entry {
            who: Party::new(remembered, process.ppid, None, &self.names),
            alive: true,
            status: None,
            born: 0,
            updated: time,
            program_read: 0,
            lineage,
            hup_at_exec: None,
            led_without_terminal: false,
            sighting: None,
            findings_told: 0,
            history: None,
        };
        entry.note_session(process.sid);
        self.entries.entry(process.pid).insert_entry(entry).into_mut()
    }

    pub fn bury(&mut self, pid: Pid) {
        if let Some(entry) = self.entries.get_mut(&pid).filter(|entry| entry.alive) {
            entry.alive = false;
            self.dead.push_back(entry.who.identity());
        }
    }

    /// Returns true if living processes had to be forgotten.
    pub fn forget_excess(&mut self) -> bool {
        while self.dead.len() > MAX_DEAD
            && let Some((pid, start)) = self.dead.pop_front()
        {
            if self.get(pid).is_some_and(|entry| !entry.alive && entry.who.start == start) {
                self.entries.remove(&pid);
            }
        }
        if self.entries.len() <= MAX_PROCESSES {
            return false;
        }
        let mut ages: Vec<_> = self.entries.iter().map(|(&pid, entry)| (entry.updated, pid)).collect();
        ages.sort_unstable();
        for (_, pid) in &ages[..MAX_PROCESSES / 4] {
            self.entries.remove(pid);
        }
        true
    }
}

fn claim(owners: &mut HashMap<SmolStr, Pid>, process: &Process) {
    if owners.len() >= MAX_TERMINALS {
        owners.clear();
    }
    owners.insert(process.tty.clone(), process.sid);
}
