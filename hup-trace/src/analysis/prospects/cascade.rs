//! The threats to each process, as they are gathered.
//!
//! `premises.rs` starts it, `routes.rs` follows a hangup, and `exits.rs` follows an exit.

use std::{cmp::Reverse, rc::Rc};

use foldhash::{HashMap, HashSet};

use super::{
    neighbours::Neighbours,
    threat::{Odds, Threat},
};
use crate::{
    analysis::{
        Clue, Prospect, Risk,
        model::{Entry, Model},
    },
    trace::Pid,
};

pub struct Outlook {
    pub prospect: Prospect,
    /// The surest first. Empty means safe.
    pub risks: Vec<Risk>,
    pub unless: Option<Clue>,
    /// SIGHUP would surely be sent to it.
    pub is_signalled: bool,
}

pub struct Cascade<'a> {
    pub(super) model: &'a Model,
    /// Shared, so that a step can walk it while it adds threats.
    pub(super) near: Rc<Neighbours<'a>>,
    /// For each process, the surest threat of each kind.
    threats: HashMap<Pid, Vec<Threat>>,
    /// How surely each process is sent SIGHUP.
    pub(super) signalled: HashMap<Pid, Odds>,
    /// How surely each process loses the terminal that is its input.
    pub(super) without_input: HashMap<Pid, Odds>,
    /// Those that stand above the terminal, and own it. Its close is their act, and no threat to them.
    pub(super) owners: HashSet<Pid>,
    /// Deaths whose consequences are yet to be drawn.
    pub(super) dying: Vec<(&'a Entry, Threat)>,
}

impl<'a> Cascade<'a> {
    pub(super) fn new(model: &'a Model, living: &[&'a Entry]) -> Self {
        Self {
            model,
            near: Rc::new(Neighbours::new(living)),
            threats: HashMap::default(),
            signalled: HashMap::default(),
            without_input: HashMap::default(),
            owners: HashSet::default(),
            dying: Vec::new(),
        }
    }

    pub fn outlook(&self, entry: &Entry) -> Outlook {
        let mut threats = self.threats.get(&entry.who.pid).cloned().unwrap_or_default();
        threats.sort_by_key(|threat| Reverse(threat.odds));
        let surest = threats.first();
        Outlook {
            prospect: match surest.map(|threat| threat.odds) {
                None | Some(Odds::Possible) => Prospect::Survives,
                Some(Odds::Open) => Prospect::Unknown,
                Some(Odds::Sure) => Prospect::Dies,
            },
            risks: threats.iter().map(|threat| Risk { kind: threat.kind, detail: threat.detail }).collect(),
            unless: surest.and_then(|threat| threat.unless),
            is_signalled: self.signalled.get(&entry.who.pid) == Some(&Odds::Sure),
        }
    }

    /// `None` if it is safe.
    fn odds_of_end(&self, entry: &Entry) -> Option<Odds> {
        self.threats.get(&entry.who.pid)?.iter().map(|threat| threat.odds).max()
    }

    /// `None` if one of them is safe, or there are none.
    pub(super) fn odds_that_all_end(&self, all: impl IntoIterator<Item = &'a Entry>) -> Option<Odds> {
        // `None` is the least of all.
        all.into_iter().map(|entry| self.odds_of_end(entry)).min()?
    }

    pub(super) fn threaten(&mut self, entry: &'a Entry, threat: Threat) {
        if self.owners.contains(&entry.who.pid) {
            return;
        }
        if self.odds_of_end(entry) < Some(threat.odds) {
            self.dying.push((entry, threat));
        }
        self.warn(entry, threat);
    }

    /// Notes a threat from which nothing follows for others.
    pub(super) fn warn(&mut self, entry: &Entry, threat: Threat) {
        let threats = self.threats.entry(entry.who.pid).or_default();
        match threats.iter_mut().find(|known| known.kind == threat.kind) {
            Some(known) if known.odds >= threat.odds => {}
            Some(known) => *known = threat,
            None => threats.push(threat),
        }
    }
}
