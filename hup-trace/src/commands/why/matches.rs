//! Picks from a stream of stored answers those that a question is about, in bounded memory.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use crate::{
    analysis::{
        Subject,
        answers::{Topic, Weight},
    },
    failure::tell,
    history::{Answer, Label, Period},
    trace::{Moment, Pid},
};

/// No more deaths than this are told, after folding. The rest are counted.
const MAX_TOLD: usize = 1000;
const MAX_NAMES: usize = 20_000;
const MAX_NEAR: usize = 5;

pub struct Query {
    /// `None` for the overview.
    pub subject: Option<Subject>,
    pub period: Period,
    pub uid: Option<u32>,
    /// Alike deaths become one answer.
    pub folds: bool,
}

/// A process for all time: the boot, its pid and its start.
pub type ProcessKey = (SmolStr, Pid, u64);

/// An answer that is parsed only if it is told.
struct Unparsed {
    label: Label,
    line: Vec<u8>,
}

/// Deaths that are told as one.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Kind {
    Alike(u32, String),
    Single(u64),
}

pub struct Matches<'a> {
    query: &'a Query,
    /// That of this machine, now.
    pub boot: SmolStr,
    /// The living processes that the question is about.
    living: HashSet<(Pid, u64)>,
    /// The latest of each kind, standing for all so far. One that is not among the best has lost its line.
    dead: HashMap<Kind, Unparsed>,
    with_line: usize,
    offered: u64,
    omitted: u64,
    open: HashMap<ProcessKey, Vec<Unparsed>>,
    names: HashSet<SmolStr>,
    unstarted: Option<(Pid, Moment)>,
}

pub struct Matched {
    pub dead: Vec<Answer>,
    pub omitted: u64,
    /// For each process whose end has not come, the last answer on each topic, oldest first.
    pub open: HashMap<ProcessKey, Vec<Answer>>,
    /// The names that did not match.
    pub names: HashSet<SmolStr>,
    /// The last fork that was hung up before it had a name of its own.
    pub unstarted: Option<(Pid, Moment)>,
}

impl<'a> Matches<'a> {
    pub fn new(query: &'a Query, boot: &str, living: HashSet<(Pid, u64)>) -> Self {
        Self {
            query,
            boot: boot.into(),
            living,
            dead: HashMap::default(),
            with_line: 0,
            offered: 0,
            omitted: 0,
            open: HashMap::default(),
            names: HashSet::default(),
            unstarted: None,
        }
    }

    /// Each process's answers must come in their order.
    pub fn offer(&mut self, label: Label, line: impl FnOnce() -> Vec<u8>) {
        if label.topic == Topic::End {
            self.offer_death(label, line);
        } else if self.is_subject(&label) || (label.topic != Topic::AtWork && self.is_living(&label)) {
            let known = self.open.entry((label.boot.clone(), label.pid, label.start)).or_default();
            known.retain(|earlier| earlier.label.topic != label.topic);
            known.push(Unparsed { label, line: line() });
        }
    }

    fn offer_death(&mut self, mut label: Label, line: impl FnOnce() -> Vec<u8>) {
        if !self.open.is_empty() {
            for (pid, start) in label.identities() {
                self.open.remove(&(label.boot.clone(), pid, start));
            }
        }
        let period = self.query.period;
        let is_in_period = label.time >= period.from && label.first.unwrap_or(label.time) <= period.until;
        if !is_in_period || self.query.uid.is_some_and(|uid| uid != label.uid) {
            return;
        }
        let is_wanted = match self.query.subject {
            Some(_) => self.is_subject(&label),
            None => label.weight > Weight::Routine,
        };
        if !is_wanted {
            return self.pass_over(label);
        }
        self.offered += 1;
        let is_by_pid = matches!(self.query.subject, Some(Subject::Pid(_)));
        let kind = if self.query.folds && !is_by_pid {
            Kind::Alike(label.uid, label.likeness.clone())
        } else {
            Kind::Single(self.offered)
        };
        label.others = Vec::new();
        match self.dead.get_mut(&kind) {
            Some(latest) if latest.label.time > label.time => return latest.label.count_in(&label),
            Some(earlier) => {
                label.count_in(&earlier.label);
                self.with_line -= usize::from(!earlier.line.is_empty());
            }
            None => {}
        }
        self.dead.insert(kind, Unparsed { label, line: line() });
        self.with_line += 1;
        if self.with_line >= 2 * MAX_TOLD {
            self.keep_best();
        }
    }

