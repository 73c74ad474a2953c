//! Fetches a run's facts by key, and puts those that were chosen back into one stream.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::anyhow;
use memchr::memmem::Finder;

use super::{
    index::{Index, lines_of},
    keys::{Key, Kind, Topic, keys_of},
};
use crate::trace::{
    Fact, Pid, SECOND, Time,
    archive::Unread,
    lines::{Numbering, number_of},
};

/// A census this soon after a chosen fact may be what settles it.
const SETTLING: Time = 30 * SECOND;

/// A block, and an offset in it.
pub type Position = (usize, usize);

pub struct Shelf {
    pub index: Index,
    /// For each file: how many facts are missing before it, and whether its recap is needless.
    seams: Vec<(u64, bool)>,
    /// For each block: the number of the fact before it.
    numbers: Vec<Numbering>,
    /// The blocks that could not be read, or hold a line that could not.
    damaged: BTreeSet<usize>,
}

impl Shelf {
    pub fn new(index: Index) -> Self {
        let (mut seams, mut numbers, mut last) = (Vec::new(), Vec::new(), None);
        let mut blocks = index.blocks.iter().peekable();
        for (number, file) in index.files.iter().enumerate() {
            seams.push(last.map_or((0, false), |last| file.seam.after(last)));
            let mut reached = file.seam.place.after;
            while let Some(block) = blocks.next_if(|block| block.file == number) {
                numbers.push(Numbering(reached));
                reached = block.numbers.map_or(reached.saturating_add(block.lines), |(_, last)| last);
            }
            last = Some(reached);
        }
        Self { index, seams, numbers, damaged: BTreeSet::new() }
    }

    /// The facts of a block whose lines pass the test.
    pub fn facts(&mut self, block: usize, mut test: impl FnMut(&[u8]) -> bool) -> Vec<(Position, Fact)> {
        let bytes = self.read(block);
        let hits = lines_of(&bytes).filter(|(_, line)| test(line));
        hits.filter_map(|(offset, line)| Some(((block, offset), self.parse(block, line)?))).collect()
    }

    pub fn facts_with(&mut self, key: Key, blocks: &[usize]) -> Vec<(Position, Fact)> {
        let text = if key.0 == Topic::Close { "terminal".into() } else { key.1.to_string() };
        let text = Finder::new(&text);
        let has_key = |line: &[u8]| {
            let mut has = false;
            if text.find(line).is_some() {
                keys_of(line, Kind::of(line), |found| has |= found == key);
            }
            has
        };
        blocks.iter().flat_map(|&block| self.facts(block, has_key)).collect()
    }

    fn read(&mut self, block: usize) -> Vec<u8> {
        self.index.read(block).inspect_err(|_| _ = self.damaged.insert(block)).unwrap_or_default()
    }

    /// `None` for a damaged line, and for a recap of what has been read.
    fn parse(&mut self, block: usize, line: &[u8]) -> Option<Fact> {
        let fact = serde_json::from_slice(line).inspect_err(|_| _ = self.damaged.insert(block)).ok()?;
        let file = self.index.blocks[block].file;
        let is_recap = || self.index.files[file].seam.is_recap(&fact, number_of(line).unwrap_or(u64::MAX));
        (!(self.seams[file].1 && is_recap())).then_some(fact)
    }

