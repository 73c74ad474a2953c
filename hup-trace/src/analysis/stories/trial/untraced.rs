//! What can be said of `try`'s processes without a trace, from exits and from /proc. No rule here names a signal's
//! sender. Where only a signal would decide, the fate is [`Fate::Ended`] or the risk is of an unknown kind.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    analysis::{
        CloseKind, Clue, DeathCause, Fate, Risk, Trail,
        model::{Close, Death, Entry, Model},
        observed,
        prospects::Cascade,
        windows::TIDY_UP,
    },
    signal::Signal,
    trace::{Action, Identity, OpenPipe, Pid, Status, Terminal, Time},
};

const fn unchecked(detail: Clue) -> Risk {
    Risk { kind: DeathCause::Unknown, detail }
}

pub const RACE_UNCHECKED: Risk = unchecked(Clue::RaceUnchecked);
const HANDLER: Risk = unchecked(Clue::MayBeInHandler);
const PIPE: Risk = unchecked(Clue::PipePartnerEnded);
const BELOW: Risk = unchecked(Clue::MayEndWithDescendant);

#[derive(Default)]
pub struct Untraced {
    close: Option<Close>,
    /// When each process last ran that could have been handling a request to end.
    handlers: BTreeMap<Pid, Time>,
    /// The inode of each pipe of the processes that ended after the ending, and whether they read it.
    left_pipes: BTreeSet<(u64, bool)>,
    /// Those processes themselves, while the model remembers them.
    exits: BTreeSet<Identity>,
}

/// For a process that ended after the ending. A handler's exit and the end of its work look the same.
pub fn fate_of(status: Option<Status>) -> (Fate, Option<Death>) {
    if status.and_then(Status::signal).is_none() {
        return (Fate::Ended, None);
    }
    (Fate::Died, Some(Death::without_chain(observed(DeathCause::Unknown, Clue::SenderUntraced))))
}

impl Untraced {
    pub fn note_close(&mut self, leader: &Entry, time: Time) {
        let terminal = Terminal { devpts: leader.who.devpts, master_closed: true, ..Terminal::default() };
        self.close.get_or_insert_with(|| Close::new(CloseKind::Hangup, leader, Some(&terminal), 0, time));
    }

    pub fn note_handler(&mut self, pid: Pid, time: Time) {
        self.handlers.insert(pid, time);
    }

    /// For an exit after the ending.
    pub fn note_exit(&mut self, model: &Model, entry: &Entry) {
        const REMEMBERED: usize = 8192;
        if self.exits.len() >= REMEMBERED {
            self.exits.retain(|&Identity(pid, _)| model.processes.get(pid).is_some());
        }
        self.exits.insert(entry.who.identity());
        self.left_pipes.extend(entry.open_pipes().iter().map(|pipe| (pipe.inode, pipe.reads)));
    }

    pub fn may_have_handled(&self, entry: &Entry) -> bool {
        self.handlers.contains_key(&entry.who.pid)
    }

    /// It errs on the side of yes, so that `try` waits at least as long as it would with a trace.
    pub fn may_be_at_work(&self, entry: &Entry, now: Time) -> bool {
        let is_inside_handler = entry.who.hup_blocked && entry.who.hup == Action::Handler;
        let ran = self.handlers.get(&entry.who.pid);
        ran.is_some_and(|&time| now.saturating_sub(time) <= TIDY_UP || is_inside_handler)
    }

    /// The risks of each of the survivors, in their order.
    pub fn risks(&self, model: &Model, survivors: &[&Entry], now: Time) -> Vec<Vec<Risk>> {
        let Some(close) = &self.close else { return vec![Vec::new(); survivors.len()] };
        let pairs: Vec<(&Entry, &Close)> = survivors.iter().map(|&entry| (entry, close)).collect();
        let cascade = Cascade::after(model, &pairs, model.last_census.unwrap_or(now));
        let held: BTreeSet<(u64, bool)> =
            survivors.iter().flat_map(|entry| entry.open_pipes()).map(|pipe| (pipe.inode, pipe.reads)).collect();
        let is_cut = |pipe: &OpenPipe| {
            let other_end = (pipe.inode, !pipe.reads);
            self.left_pipes.contains(&other_end) && !held.contains(&other_end)
        };

        let mut all = Vec::new();
        let mut above_doubt = BTreeSet::new();
        for entry in survivors {
            let mut risks = cascade.outlook(entry).risks;
            let known = risks.len();
            if self.may_be_at_work(entry, now) {
                risks.push(HANDLER);
            }
            if entry.open_pipes().iter().any(is_cut) {
                risks.push(PIPE);
            }
            if risks.len() > known {
                above_doubt.extend(model.processes.ancestors(entry).map(|above| above.who.pid));
            }
            all.push(risks);
        }
        for (entry, risks) in survivors.iter().zip(&mut all) {
            if risks.is_empty() && above_doubt.contains(&entry.who.pid) {
                risks.push(BELOW);
            }
        }
        all
    }

    /// `signal` is the one that the ending stands for, and `leader` leads the session that the command ran in.
    pub fn trail(&self, model: &Model, entry: &Entry, signal: Signal, leader: Option<Pid>, ending: Time) -> Trail {
        if entry.ignores(signal) {
            return Trail::Ignores(signal);
        }
        let mut top = entry;
        for above in model.processes.ancestors(entry) {
            if self.exits.contains(&above.who.identity()) {
                return Trail::LeftBy(above.who.clone());
            }
            if !above.alive {
                return Trail::Detached;
            }
            top = above;
            if Some(above.who.pid) == leader {
                break;
            }
        }
        if entry.born > ending {
            Trail::StartedLater
        } else if Some(top.who.pid) == leader {
            Trail::RunsOn
        } else {
            Trail::Detached
        }
    }
}
