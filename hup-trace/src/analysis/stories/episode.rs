//! Groups what one close sets off into one story.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use crate::{
    analysis::{
        EpisodeId,
        model::{Close, Entry, Step},
        windows::QUIET,
    },
    trace::{Header, Pid, SECOND, Time},
};

/// A story that never goes quiet is told in parts, of at most this age and this many records.
struct Bounds {
    age: Time,
    records: usize,
}

const PLAIN_BOUNDS: Bounds = Bounds { age: SECOND, records: 1024 };
const CLOSE_BOUNDS: Bounds = Bounds { age: 10 * SECOND, records: 60_000 };
/// Over all open episodes, whose records the text report holds until they end.
const MAX_RECORDS: usize = 80_000;
const MAX_EPISODES: usize = 8192;

/// A site whose next record joins a story.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Site {
    Session(Pid),
    /// The cgroup of a unit that systemd is stopping.
    Unit(u64),
}

pub struct Episode {
    pub id: EpisodeId,
    pub first: Time,
    pub last: Time,
    pub closes: BTreeMap<Pid, Close>,
    pub sequel_of: Option<EpisodeId>,
    sites: Vec<Site>,
    /// It is over after this long with no news.
    patience: Time,
    records: usize,
    /// How many of its signals are still open.
    held: usize,
    /// It takes no more records.
    sealed: bool,
}

impl Episode {
    fn bounds(&self) -> Bounds {
        if self.closes.is_empty() { PLAIN_BOUNDS } else { CLOSE_BOUNDS }
    }

    pub fn due(&self) -> Time {
        if self.sealed {
            return self.last;
        }
        // A staged run lasts until its last census.
        if self.patience == Time::MAX {
            return Time::MAX;
        }
        self.quiet_at().min(self.first.saturating_add(self.bounds().age))
    }

    pub fn quiet_at(&self) -> Time {
        self.last.saturating_add(self.patience)
    }

    pub fn is_held(&self) -> bool {
        self.held > 0
    }
}

#[derive(Default)]
pub struct Episodes {
    open: BTreeMap<EpisodeId, Episode>,
    by_site: HashMap<Site, EpisodeId>,
    /// Sealed episodes that have nothing to wait for.
    finished: VecDeque<EpisodeId>,
    /// A staged run is one story.
    staged: bool,
    last_id: EpisodeId,
    records: usize,
}

