//! `--since` and `--until`: a story is told whole if any of it lies between them, and otherwise not at all.

use foldhash::{HashMap, HashSet};

use crate::{
    analysis::{EpisodeId, Record},
    trace::{Header, Moment},
};

#[derive(Default)]
pub struct PeriodFilter {
    since: Moment,
    until: Moment,
    /// When time 0 was.
    start: Moment,
    /// The stories that are under way, and so far outside the period.
    held: HashMap<EpisodeId, Vec<Record>>,
    told: HashSet<EpisodeId>,
    /// The scene, until something in it is told.
    scene: Option<Record>,
}

impl PeriodFilter {
    pub fn new((since, until): (Moment, Moment), header: &Header) -> Self {
        Self { since, until, start: Moment(header.start), ..Self::default() }
    }

    /// Adds to `told` what this record lets out.
    pub fn pass(&mut self, record: Record, told: &mut Vec<Record>) {
        if let Record::Clock(step) = record {
            self.start = Moment(step.start);
            return told.push(record);
        }
        if self.since <= self.start && self.until == Moment::FOR_EVER && self.held.is_empty() {
            return told.push(record);
        }
        let instant = |time| Some((time, time));
        let (episode, span) = match &record {
            Record::Scene(_) => return self.scene = Some(record),
            Record::Episode(episode) => (Some(episode.id), Some((episode.time, episode.end))),
            Record::Signal(signal) => (record.episode(), instant(signal.time)),
            Record::Exit(exit) => (record.episode(), instant(exit.time)),
            Record::Finding(finding) if record.episode().is_none() => (None, instant(finding.time)),
            Record::Repeats(repeats) => (None, Some((repeats.since, repeats.time))),
            Record::Lost(lost) => (None, instant(lost.time)),
            _ => (record.episode(), None),
        };
        let ends_story = matches!(record, Record::Episode(_));
        let belongs = episode.map_or(span.is_none() && self.scene.is_none(), |id| self.told.contains(&id));
        let overlaps = |(first, last)| self.start.plus(last) >= self.since && self.start.plus(first) <= self.until;
        if belongs || span.is_some_and(overlaps) {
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
