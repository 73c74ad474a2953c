//! `--since`: a story is told whole if any of it is late enough, and otherwise not at all.

use foldhash::{HashMap, HashSet};

use crate::{
    analysis::{EpisodeId, Record},
    trace::{Header, Moment},
};

#[derive(Default)]
pub struct SinceFilter {
    since: Moment,
    /// When time 0 was.
    start: Moment,
    /// The stories that are under way, and so far too early.
    held: HashMap<EpisodeId, Vec<Record>>,
    told: HashSet<EpisodeId>,
    /// The scene, until something in it is told.
    scene: Option<Record>,
}

impl SinceFilter {
    pub fn new(since: Moment, header: &Header) -> Self {
        Self { since, start: Moment(header.start), ..Self::default() }
    }

    /// Adds to `told` what this record lets out.
    pub fn pass(&mut self, record: Record, told: &mut Vec<Record>) {
        if let Record::Clock(step) = record {
            self.start = Moment(step.start);
            return told.push(record);
        }
        if self.since <= self.start && self.held.is_empty() {
            return told.push(record);
        }
        let (episode, time) = match &record {
            Record::Scene(_) => return self.scene = Some(record),
            Record::Episode(episode) => (Some(episode.id), Some(episode.end)),
            Record::Signal(signal) => (record.episode(), Some(signal.time)),
            Record::Exit(exit) => (record.episode(), Some(exit.time)),
            Record::Finding(finding) if record.episode().is_none() => (None, Some(finding.time)),
            Record::Repeats(repeats) => (None, Some(repeats.time)),
            Record::Lost(lost) => (None, Some(lost.time)),
            _ => (record.episode(), None),
        };
        let ends_story = matches!(record, Record::Episode(_));
        let belongs = episode.map_or(time.is_none() && self.scene.is_none(), |id| self.told.contains(&id));
        if belongs || time.is_some_and(|time| self.start.plus(time) >= self.since) {
            told.extend(self.scene.take());
            told.extend(episode.and_then(|id| self.held.remove(&id)).unwrap_or_default());
            told.push(record);
            self.told.extend(episode);
        } else if let Some(id) = episode {
            self.held.entry(id).or_default().push(record);
        }
        if ends_story && let Some(id) = episode {
            self.held.remove(&id);
            self.told.remove(&id);
        }
    }
}
