//! The processes that a question is about, newest first.

use std::path::Path;

use foldhash::{HashMap, HashSet};
use memchr::memmem::Finder;
use smol_str::SmolStr;

use super::{
    Wanted,
    gather::{Gatherer, Which},
    keys::{Kind, Topic},
    shelf::Position,
};
use crate::trace::{Fact, Pid, Process, Time};

/// The kernel keeps this much of a name,
const COMM_BYTES: usize = 15;
/// and a script is among this many words of a command line.
const WORDS: usize = 8;
/// How many matches are looked at, when they are too old or enough have been found.
const PATIENCE: usize = 1000;

pub struct Seeds<'a> {
    wanted: &'a Wanted,
    limit: usize,
    /// Each program that runs the name has a count of its own, so that the editors of a script do
    /// not crowd out its runs. Exits, which a script's subshells have too, are counted under `None`.
    counts: HashMap<Option<SmolStr>, usize>,
    taken: HashSet<(Pid, u64)>,
    passed_over: usize,
}

impl Wanted {
    /// One of these is in every line that has the name.
    pub(super) fn texts(&self) -> Vec<Finder<'static>> {
        let Self::Name(name) = self else { return Vec::new() };
        let name = file_name(name);
        let quoted = serde_json::to_string(&name[..name.floor_char_boundary(COMM_BYTES)]).unwrap_or_default();
        let text = &quoted[1..quoted.len() - usize::from(name.len() >= COMM_BYTES)];
        // Other tools escape more than hup-trace does.
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._- ".contains(&byte));
        [text].into_iter().chain((!is_plain).then_some("\\u")).map(|text| Finder::new(text).into_owned()).collect()
    }

    fn picks<'a>(&self, fact: &'a Fact) -> Option<&'a Process> {
        let (process, words) = match fact {
            Fact::Exec(exec) => (&exec.process, &exec.arguments[..]),
            Fact::Seen(seen) => (&seen.process, &seen.arguments[..]),
            Fact::Known(known) => (&known.process, &known.arguments[..]),
            _ => (fact.processes().last()?, &[][..]),
        };
        let is_picked = match self {
            Self::Pid(pid) => process.pid == *pid,
            Self::Closes => true,
            Self::Name(name) => {
                let name = file_name(name);
                let is_start = |kept: &str| kept == name || (kept.len() >= COMM_BYTES && name.starts_with(kept));
                is_start(&process.comm)
                    || is_start(&process.exe)
                    || words.iter().take(WORDS).any(|word| file_name(word) == name)
            }
        };
        is_picked.then_some(process)
    }
}

fn file_name(path: &str) -> &str {
    Path::new(path).file_name().and_then(|name| name.to_str()).unwrap_or(path)
}

impl<'a> Seeds<'a> {
    pub fn new(wanted: &'a Wanted, limit: usize) -> Self {
        Self { wanted, limit, counts: HashMap::default(), taken: HashSet::default(), passed_over: 0 }
    }

    pub fn are_enough(&self) -> bool {
        self.counts.iter().any(|(program, &count)| program.is_some() && count >= self.limit)
    }

    /// Hands those of one run to the gatherer. False if it has none.
    pub fn sow(&mut self, gatherer: &mut Gatherer, since: Time) -> bool {
        self.taken.clear();
        self.passed_over = 0;
        let index = &gatherer.shelf.index;
        let keys = match *self.wanted {
            Wanted::Pid(pid) => [Topic::Life, Topic::Sight, Topic::Receipt].map(|topic| (topic, pid.into())).into(),
            Wanted::Closes => vec![(Topic::Close, 0)],
            Wanted::Name(_) => Vec::new(),
        };
        let with_text = (0..index.blocks.len()).filter(|&block| index.blocks[block].has_text);
        let mut blocks: Vec<_> = keys.iter().flat_map(|&key| index.blocks_with(key)).chain(with_text).collect();
        blocks.sort_unstable();
        blocks.dedup();
        let texts = self.wanted.texts();
        for block in blocks.into_iter().rev() {
            let wants_exits = self.counts.get(&None).is_none_or(|&count| count < self.limit);
            let names = |line: &[u8]| match Kind::of(line) {
                Kind::Exec | Kind::Seen | Kind::Known => true,
                kind => kind == Kind::Exit && wants_exits,
            };
            let mut facts: Vec<_> = keys.iter().flat_map(|&key| gatherer.shelf.facts_with(key, &[block])).collect();
            if keys.is_empty() {
                facts = gatherer
                    .shelf
                    .facts(block, |line| names(line) && texts.iter().any(|text| text.find(line).is_some()));
            }
            facts.sort_by_key(|&(position, _)| position);
            for (position, fact) in facts.iter().rev() {
                self.consider(gatherer, *position, fact, since);
            }
            if self.passed_over >= PATIENCE {
                break;
            }
        }
        !self.taken.is_empty()
    }

    fn consider(&mut self, gatherer: &mut Gatherer, position: Position, fact: &Fact, since: Time) {
        let Some(process) = self.wanted.picks(fact) else { return };
        let program = match (self.wanted, fact) {
            (Wanted::Name(_), Fact::Exit(_)) => None,
            (Wanted::Name(_), _) => Some(process.comm.clone()),
            _ => Some(SmolStr::default()),
        };
        let (count, identity) = (self.counts.get(&program).copied().unwrap_or(0), (process.pid, process.start));
        if self.taken.contains(&identity) {
            // Its exit was met first, and this is its start.
            let starts_it = matches!((self.wanted, fact), (Wanted::Name(_), Fact::Exec(_)));
            *self.counts.entry(program).or_default() += usize::from(starts_it);
            self.passed_over += usize::from(self.are_enough());
            return;
        }
        if count >= self.limit || self.taken.len() >= self.limit.saturating_mul(8) {
            self.passed_over += 1;
            return;
        }
        let history = gatherer.history(process.pid, Which::StartedBy(process.start), position.0).0;
        let end = history.iter().rev().find(|(_, fact)| matches!(fact, Fact::Exit(_)));
        let last_time =
            if matches!(self.wanted, Wanted::Closes) { fact.time() } else { end.and_then(|(_, exit)| exit.time()) };
        if last_time.is_some_and(|time| time < since) {
            self.passed_over += 1;
            return;
        }
        self.taken.insert(identity);
        *self.counts.entry(program).or_default() += 1;
        gatherer.want(process, end.or(history.last()).map_or(position, |&(last, _)| last));
    }
}
