//! From a few processes outwards to all that their stories need.

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use super::{
    keys::{Key, Topic},
    shelf::{Position, Shelf},
};
use crate::trace::{Fact, Pid, Process, SECOND};

/// How many senders and pipes away from a wanted process the search goes.
const HOPS: usize = 6;
/// The hops of a process that only completes the picture, and leads no further.
const BYSTANDER: usize = HOPS + 1;
/// Within this many hops, a process's whole session is looked at.
const NEAR: usize = 2;
/// These bound time and memory. What is nearest to a wanted process is taken first.
const MAX_FACTS: usize = 60_000;
const MAX_BLOCKS_READ: usize = 30_000;

/// Which of the processes that have had a pid.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Which {
    /// The last to start by then.
    StartedBy(u64),
    /// The one that had it at this place in the recording.
    At(Position),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Need {
    Process(Pid, Which),
    /// The session that this process leads.
    Session(Pid, Which),
    Pipe(Topic, u64),
    /// The census of this time, or all that it saw.
    Census(Topic, u64),
    /// The closes and OOM kills around this second, which a daemon's signal may be the answer to.
    Occasions(u64),
}

pub struct Gatherer {
    pub shelf: Shelf,
    chosen: BTreeMap<Position, Fact>,
    /// For each number of hops: what is needed, and the block around which it matters.
    needs: [VecDeque<(Need, usize)>; BYSTANDER + 1],
    /// The fewest hops with which each has been asked for, in each neighbourhood.
    asked: HashMap<(Need, usize), usize>,
    /// The question is about whole sessions, so their members are no bystanders.
    whole_sessions: bool,
    blocks_read: usize,
}

/// How many blocks are read for one key, at most. A storm of signals, or the pipe that a whole
/// build writes to, can be in every block.
fn reach(topic: Topic) -> usize {
    match topic {
        Topic::Life | Topic::Counted => 512,
        Topic::Receipt | Topic::Session => 128,
        Topic::Sight => 32,
        Topic::Writer => 2,
        _ => 8,
    }
}

fn described(fact: &Fact, pid: Pid) -> Option<&Process> {
    fact.processes().filter(|process| process.pid == pid).last()
}

impl Gatherer {
    pub fn new(shelf: Shelf, whole_sessions: bool) -> Self {
        let (chosen, needs, asked) = Default::default();
        Self { shelf, chosen, needs, asked, whole_sessions, blocks_read: 0 }
    }

    pub fn want(&mut self, process: &Process, (block, _): Position) {
        self.ask_about(process, 0, block);
    }

    pub fn gather(mut self) -> (Shelf, BTreeMap<Position, Fact>) {
        while let Some((hops, (need, around))) =
            self.needs.iter_mut().enumerate().find_map(|(hops, needs)| Some((hops, needs.pop_front()?)))
            && self.chosen.len() < MAX_FACTS
            && self.blocks_read < MAX_BLOCKS_READ
        {
            match need {
                Need::Process(pid, which) => self.process(pid, which, hops, around),
                Need::Session(sid, which) => self.session(sid, which, hops, around),
                Need::Pipe(end, inode) => self.pipe(end, inode, hops, around),
                Need::Occasions(second) => self.occasions(second, around),
                Need::Census(topic, time) => self.census(topic, time, hops, around),
            }
        }
        self.add_names();
        (self.shelf, self.chosen)
    }

    fn ask(&mut self, need: Need, hops: usize, around: usize) {
        const NEIGHBOURHOOD: usize = 32;
        let hops = hops.min(BYSTANDER);
        let fewest = self.asked.entry((need, around / NEIGHBOURHOOD)).or_insert(usize::MAX);
        if hops < *fewest && !matches!(need, Need::Process(0, _) | Need::Session(0, _) | Need::Pipe(_, 0)) {
            *fewest = hops;
            self.needs[hops].push_back((need, around));
        }
    }

    fn ask_about(&mut self, process: &Process, hops: usize, around: usize) {
        self.ask(Need::Process(process.pid, Which::StartedBy(process.start)), hops, around);
    }

