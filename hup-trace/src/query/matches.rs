//! Picks from a stream of stored answers those that `why` is asked about, in bounded memory.

use std::{cmp::Reverse, mem};

use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::{Life, Line, Match, Query, Unparsed};
use crate::{
    analysis::account::{CROWD, Label, Likeness, Topic, Weight},
    trace::{Identity, Moment, Pid},
};

/// No more deaths than this are told, after folding. The rest are counted.
const MAX_TOLD: usize = 1000;
const MAX_NAMES: usize = 20_000;
/// How many kinds of event are held for one process, and for all that have not ended.
const MAX_EVENTS: usize = 64;
const MAX_ALL_EVENTS: usize = 20_000;
const MAX_FAMILIES: usize = 1000;
/// From this many on, quick failures of one program look like a restart loop.
const LOOP: u64 = 3;

/// A process for all time: its boot, and its identity in that.
pub type ProcessKey = (SmolStr, Identity);

/// What has been read of a process's life.
#[derive(Default)]
struct Unended {
    states: Vec<Unparsed>,
    /// Alike events are counted apart inside and outside the period.
    events: Vec<(Unparsed, bool)>,
    unlisted: u64,
}

struct Ended {
    end: Unparsed,
    life: Unended,
}

/// Deaths that are told as one.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Kind {
    /// Their user, their likeness, and that of the last thing that they lived through.
    Alike(u32, Likeness, Option<Likeness>),
    Single(u64),
}

pub struct Matches<'a> {
    query: &'a Query,
    /// That of this machine, now.
    boot: SmolStr,
    /// The living processes that the question is about.
    living: HashSet<Identity>,
    /// The latest of each kind, standing for all so far. One that is not among the best has lost its line.
    dead: HashMap<Kind, Ended>,
    /// For the overview: the children that each parent has ended. Once they are a crowd, the last stands for all.
    families: HashMap<(SmolStr, Pid), Vec<Ended>>,
    with_line: usize,
    offered: u64,
    open: HashMap<ProcessKey, Unended>,
    open_events: usize,
    matched: Matched,
}

#[derive(Default)]
pub struct Matched {
    pub dead: Vec<Match>,
    /// How many more deaths matched.
    pub omitted: u64,
    /// How many quick failures an overview leaves out.
    pub quick_failures: u64,
    /// How many answers matched, and could not be read.
    pub damaged: u64,
    /// For each process whose end has not come. Its events are those of the period.
    pub open: HashMap<ProcessKey, Life>,
    /// The names that did not match.
    pub names: HashSet<SmolStr>,
    /// The last fork that was hung up before it had a name of its own.
    pub unstarted: Option<(Pid, Moment)>,
}

impl<'a> Matches<'a> {
    pub fn new(query: &'a Query, boot: &str, living: HashSet<Identity>) -> Self {
        Self {
            query,
            boot: boot.into(),
            living,
            dead: HashMap::default(),
            families: HashMap::default(),
            with_line: 0,
            offered: 0,
            open: HashMap::default(),
            open_events: 0,
            matched: Matched::default(),
        }
    }

    /// Each process's answers must come in their order.
    pub fn offer(&mut self, label: Label, line: Line) {
        if label.topic == Topic::End {
            return self.offer_death(label, line);
        }
        let is_wanted = match label.topic {
            Topic::AtWork => !self.query.is_overview() && self.query.admits(&label, line),
            _ => {
                (label.boot == self.boot && self.living.contains(&label.identity())) || self.query.admits(&label, line)
            }
        };
        if !is_wanted {
            return;
        }
        let life = self.open.entry((label.boot.clone(), label.identity())).or_default();
        if matches!(label.topic, Topic::Event | Topic::Survival) {
            let before = life.events.len();
            let most = if self.open_events < MAX_ALL_EVENTS { MAX_EVENTS } else { before };
            life.add_event(Unparsed { label: label.clone(), line: line() }, self.query.is_in_period(&label), most);
            self.open_events += life.events.len() - before;
        }
        if label.topic != Topic::Event {
            life.states.retain(|earlier| earlier.label.topic != label.topic);
            life.states.push(Unparsed { label, line: line() });
        }
    }

    fn take_life(&mut self, label: &Label) -> Unended {
        let mut own = Unended::default();
        if self.open.is_empty() {
            return own;
        }
        for identity in label.identities() {
            let Some(life) = self.open.remove(&(label.boot.clone(), identity)) else { continue };
            self.open_events -= life.events.len();
            if identity == label.identity() {
                own.events = life.events;
                own.unlisted = life.unlisted;
            }
        }
        own
    }

    fn offer_death(&mut self, mut label: Label, line: Line) {
        let life = self.take_life(&label);
        let lived_in_period = !self.query.is_overview() && life.events.iter().any(|&(_, is_in_period)| is_in_period);
        if !self.query.is_in_period(&label) && !lived_in_period {
            return;
        }
        if !self.query.admits(&label, line) {
            return self.pass_over(label);
        }
        if self.query.is_overview() && label.weight == Weight::Routine {
            self.matched.quick_failures += if label.quick { label.repeats() } else { 0 };
            return;
        }
        label.others = Vec::new();
        let family = label.family.filter(|_| self.query.is_overview()).map(|parent| (label.boot.clone(), parent));
        let death = Ended { end: Unparsed { label, line: line() }, life };
        match family {
            Some(family) => self.add_to_family(family, death),
            None => self.add(death),
        }
    }

    fn add_to_family(&mut self, family: (SmolStr, Pid), mut death: Ended) {
        let children = self.families.entry(family).or_default();
        if count(children) + death.end.label.repeats() >= CROWD {
            for earlier in children.drain(..) {
                death.end.label.count_in(&earlier.end.label);
            }
        }
        children.push(death);
        if self.families.len() > 2 * MAX_FAMILIES {
            self.dissolve_small_families();
        }
    }

