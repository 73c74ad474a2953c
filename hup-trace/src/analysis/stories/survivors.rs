//! Finds the processes that have outlived a close.

use std::rc::Rc;

use foldhash::HashMap;

use super::episode::Episode;
use crate::{
    analysis::{
        Survivor,
        job::Job,
        model::{Close, Entry, Link, Model},
        prospects::{Cascade, survival},
        remedies::{self, Children},
    },
    trace::{Pid, Time},
};

/// A close, with the time at which its story began.
#[derive(Clone)]
struct ClosingStory {
    close: Rc<Close>,
    began: Time,
}

#[derive(Default)]
struct Closings<'a> {
    by_session: HashMap<Pid, ClosingStory>,
    by_terminal: HashMap<&'a str, Vec<ClosingStory>>,
}

/// The survivors of these episodes, in their order, as /proc showed them at `time`. Each is listed once, with the
/// close of the last terminal that it belonged to.
pub fn find<'a>(model: &Model, episodes: impl Iterator<Item = &'a Episode>, time: Time) -> Vec<(Survivor, Rc<Close>)> {
    let closings = Closings::of(model, episodes);
    if closings.by_session.is_empty() {
        return Vec::new();
    }
    let mut found = Vec::new();
    for entry in model.processes.living() {
        let is_dying = entry.activity().killer.is_some();
        if !is_dying && let Some(closing) = closings.over(entry, time) {
            found.push((entry, closing));
        }
    }
    found.sort_by_key(|(entry, closing)| (closing.close.episode, entry.who.start, entry.who.pid));

    let pairs: Vec<(&Entry, &Close)> = found.iter().map(|&(entry, closing)| (entry, &*closing.close)).collect();
    let cascade = Cascade::after(model, &pairs, time);
    let children = Children::in_model(model);
    let mut survivors = Vec::new();
    for (entry, closing) in found {
        survivors.push((describe(model, &cascade, &children, entry, closing, time), Rc::clone(&closing.close)));
    }
    survivors
}

impl<'a> Closings<'a> {
    fn of(model: &Model, episodes: impl Iterator<Item = &'a Episode>) -> Self {
        let mut closings = Self::default();
        for episode in episodes {
            for close in episode.closes.values() {
                let closing = ClosingStory { close: Rc::new(close.clone()), began: close.since.min(episode.first) };
                if !model.processes.is_reused(&close.session.leader) {
                    closings.by_terminal.entry(&close.session.tty).or_default().push(closing.clone());
                }
                closings.by_session.insert(close.session.sid, closing);
            }
        }
        closings
    }

    /// That of a session which the process is in or came from, or else of a terminal that it has open.
    fn over(&self, entry: &Entry, time: Time) -> Option<&ClosingStory> {
        for past in entry.lineage.iter().rev() {
            if let Some(closing) = self.by_session.get(&past.sid)
                && entry.descends_from_session_of(&closing.close.session.leader)
            {
                return Some(closing);
            }
        }
        if entry.sighting.as_ref()?.time != time {
            return None;
        }
        entry.open_terminals().iter().find_map(|open| {
            let of_that_name = self.by_terminal.get(open.name.as_str())?;
            of_that_name.iter().find(|closing| closing.close.is_of(open))
        })
    }
}

fn describe(
    model: &Model,
    cascade: &Cascade,
    children: &Children,
    entry: &Entry,
    closing: &ClosingStory,
    time: Time,
) -> Survivor {
    let close = &closing.close;
    let survival = survival::judge(model, entry, close, closing.began);
    let because = survival.hup.or(close.because.as_ref());
    let risks = cascade.outlook(entry).risks;
    let mut remedies = Vec::from_iter(remedies::for_risks(Job::of(model, &entry.who).as_ref(), &risks));
    remedies.push(remedies::end_among(model, children, &[entry]));
    Survivor {
        time,
        episode: close.episode,
        process: entry.who.clone(),
        reason: survival.why.reason(),
        why: survival.why,
        stopped_at: survival.stopped_at.map(|above| above.who.clone()),
        because: because.and_then(|link| link.reported()),
        chain: survival.stopped_at.and_then(last_step_of).or(because).cloned(),
        remedies,
        risks,
    }
}

/// For the process at which the hangup stopped: its death if something led to that, or else the SIGHUP or its exit.
fn last_step_of(above: &Entry) -> Option<&Link> {
    let end = above.end.as_ref();
    if end.is_some_and(|end| end.because.is_some()) {
        return end;
    }
    above.activity().last_hup.as_ref().map(|(hup, _)| hup).or(end)
}
