//! What is decided when time has passed and /proc has been read: a story's end, and its survivors.

use std::rc::Rc;

use foldhash::HashMap;

use super::{Narrator, episode::Episode, findings, job::Job, remedies, trial};
use crate::{
    analysis::{
        EpisodeRecord, Record, SignalId, Survivor,
        model::{Close, Entry, Model},
        prospects::{Cascade, survival},
        tracker::Tracker,
        windows::{PATIENCE, QUIET},
    },
    trace::{Census, Time},
};

pub fn census(narrator: &mut Narrator, model: &mut Model, tracker: &mut Tracker, census: &Census) {
    let horizon = if census.last { Time::MAX } else { census.time };
    narrator.new_sessions.forget_due(horizon);
    let waited = narrator.waiting.all().take_while(|(_, open)| open.link.time.saturating_add(QUIET) <= horizon);
    for id in waited.map(|(id, _)| id).collect::<Vec<_>>() {
        look_up(narrator, model, tracker, id, census);
    }

    let due = narrator.episodes.all().filter(|episode| episode.due() <= horizon).map(|episode| {
        let asked = episode.closes.keys().all(|sid| census.sessions.binary_search(sid).is_ok());
        (episode.id, asked && !episode.is_held(), episode.quiet_at() > horizon)
    });
    let mut over = Vec::new();
    for (id, ready, too_long) in due.collect::<Vec<_>>() {
        if ready {
            over.extend(narrator.episodes.take(id));
        } else if too_long {
            narrator.episodes.seal(id);
        }
    }
    let mut survivors = find_survivors(model, over.iter(), census.time).into_iter().peekable();
    for episode in over {
        while let Some((survivor, close)) = survivors.next_if(|(survivor, _)| survivor.episode == episode.id) {
            tell_survivor(narrator, model, survivor, close);
        }
        end(narrator, episode, true);
    }
    if census.last {
        trial::conclude(narrator, model, census.time);
    }
}

fn look_up(narrator: &mut Narrator, model: &mut Model, tracker: &mut Tracker, id: SignalId, census: &Census) {
    let Some(open) = narrator.waiting.get(id) else { return };
    if open.outcome.is_none() {
        tracker.look_up_outcome(model, &open.link, census);
    }
    if open.awaits_logout() {
        tracker.look_up_logout(model, &open.link, census);
    }
    tracker.news.drain(..).for_each(|news| narrator.hear(news));
    let Some(open) = narrator.waiting.get(id) else { return };
    // A slow report can be far behind the census, which then did not ask about it.
    if census.last || model.now.saturating_sub(open.link.time) > 4 * PATIENCE {
        narrator.waiting.give_up(id, (&mut narrator.outbox, &mut narrator.episodes));
    } else if !open.awaits_logout() {
        narrator.outbox.waive(open.place);
    }
}

