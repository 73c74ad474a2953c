//! What is decided when time has passed and /proc has been read: a story's end, and its survivors.

use std::rc::Rc;

use super::{Narrator, episode::Episode, survivors, trial};
use crate::{
    analysis::{
        EpisodeRecord, Record, SignalId, Survivor, findings,
        model::{Close, Model},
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

    let over = take_finished(narrator, census, horizon);
    let mut found = survivors::find(model, over.iter(), census.time).into_iter().peekable();
    for episode in over {
        while let Some((survivor, close)) = found.next_if(|(survivor, _)| survivor.episode == episode.id) {
            tell_survivor(narrator, model, survivor, close);
        }
        narrator.tell(Record::Episode(record_of(episode)));
    }
    if census.last {
        trial::conclude(narrator, model, census.time);
    }
}

/// Takes out the stories that this census ends.
fn take_finished(narrator: &mut Narrator, census: &Census, horizon: Time) -> Vec<Episode> {
    let mut finished = Vec::new();
    let mut too_long = Vec::new();
    for episode in narrator.episodes.all().filter(|episode| episode.due() <= horizon) {
        let was_asked = episode.closes.keys().all(|sid| census.sessions.binary_search(sid).is_ok());
        if was_asked && !episode.is_held() {
            finished.push(episode.id);
        } else if episode.quiet_at() > horizon {
            too_long.push(episode.id);
        }
    }
    for id in too_long {
        narrator.episodes.seal(id);
    }
    finished.into_iter().filter_map(|id| narrator.episodes.take(id)).collect()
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
        narrator.waiting.give_up(id, &mut narrator.outbox, &mut narrator.episodes);
    } else if !open.awaits_logout() {
        narrator.outbox.waive(open.place);
    }
}

fn tell_survivor(narrator: &mut Narrator, model: &mut Model, survivor: Survivor, close: Rc<Close>) {
    let Survivor { episode, time, .. } = survivor;
    let pid = survivor.process.pid;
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
        entry.activity_mut().is_survivor = true;
    }
}

/// The survivors that the stories under way would have, if they ended now.
pub fn survivors_so_far(narrator: &Narrator, model: &Model) -> Vec<Survivor> {
    let found = survivors::find(model, narrator.episodes.all(), model.last_census.unwrap_or(model.now));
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
    while narrator.waiting.give_up_oldest(&mut narrator.outbox, &mut narrator.episodes) {}
    while let Some(episode) = narrator.episodes.take_oldest() {
        end_without_census(narrator, episode);
    }
}

fn end_without_census(narrator: &mut Narrator, episode: Episode) {
    if episode.is_held() {
        let own = narrator.waiting.all().filter(|(_, open)| open.link.episode.get() == Some(episode.id));
        for id in own.map(|(id, _)| id).collect::<Vec<_>>() {
            narrator.waiting.give_up(id, &mut narrator.outbox, &mut narrator.episodes);
        }
    }
    // Only a census can find the survivors of a close.
    let complete = episode.closes.is_empty();
    narrator.tell(Record::Episode(EpisodeRecord { complete, ..record_of(episode) }));
}

fn record_of(episode: Episode) -> EpisodeRecord {
    // Pids wrap around, so their order would not put first the close that set off the others.
    let mut closes = Vec::from_iter(episode.closes.into_values());
    closes.sort_by_key(|close| close.since);
    EpisodeRecord {
        id: episode.id,
        time: episode.first,
        end: episode.last,
        sessions: closes.into_iter().map(|close| close.session).collect(),
        complete: true,
        sequel_of: episode.sequel_of,
    }
}