    /// The chosen facts in their order, with all that lies between them and bears on them.
    pub fn join(mut self, mut chosen: BTreeMap<Position, Fact>, unread: &mut Vec<Unread>) -> Vec<Fact> {
        let (mut stream, mut damaged_files) = (Stream::default(), BTreeSet::new());
        let mut follows_chosen = false;
        for number in 0..self.index.blocks.len() {
            let block = &self.index.blocks[number];
            let (file, mut numbering) = (block.file, self.numbers[number]);
            let is_last = number + 1 == self.index.blocks.len();
            for entered in self.index.blocks[number.saturating_sub(1)].file + 1..=file {
                stream.missing = stream.missing.saturating_add(self.seams[entered].0);
                self.index.files[entered].seam.uncounted_gap().into_iter().for_each(|gap| stream.push(gap));
            }
            let has_gap = block.numbers.is_some_and(|(first, _)| first > numbering.0.saturating_add(1));
            let has_chosen = chosen.first_key_value().is_some_and(|(&(first, _), _)| first == number);
            let matters = block.general || has_gap || stream.missing > 0 || is_last || self.damaged.contains(&number);
            if !(std::mem::replace(&mut follows_chosen, has_chosen) || has_chosen || matters) {
                continue;
            }
            let (bytes, suspect) = (self.read(number), self.damaged.contains(&number));
            if bytes.is_empty() {
                stream.missing = stream.missing.saturating_add(self.index.blocks[number].lines);
                damaged_files.insert(file);
            }
            let mut lines = lines_of(&bytes).peekable();
            while let Some((offset, line)) = lines.next() {
                let missing = numbering.step(if self.index.numbered { number_of(line) } else { None });
                stream.missing = stream.missing.saturating_add(missing);
                if let Some(fact) = chosen.remove(&(number, offset)) {
                    stream.push_chosen(fact);
                } else if suspect || stream.may_want(Kind::of(line)) {
                    match self.parse(number, line) {
                        Some(fact) => stream.offer(fact),
                        // A last line is cut off while the service writes it.
                        None if serde_json::from_slice::<Fact>(line).is_ok() || (is_last && lines.peek().is_none()) => {
                        }
                        None => {
                            stream.missing = stream.missing.saturating_add(1);
                            damaged_files.insert(file);
                        }
                    }
                }
            }
            // A file can shrink while it is read.
            chosen = chosen.split_off(&(number + 1, 0));
        }
        stream.tell_loss();
        let error = || anyhow!("it has damaged lines, which count as lost events");
        unread.extend(
            damaged_files.into_iter().map(|file| Unread { name: self.index.files[file].name.clone(), error: error() }),
        );
        stream.facts
    }
}

#[derive(Default)]
struct Stream {
    facts: Vec<Fact>,
    latest: Time,
    latest_chosen: Option<Time>,
    missing: u64,
    /// Those who have sent a signal and not forked since. A fork shows that a shell was not leaving.
    senders: BTreeSet<Pid>,
    /// The children of those forks.
    children: BTreeSet<Pid>,
}

impl Stream {
    fn may_want(&self, kind: Kind) -> bool {
        match kind {
            Kind::General | Kind::Damaged | Kind::Census => true,
            Kind::Fork if !self.senders.is_empty() => true,
            Kind::Exit if !self.children.is_empty() => true,
            _ => self.missing > 0,
        }
    }

    fn offer(&mut self, fact: Fact) {
        self.pass(fact.time());
        let settling = self.latest_chosen.is_some_and(|time| self.latest <= time.saturating_add(SETTLING));
        if !settling {
            self.senders.clear();
            self.children.clear();
        }
        let wanted = match &fact {
            Fact::Census(census) => census.last || settling,
            Fact::Fork(fork) => self.senders.remove(&fork.parent) && self.children.insert(fork.child.pid),
            Fact::Exit(exit) => self.children.remove(&exit.process.pid),
            Fact::Lost { .. } | Fact::Continued { .. } | Fact::Scene(_) | Fact::Mark { .. } | Fact::Logind(_) => true,
            _ => false,
        };
        if wanted {
            self.push(fact);
        }
    }

    fn push_chosen(&mut self, fact: Fact) {
        match &fact {
            Fact::Generate(generate) => _ = self.senders.insert(generate.running.pid),
            Fact::Fork(fork) => _ = self.senders.remove(&fork.parent),
            _ => {}
        }
        self.push(fact);
        self.latest_chosen = Some(self.latest);
    }

    fn pass(&mut self, time: Option<Time>) {
        if let Some(time) = time {
            self.latest = self.latest.max(time);
            self.tell_loss();
        }
    }

    fn tell_loss(&mut self) {
        if let count @ 1.. = std::mem::take(&mut self.missing) {
            self.push(Fact::Lost { time: self.latest, count, flood: false });
        }
    }

    /// Losses with nothing between them become one, so that no number of them fills the memory.
    fn push(&mut self, fact: Fact) {
        self.pass(fact.time());
        match (self.facts.last_mut(), fact) {
            (Some(Fact::Lost { time, count, flood }), Fact::Lost { time: later, count: more, flood: same })
                if *flood == same =>
            {
                (*time, *count) = (later.max(*time), count.saturating_add(more));
            }
            (_, fact) => self.facts.push(fact),
        }
    }
}