    fn is_subject(&self, label: &Label) -> bool {
        let Some(subject) = &self.query.subject else { return false };
        self.query.uid.is_none_or(|uid| uid == label.uid)
            && match subject {
                Subject::Pid(wanted) => label.identities().any(|(pid, _)| pid == *wanted),
                Subject::Name(_) => subject.fits(label.pid, &label.names),
            }
    }

    fn is_living(&self, label: &Label) -> bool {
        label.boot == self.boot && self.living.contains(&(label.pid, label.start))
    }

    fn pass_over(&mut self, label: Label) {
        if label.unstarted && self.unstarted.is_none_or(|(_, last)| last < label.time) {
            self.unstarted = Some((label.pid, label.time));
        }
        if self.offered == 0 && self.names.len() < MAX_NAMES {
            self.names.extend(label.names);
        }
    }

    /// Gives up the lines of all but the heaviest and latest. Their counts stay, in case another like them comes.
    fn keep_best(&mut self) {
        let is_overview = self.query.subject.is_none();
        let newest = self.dead.values().map(|death| death.label.time).max();
        let mut all: Vec<&mut Unparsed> = self.dead.values_mut().filter(|death| !death.line.is_empty()).collect();
        all.sort_unstable_by_key(|death| {
            let is_last_run = !is_overview && Some(death.label.time) == newest;
            Reverse((is_last_run, death.label.weight, death.label.time))
        });
        for death in all.iter_mut().skip(MAX_TOLD) {
            death.line = Vec::new();
        }
        self.with_line = all.len().min(MAX_TOLD);
        if self.dead.len() > 20 * MAX_TOLD {
            for (_, death) in self.dead.extract_if(|_, death| death.line.is_empty()) {
                self.omitted = self.omitted.saturating_add(death.label.repeats());
            }
        }
    }

    pub fn finish(mut self) -> Matched {
        self.keep_best();
        let mut dead = Vec::new();
        for death in self.dead.into_values() {
            if death.line.is_empty() {
                self.omitted = self.omitted.saturating_add(death.label.repeats());
            } else {
                dead.extend(death.parse());
            }
        }
        let parse_all = |(identity, all): (ProcessKey, Vec<Unparsed>)| {
            (identity, all.into_iter().filter_map(Unparsed::parse).collect())
        };
        let open = self.open.into_iter().map(parse_all).collect();
        Matched { dead, omitted: self.omitted, open, names: self.names, unstarted: self.unstarted }
    }
}

impl Unparsed {
    fn parse(self) -> Option<Answer> {
        match serde_json::from_slice(&self.line) {
            Ok(answer) => Some(Answer { label: self.label, ..answer }),
            Err(error) => {
                tell(format_args!("warning: passed over a damaged answer about pid {}: {error}", self.label.pid));
                None
            }
        }
    }
}

/// The names that the user may have meant, the likeliest first.
pub fn nearest<'a>(subject: &Subject, names: impl Iterator<Item = &'a SmolStr>) -> Vec<String> {
    let Subject::Name(wanted) = subject else { return Vec::new() };
    let wanted = wanted.to_lowercase();
    let mut near = Vec::new();
    for name in names {
        let lower = name.to_lowercase();
        let stem = lower.split('.').next().unwrap_or_default();
        let distance = strsim::osa_distance(&wanted, &lower).min(strsim::osa_distance(&wanted, stem));
        if distance <= wanted.len().div_ceil(5).min(3) || (wanted.len() >= 3 && lower.contains(&wanted)) {
            near.push((distance, name.to_string()));
        }
    }
    near.sort();
    near.dedup();
    near.into_iter().take(MAX_NEAR).map(|(_, name)| name).collect()
}