    /// The facts with this key: the first, and those nearest to a block.
    fn fetch(&mut self, key: Key, around: usize) -> Vec<(Position, Fact)> {
        let mut blocks = self.shelf.index.blocks_with(key);
        if blocks.len() > reach(key.0) {
            blocks[1..].sort_by_key(|block| block.abs_diff(around));
            blocks.truncate(reach(key.0));
            blocks.sort_unstable();
        }
        self.blocks_read += blocks.len();
        self.shelf.facts_with(key, &blocks)
    }

    /// The facts about one of the processes that have had this pid, and when the next one started.
    pub fn history(&mut self, pid: Pid, which: Which, around: usize) -> (Vec<(Position, Fact)>, Option<u64>) {
        let topics = [Topic::Life, Topic::Sight, Topic::Receipt];
        let mut facts: Vec<_> = topics.into_iter().flat_map(|topic| self.fetch((topic, pid.into()), around)).collect();
        facts.sort_by_key(|&(position, _)| position);
        let starts = || facts.iter().filter_map(|(position, fact)| Some((*position, described(fact, pid)?.start)));
        let by_then = |&(position, start): &(Position, u64)| match which {
            Which::StartedBy(latest) => start <= latest,
            Which::At(place) => position <= place,
        };
        let start = starts().filter(by_then).map(|(_, start)| start).max();
        let next = starts().map(|(_, start)| start).filter(|&other| Some(other) > start).min();
        // A fact that gives only the pid is about whoever had it last.
        let mut holder = None;
        facts.retain(|(_, fact)| {
            holder = described(fact, pid).map(|process| process.start).or(holder);
            holder == start
        });
        (facts, next)
    }

    fn process(&mut self, pid: Pid, which: Which, hops: usize, around: usize) {
        for (position, fact) in self.history(pid, which, around).0 {
            if let Fact::Seen(seen) = &fact {
                self.ask(Need::Census(Topic::Census, seen.time), hops, position.0);
            }
            if hops < BYSTANDER {
                self.follow(pid, &fact, hops, around, position.0);
            }
            self.chosen.insert(position, fact);
        }
    }

    /// Asks for what a fact about this process leads to.
    fn follow(&mut self, pid: Pid, fact: &Fact, hops: usize, around: usize, here: usize) {
        let Some(process) = described(fact, pid) else { return };
        let older = Which::StartedBy(process.start);
        let (mut elders, mut sessions) = (vec![process.ppid], vec![(process.sid, older)]);
        let (mut input, mut outputs) = (0, Vec::new());
        let streams = match fact {
            Fact::Exec(exec) => Some(&exec.streams),
            Fact::Exit(exit) => Some(&exit.streams),
            Fact::Known(known) => {
                elders.push(known.first_parent);
                sessions.extend(known.lineage.iter().map(|past| (past.sid, Which::StartedBy(past.member_start))));
                Some(&known.streams)
            }
            Fact::Fork(fork) => {
                elders.push(fork.parent);
                None
            }
            Fact::Seen(seen) => {
                outputs
                    .extend(seen.pipes.iter().filter(|pipe| pipe.writes && pipe.descriptor < 3).map(|pipe| pipe.inode));
                None
            }
            Fact::Generate(generate) => {
                self.ask_about(&generate.running, hops + 1, here);
                let sender = &generate.running;
                if hops <= 1 && sender.sid != process.sid && !sender.has_terminal() && generate.terminal.is_none() {
                    self.ask(Need::Occasions(generate.time / SECOND), NEAR, here);
                }
                outputs.extend(generate.running_state.file.as_ref().map(|file| file.pipe));
                None
            }
            _ => None,
        };
        if let Some(streams) = streams {
            input = streams.pipes[0];
            outputs.extend(&streams.pipes[1..]);
        }
        outputs.into_iter().for_each(|inode| self.ask(Need::Pipe(Topic::Reader, inode), hops + 1, around));
        self.ask(Need::Pipe(Topic::Writer, input), if hops == 0 { NEAR } else { BYSTANDER }, around);
        elders.into_iter().for_each(|elder| self.ask(Need::Process(elder, older), hops, around));
        for (sid, which) in sessions {
            self.ask(Need::Process(sid, which), hops, around);
            if hops <= NEAR {
                let around = if matches!(fact, Fact::Generate(_)) { here } else { around };
                // Through the leader, so that all its members ask for the one thing.
                if sid == pid || !self.has_facts_about(sid) {
                    self.ask(Need::Session(sid, which), self.beside(hops), around);
                }
            }
        }
    }

