//! Groups what one close sets off into one story.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use super::{
    CloseKind, ClosedSession, EpisodeId, QUIET, SignalId,
    table::{Entry, Link},
};
use crate::trace::{Pid, SECOND, Terminal, Time};

/// A story that never goes quiet is told in parts, of at most this age and this many records.
const PLAIN_LIMITS: (Time, usize) = (SECOND, 1024);
const CLOSE_LIMITS: (Time, usize) = (10 * SECOND, 60_000);
/// Over all open episodes, whose records the text report holds until they end.
const MAX_RECORDS: usize = 80_000;
const MAX_EPISODES: usize = 8192;

/// A session's loss of its terminal.
pub struct Close {
    pub session: ClosedSession,
    pub devpts: Option<u64>,
    /// The terminal itself is dead, where a leader's exit leaves a pty usable.
    pub hung_up: bool,
    /// Its device file is gone, so one that exists under its name belongs to a newer pty.
    pub master_closed: bool,
    /// When the session's trouble began.
    pub since: Time,
    pub because: Option<SignalId>,
}

impl Close {
    pub fn new(kind: CloseKind, leader: &Entry, terminal: Option<&Terminal>, time: Time) -> Self {
        let hangup = leader.history().hangup.as_ref().map(|hangup| hangup.link);
        let first_hup = hangup.or(leader.history().reason_to_exit(time));
        let is_line = leader.who.has_terminal() && !leader.who.tty.starts_with("pts/");
        Self {
            session: ClosedSession {
                sid: leader.who.sid,
                tty: leader.who.tty.clone(),
                ended_by: kind,
                foreground: terminal.map(|terminal| terminal.foreground).filter(|&group| group != 0),
                leader: leader.who.clone(),
            },
            devpts: terminal.map(|terminal| terminal.devpts),
            hung_up: hangup.is_some() || (is_line && kind == CloseKind::LeaderExit),
            master_closed: terminal.is_some_and(|terminal| terminal.master_closed),
            since: hangup.map_or(time, |hangup| hangup.time),
            because: first_hup.map(|link| link.id),
        }
    }
}

pub struct Episode {
    pub id: EpisodeId,
    pub first: Time,
    pub last: Time,
    pub closes: BTreeMap<Pid, Close>,
    /// The sessions whose next signal joins it.
    sessions: Vec<Pid>,
    records: usize,
    /// How many of its signals are still open.
    held: usize,
    /// It takes no more records.
    sealed: bool,
}

impl Episode {
    fn limits(&self) -> (Time, usize) {
        if self.closes.is_empty() { PLAIN_LIMITS } else { CLOSE_LIMITS }
    }

    pub fn due(&self) -> Time {
        match self.sealed {
            true => self.last,
            false => self.last.saturating_add(QUIET).min(self.first.saturating_add(self.limits().0)),
        }
    }

    pub fn is_held(&self) -> bool {
        self.held > 0
    }
}

pub struct Episodes {
    open: BTreeMap<EpisodeId, Episode>,
    by_session: HashMap<Pid, EpisodeId>,
    /// Sealed episodes that have nothing to wait for.
    finished: VecDeque<EpisodeId>,
    /// A staged run is one story.
    staged: bool,
    last_id: EpisodeId,
    records: usize,
}

impl Episodes {
    pub fn new(staged: bool) -> Self {
        let (open, by_session, finished) = Default::default();
        Self { open, by_session, finished, staged, last_id: 0, records: 0 }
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

    /// Finds or starts the episode for a record about session `sid`. `nested_in` is the session
    /// of a process that closed a terminal, perhaps because its own has gone.
    pub fn join(&mut self, because: Option<Link>, nested_in: Option<Pid>, sid: Pid, time: Time) -> EpisodeId {
        let of_session = |sid: Pid| self.by_session.get(&sid).copied();
        let closing = |sid: Pid| of_session(sid).filter(|id| self.open[id].closes.contains_key(&sid));
        let candidates = [
            self.staged.then_some(self.last_id),
            closing(sid),
            because.map(|link| link.episode),
            nested_in.and_then(closing),
            of_session(sid),
        ];
        let id = candidates.into_iter().flatten().find(|&id| self.is_open(id));
        let id = id.unwrap_or_else(|| self.start(time));
        if self.by_session.insert(sid, id) != Some(id)
            && let Some(episode) = self.open.get_mut(&id)
        {
            episode.sessions.push(sid);
        }
        self.add_to(id, time)
    }

    fn start(&mut self, time: Time) -> EpisodeId {
        self.last_id += 1;
        let (id, closes, sessions) = (self.last_id, BTreeMap::new(), Vec::new());
        let episode = Episode { id, first: time, last: time, closes, sessions, records: 0, held: 0, sealed: false };
        self.open.insert(id, episode);
        id
    }

    /// Counts one more record.
    pub fn add_to(&mut self, id: EpisodeId, time: Time) -> EpisodeId {
        self.prolong(id, time);
        if let Some(episode) = self.open.get_mut(&id) {
            (episode.records, self.records) = (episode.records + 1, self.records + 1);
            let limit = if self.staged { CLOSE_LIMITS.1 } else { episode.limits().1 };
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

    /// The episode in which a session that this process is in, or came from, is closing.
    ///
    /// A survivor's later children are no part of it, or a busy loop would keep the story open.
    pub fn closing_over(&self, entry: &Entry, time: Time) -> Option<EpisodeId> {
        entry.lineage.iter().rev().find_map(|past| {
            let episode = self.open.get(self.by_session.get(&past.sid)?)?;
            let close = episode.closes.get(&past.sid)?;
            let took_part = entry.born <= close.since && time <= episode.due();
            (took_part && !episode.sealed && entry.descends_from_session_of(&close.session.leader))
                .then_some(episode.id)
        })
    }

    pub fn add_close(&mut self, id: EpisodeId, close: Close) {
        let Some(episode) = self.open.get_mut(&id) else { return };
        let (foreground, because) = (close.session.foreground, close.because);
        let known = episode.closes.entry(close.session.sid).or_insert(close);
        known.session.foreground = known.session.foreground.or(foreground);
        known.because = known.because.or(because);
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
        for sid in &episode.sessions {
            if self.by_session.get(sid) == Some(&id) {
                self.by_session.remove(sid);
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