/// The survivors of these episodes, in their order. Each is listed once, under the last terminal
/// that it belonged to.
pub fn find_survivors<'a>(
    model: &Model,
    episodes: impl Iterator<Item = &'a Episode>,
    time: Time,
) -> Vec<(Survivor, Rc<Close>)> {
    let (mut by_session, mut by_terminal) = (HashMap::default(), HashMap::<_, Vec<_>>::default());
    for episode in episodes {
        for close in episode.closes.values() {
            let shared = Rc::new(close.clone());
            if !model.processes.is_reused(&close.session.leader) {
                by_terminal.entry(close.session.tty.as_str()).or_default().push((episode.first, Rc::clone(&shared)));
            }
            by_session.insert(close.session.sid, (episode.first, shared));
        }
    }
    if by_session.is_empty() {
        return Vec::new();
    }
    let close_of = |entry: &Entry| {
        let mut ancestral = entry.lineage.iter().rev().filter_map(|past| by_session.get(&past.sid));
        let is_fresh = entry.sighting.as_ref().is_some_and(|seen| seen.time == time);
        let mut open = entry.open_terminals().iter().filter(|_| is_fresh);
        ancestral.find(|(_, close)| entry.descends_from_session_of(&close.session.leader)).or_else(|| {
            open.find_map(|open| by_terminal.get(open.name.as_str())?.iter().find(|(_, close)| close.is_of(open)))
        })
    };
    let living = model.processes.living().filter(|entry| entry.history().killer.is_none());
    let mut found: Vec<_> = living.filter_map(|entry| Some((entry, close_of(entry)?))).collect();
    found.sort_by_key(|(entry, (_, close))| (close.episode, entry.who.start, entry.who.pid));

    let pairs: Vec<(&Entry, &Close)> = found.iter().map(|&(entry, (_, close))| (entry, &**close)).collect();
    let cascade = Cascade::after(model, &pairs, time);
    let describe = |(entry, (first, close)): (&Entry, &(Time, Rc<Close>))| {
        let survival = survival::judge(model, entry, close, close.since.min(*first));
        let because = survival.hup.or(close.because.as_ref());
        let stopper = survival.stopped_at.and_then(|above| {
            let hup = above.history().last_hup.as_ref().map(|(link, _)| link);
            above.end.as_ref().filter(|end| end.because.is_some()).or(hup).or(above.end.as_ref())
        });
        let risks = cascade.outlook(entry).risks;
        let keep = remedies::for_risks(Job::of(model, &entry.who).as_ref(), &risks);
        let survivor = Survivor {
            time,
            episode: close.episode,
            process: entry.who.clone(),
            reason: survival.why.reason(),
            why: survival.why,
            stopped_at: survival.stopped_at.map(|above| above.who.clone()),
            because: because.and_then(|link| link.reported()),
            chain: stopper.or(because).cloned(),
            remedies: keep.into_iter().chain([remedies::end(model, entry)]).collect(),
            risks,
        };
        (survivor, Rc::clone(close))
    };
    found.into_iter().map(describe).collect()
}

fn tell_survivor(narrator: &mut Narrator, model: &mut Model, survivor: Survivor, close: Rc<Close>) {
    let (pid, episode, time) = (survivor.process.pid, survivor.episode, survivor.time);
    let Some(entry) = model.processes.get(pid) else { return };
    let dead_terminal =
        findings::dead_terminal_open(entry, |open| open.deleted || (close.hung_up && close.is_of(open)));
    let found = [findings::nohup_undone(model, entry), dead_terminal];
    if let Some(chronicle) = &mut narrator.chronicle {
        chronicle.note_survivor(model, entry, &survivor);
    }
    if let Some(trial) = &mut narrator.trial {
        trial.survivors.push(survivor.clone());
    }
    narrator.tell(Record::Survivor(survivor));
    narrator.findings(model, pid, found, Some(episode), time);
    if let Some(entry) = model.processes.get_mut(pid) {
        entry.close = Some(close);
        entry.history_mut().is_survivor = true;
    }
}

/// The survivors that the stories under way would have, if they ended now.
pub fn survivors_so_far(narrator: &Narrator, model: &Model) -> Vec<Survivor> {
    let found = find_survivors(model, narrator.episodes.all(), model.last_census.unwrap_or(model.now));
    found.into_iter().map(|(survivor, _)| survivor).collect()
}

/// Ends the stories that need no census, or cannot wait for one.
pub fn end_overdue(narrator: &mut Narrator) {
    while let Some(episode) = narrator.episodes.take_overdue() {
        end_without_census(narrator, episode);
    }
}

/// Gives up on what is still open, as when a recording was cut off before its last census.
pub fn end_all(narrator: &mut Narrator) {
    while narrator.waiting.give_up_oldest((&mut narrator.outbox, &mut narrator.episodes)) {}
    while let Some(episode) = narrator.episodes.take_oldest() {
        end_without_census(narrator, episode);
    }
}

fn end_without_census(narrator: &mut Narrator, episode: Episode) {
    if episode.is_held() {
        let own = narrator.waiting.all().filter(|(_, open)| open.link.episode.get() == Some(episode.id));
        for id in own.map(|(id, _)| id).collect::<Vec<_>>() {
            narrator.waiting.give_up(id, (&mut narrator.outbox, &mut narrator.episodes));
        }
    }
    let complete = episode.closes.is_empty();
    end(narrator, episode, complete);
}

fn end(narrator: &mut Narrator, episode: Episode, complete: bool) {
    narrator.tell(Record::Episode(EpisodeRecord {
        id: episode.id,
        time: episode.first,
        end: episode.last,
        sessions: episode.closes.into_values().map(|close| close.session).collect(),
        complete,
        sequel_of: episode.sequel_of,
    }));
}