impl Episodes {
    pub fn new(header: &Header) -> Self {
        Self { staged: header.staged, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn is_open(&self, id: EpisodeId) -> bool {
        self.open.get(&id).is_some_and(|episode| !episode.sealed)
    }

    pub fn all(&self) -> impl Iterator<Item = &Episode> {
        self.open.values()
    }

    /// Finds or starts the episode for a step. `nested_in` is the session of a process that closed
    /// a terminal, perhaps because its own has gone.
    pub fn join(&mut self, step: &Step, nested_in: Option<Pid>) -> EpisodeId {
        let sid = step.subject().sid;
        let cgroup = step.subject().process.cgroup;
        let of = |site: Site| self.by_site.get(&site).copied();
        let closing = |sid: Pid| of(Site::Session(sid)).filter(|id| self.open[id].closes.contains_key(&sid));
        // A server that dies holding many terminals leaves a story for each.
        let is_hangup = step.sent().is_some_and(|sent| sent.how.is_some());
        let is_own_story =
            is_hangup && step.because.as_ref().is_some_and(|it| it.reported().is_none() && !it.leads_to_close());
        let candidates = [
            if self.staged { Some(self.last_id) } else { None },
            closing(sid),
            if is_own_story { None } else { step.story() },
            nested_in.and_then(closing),
            of(Site::Unit(cgroup)),
            of(Site::Session(sid)),
        ];
        let id = candidates.into_iter().flatten().find(|&id| self.is_open(id));
        let id = id.unwrap_or_else(|| self.start(step.time));
        self.claim(id, Site::Session(sid));
        if let Some(stop) = step.unit_stop() {
            self.claim(id, Site::Unit(stop.target.process.cgroup));
        }
        self.add_to(id, step.time)
    }

    /// Makes the next record about this session join the episode, unless it has one under way.
    pub fn expect_session(&mut self, id: EpisodeId, sid: Pid) {
        if !self.by_site.contains_key(&Site::Session(sid)) {
            self.claim(id, Site::Session(sid));
        }
    }

    fn claim(&mut self, id: EpisodeId, site: Site) {
        if self.by_site.insert(site, id) != Some(id)
            && let Some(episode) = self.open.get_mut(&id)
        {
            episode.sites.push(site);
        }
    }

    fn start(&mut self, time: Time) -> EpisodeId {
        self.last_id += 1;
        let episode = Episode {
            id: self.last_id,
            first: time,
            last: time,
            closes: BTreeMap::new(),
            sequel_of: None,
            sites: Vec::new(),
            patience: if self.staged { Time::MAX } else { QUIET },
            records: 0,
            held: 0,
            sealed: false,
        };
        self.open.insert(episode.id, episode);
        self.last_id
    }

    pub fn note_sequel(&mut self, id: EpisodeId, earlier: EpisodeId) {
        if id != earlier
            && let Some(episode) = self.open.get_mut(&id)
        {
            episode.sequel_of.get_or_insert(earlier);
        }
    }

    /// Counts one more record.
    pub fn add_to(&mut self, id: EpisodeId, time: Time) -> EpisodeId {
        self.prolong(id, time);
        if let Some(episode) = self.open.get_mut(&id) {
            episode.records += 1;
            self.records += 1;
            let limit = if self.staged { CLOSE_BOUNDS.records } else { episode.bounds().records };
            if episode.records >= limit {
                self.seal(id);
            }
        }
        id
    }

    pub fn prolong(&mut self, id: EpisodeId, time: Time) {
        if let Some(episode) = self.open.get_mut(&id) {
            episode.last = episode.last.max(time);
        }
    }

    /// The close under way of a session that this process is in, or came from.
    pub fn closing_over(&self, entry: &Entry, time: Time) -> Option<&Close> {
        entry.lineage.iter().rev().find_map(|past| {
            let episode = self.open.get(self.by_site.get(&Site::Session(past.sid))?)?;
            let close = episode.closes.get(&past.sid)?;
            let is_under_way = time <= episode.due() && !episode.sealed;
            if is_under_way && entry.descends_from_session_of(&close.session.leader) { Some(close) } else { None }
        })
    }

    /// The episode then waits at least `patience` for what follows.
    pub fn add_close(&mut self, close: Close, patience: Time) {
        let id = close.episode;
        let sid = close.session.sid;
        let Some(episode) = self.open.get_mut(&id) else { return };
        episode.patience = episode.patience.max(patience);
        match episode.closes.get_mut(&sid) {
            Some(known) => known.merge(close),
            None => _ = episode.closes.insert(sid, close),
        }
        self.claim(id, Site::Session(sid));
    }

    pub fn hold(&mut self, id: EpisodeId) {
        if let Some(episode) = self.open.get_mut(&id) {
            episode.held += 1;
        }
    }

    pub fn release(&mut self, id: EpisodeId) {
        if let Some(episode) = self.open.get_mut(&id) {
            episode.held -= 1;
            if episode.sealed && episode.held == 0 {
                self.finished.push_back(id);
            }
        }
    }

    pub fn seal(&mut self, id: EpisodeId) {
        if let Some(episode) = self.open.get_mut(&id).filter(|episode| !episode.sealed) {
            episode.sealed = true;
            self.finished.push_back(id);
        }
    }

    pub fn take(&mut self, id: EpisodeId) -> Option<Episode> {
        let episode = self.open.remove(&id)?;
        self.records -= episode.records;
        for site in &episode.sites {
            if self.by_site.get(site) == Some(&id) {
                self.by_site.remove(site);
            }
        }
        Some(episode)
    }

    pub fn take_oldest(&mut self) -> Option<Episode> {
        self.take(*self.open.keys().next()?)
    }

    /// An episode that needs no census to end, or cannot wait for one.
    pub fn take_overdue(&mut self) -> Option<Episode> {
        while let Some(id) = self.finished.pop_front() {
            if self.open.get(&id).is_some_and(|episode| !episode.is_held() && episode.closes.is_empty()) {
                return self.take(id);
            }
        }
        if self.records <= MAX_RECORDS && self.open.len() <= MAX_EPISODES {
            return None;
        }
        // A flood of plain signals must not cut a hangup's story short.
        let plain = self.all().find(|episode| episode.closes.is_empty()).map(|episode| episode.id);
        plain.and_then(|id| self.take(id)).or_else(|| self.take_oldest())
    }
}