    fn has_facts_about(&self, pid: Pid) -> bool {
        [Topic::Life, Topic::Sight].iter().any(|&topic| !self.shelf.index.blocks_with((topic, pid.into())).is_empty())
    }

    /// The hops of the others in the session of a process with these.
    fn beside(&self, hops: usize) -> usize {
        if self.whole_sessions && hops == 0 { 1 } else { BYSTANDER }
    }

    fn session(&mut self, sid: Pid, which: Which, hops: usize, around: usize) {
        let (leader, next) = self.history(sid, which, around);
        let born = leader.iter().find_map(|(_, fact)| described(fact, sid)).map_or(0, |leader| leader.start);
        let is_member =
            |process: &Process| process.sid == sid && (born..next.unwrap_or(u64::MAX)).contains(&process.start);
        let mut among_members = false;
        for (position, fact) in self.fetch((Topic::Session, sid.into()), around) {
            match &fact {
                Fact::Census(census) if among_members => {
                    self.ask(Need::Census(Topic::Counted, census.time), hops, position.0);
                }
                Fact::Census(_) => continue,
                _ => {
                    among_members = fact.processes().any(is_member);
                    if !among_members {
                        continue;
                    }
                    fact.processes().for_each(|process| self.ask_about(process, hops, position.0));
                }
            }
            self.chosen.insert(position, fact);
        }
    }

    fn pipe(&mut self, end: Topic, inode: u64, hops: usize, around: usize) {
        const MAX_SHARERS: usize = 32;
        let mut facts = self.fetch((end, inode), around);
        facts.sort_by_key(|((block, _), _)| block.abs_diff(around));
        for ((block, _), fact) in facts.into_iter().take(MAX_SHARERS) {
            fact.processes().for_each(|process| self.ask_about(process, hops, block));
        }
    }

    /// No pid or pipe ties systemd to the OOM kill in a unit, or a container's runtime to its client.
    fn occasions(&mut self, second: u64, around: usize) {
        const WITHIN_SECONDS: u64 = 30;
        const MAX_OCCASIONS: usize = 16;
        let distance = |fact: &Fact| (fact.time().unwrap_or(0) / SECOND).abs_diff(second);
        for topic in [Topic::Close, Topic::OutOfMemory] {
            let mut facts = self.fetch((topic, 0), around);
            facts.retain(|(_, fact)| distance(fact) <= WITHIN_SECONDS);
            facts.sort_by_key(|(_, fact)| distance(fact));
            for ((block, _), fact) in facts.into_iter().take(MAX_OCCASIONS) {
                fact.processes().last().into_iter().for_each(|process| self.ask_about(process, NEAR, block));
            }
        }
    }

    fn census(&mut self, topic: Topic, time: u64, hops: usize, around: usize) {
        for (position, fact) in self.fetch((topic, time), around) {
            match &fact {
                // It may have been seen as a holder of their terminal, and be nothing else to them.
                Fact::Census(census) if hops == 0 && !self.whole_sessions => {
                    census
                        .sessions
                        .iter()
                        .for_each(|&sid| self.ask(Need::Process(sid, Which::At(position)), 1, around));
                }
                Fact::Seen(seen) => self.ask_about(&seen.process, hops, around),
                _ => {}
            }
            self.chosen.insert(position, fact);
        }
    }

    /// Adds the name of each user and cgroup, from before it is first needed.
    fn add_names(&mut self) {
        let (mut named, mut needed) = (HashSet::default(), Vec::new());
        for (&(block, _), fact) in &self.chosen {
            let keys = fact.processes().flat_map(|one| [(Topic::User, one.uid.into()), (Topic::Cgroup, one.cgroup)]);
            needed.extend(keys.filter(|&key| named.insert(key)).map(|key| (key, block)));
        }
        for (key, block) in needed {
            let names = self.fetch(key, block);
            self.chosen.extend(names);
        }
    }
}