    fn dissolve_small_families(&mut self) {
        let mut families = Vec::from_iter(self.families.drain());
        families.sort_by_key(|(_, children)| Reverse((count(children), children[0].end.label.time)));
        for (index, (family, children)) in families.into_iter().enumerate() {
            if index < MAX_FAMILIES && count(&children) >= CROWD {
                self.families.insert(family, children);
            } else {
                children.into_iter().for_each(|child| self.add(child));
            }
        }
    }

    fn add(&mut self, mut death: Ended) {
        self.offered += 1;
        let label = &mut death.end.label;
        let last_event = death.life.events.last().filter(|_| !self.query.is_overview());
        let kind = if (self.query.folds || label.quick) && self.query.pid().is_none() {
            Kind::Alike(label.uid, label.likeness, last_event.map(|(event, _)| event.label.likeness))
        } else {
            Kind::Single(self.offered)
        };
        match self.dead.get_mut(&kind).map(|known| &mut known.end) {
            Some(latest) if latest.label.time > label.time => return latest.label.count_in(label),
            Some(earlier) => {
                label.count_in(&earlier.label);
                self.with_line -= usize::from(!earlier.line.is_empty());
            }
            None => {}
        }
        self.dead.insert(kind, death);
        self.with_line += 1;
        if self.with_line >= 2 * MAX_TOLD {
            self.keep_best();
        }
    }

    fn pass_over(&mut self, label: Label) {
        if label.unstarted && self.matched.unstarted.is_none_or(|(_, last)| last < label.time) {
            self.matched.unstarted = Some((label.pid, label.time));
        }
        if self.offered == 0 && self.matched.names.len() < MAX_NAMES {
            self.matched.names.extend(label.names);
        }
    }

    /// Gives up the lines of all but the heaviest and latest. Their counts stay, in case another like them comes.
    fn keep_best(&mut self) {
        let is_overview = self.query.is_overview();
        let newest = self.dead.values().map(|death| death.end.label.time).max();
        let mut all: Vec<&mut Ended> = self.dead.values_mut().filter(|death| !death.end.line.is_empty()).collect();
        all.sort_unstable_by_key(|Ended { end: Unparsed { label, .. }, .. }| {
            let is_last_run = !is_overview && Some(label.time) == newest;
            Reverse((is_last_run, label.family.is_none(), label.weight, label.time))
        });
        for death in all.iter_mut().skip(MAX_TOLD) {
            death.end.line = Vec::new();
            death.life = Unended::default();
        }
        self.with_line = all.len().min(MAX_TOLD);
        if self.dead.len() > 20 * MAX_TOLD {
            for (_, death) in self.dead.extract_if(|_, death| death.end.line.is_empty()) {
                self.matched.omitted = self.matched.omitted.saturating_add(death.end.label.repeats());
            }
        }
    }

    pub fn finish(mut self) -> Matched {
        self.dissolve_small_families();
        self.keep_best();
        let crowds = mem::take(&mut self.families).into_values().flatten().map(|death| (death, true));
        for (death, is_crowd) in mem::take(&mut self.dead).into_values().map(|death| (death, false)).chain(crowds) {
            let label = &death.end.label;
            if death.end.line.is_empty() {
                self.matched.omitted = self.matched.omitted.saturating_add(label.repeats());
            } else if self.query.is_overview() && label.quick && label.repeats() < LOOP {
                self.matched.quick_failures += label.repeats();
            } else {
                self.tell(death, is_crowd);
            }
        }
        for (key, mut life) in self.open {
            life.events.retain(|&(_, is_in_period)| is_in_period);
            self.matched.open.insert(key, life.parse(&mut self.matched.damaged));
        }
        self.matched
    }

    fn tell(&mut self, Ended { end, mut life }: Ended, is_crowd: bool) {
        // An outcome can become known after the end.
        for (event, is_in_period) in self.take_life(&end.label).events {
            life.add_event(event, is_in_period, MAX_EVENTS);
        }
        let counted_pid = self.query.pid().filter(|&pid| pid != end.label.pid && Some(pid) != end.label.ns_pid);
        let life = life.parse(&mut self.matched.damaged);
        match end.parse() {
            Some(answer) => self.matched.dead.push(Match { counted_pid, is_crowd, ..Match::new(answer, life) }),
            None => self.matched.damaged += 1,
        }
    }
}

fn count(deaths: &[Ended]) -> u64 {
    deaths.iter().fold(0, |sum, death| sum.saturating_add(death.end.label.repeats()))
}

impl Unended {
    fn add_event(&mut self, mut event: Unparsed, is_in_period: bool, most: usize) {
        let is_alike =
            |(it, inside): &(Unparsed, bool)| it.label.likeness == event.label.likeness && *inside == is_in_period;
        if let Some(index) = self.events.iter().position(is_alike) {
            event.label.count_in(&self.events.remove(index).0.label);
        }
        self.events.push((event, is_in_period));
        if self.events.len() > most {
            // What its own family did gives way first.
            let index = self.events.iter().position(|(event, _)| event.label.family.is_some()).unwrap_or(0);
            self.unlisted = self.unlisted.saturating_add(self.events.remove(index).0.label.repeats());
        }
    }

    fn parse(self, damaged: &mut u64) -> Life {
        let mut parse = |unparsed: Unparsed| unparsed.parse().ok_or_else(|| *damaged += 1).ok();
        let states = self.states.into_iter().filter_map(&mut parse).collect();
        let mut events: Vec<_> = self.events.into_iter().map(|(event, _)| event).filter_map(parse).collect();
        events.sort_by_key(|event| event.label.time);
        Life { states, events, unlisted: self.unlisted }
    }
}
