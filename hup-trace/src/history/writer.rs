//! Keeps a history. Once it has begun, no failure stops it: what cannot be written becomes a gap.

use std::{collections::BTreeMap, fs::File, io, mem, path::Path};

use anyhow::{Context, Result};
use foldhash::HashMap;
use nix::sys::statvfs::fstatvfs;

use super::{
    answer::Answer,
    coverage::{Break, Span},
    folder::{self, Folder},
    share::Share,
    spans::SpanFile,
};
use crate::{
    analysis::answers::Topic,
    failure::tell,
    trace::{Moment, SECOND, Time},
};

/// How often, while anything happens, the span is brought up to date and folded deaths are written.
const TICK: Time = SECOND;
/// So many alike deaths in an hour get a line each. The rest get one for each tick.
const TOLD_SINGLY: u32 = 100;
const HOUR: Time = 3600 * SECOND;
const MAX_KINDS: usize = 10_000;
/// Losses closer together than this make one gap.
const ONE_GAP: Time = 60 * SECOND;
/// A disk with less free than this is still full.
const ROOM: u64 = 64 << 10;

/// A user, and the likeness of some of their deaths.
type DeathKind = (u32, String);

pub struct History {
    folder: Folder,
    _lock: Option<File>,
    host: String,
    size: u64,
    shares: BTreeMap<u32, Share>,
    /// `None` until the disk has had room for it.
    spans: Option<SpanFile>,
    span: Span,
    follows_loss: bool,
    last_tick: Moment,
    /// How many of each kind have been told singly, and since when.
    told: HashMap<DeathKind, u32>,
    told_since: Moment,
    folded: BTreeMap<DeathKind, Answer>,
}

impl History {
    /// `span` has the watcher's particulars, and begins when its trace did.
    pub fn open(path: &Path, size: u64, host: &str, span: Span) -> Result<Self> {
        Self::try_to_open(path, size, host, span)
            .with_context(|| format!("cannot keep a history in {}", path.display()))
    }

    fn try_to_open(path: &Path, size: u64, host: &str, span: Span) -> Result<Self> {
        let folder = Folder::open(path)?;
        let users = folder::users_in(&folder.path).unwrap_or_default();
        let mut history = Self {
            _lock: folder.lock()?,
            shares: users.into_iter().map(|uid| (uid, Share::find(&folder.path, uid))).collect(),
            folder,
            host: host.into(),
            size,
            spans: None,
            follows_loss: false,
            last_tick: span.from,
            told: HashMap::default(),
            told_since: span.from,
            folded: BTreeMap::new(),
            span,
        };
        match history.begin_span(history.span.from) {
            Err(error) if error.downcast_ref().is_some_and(folder::is_full) => history.fail(error, history.span.from),
            begun => begun?,
        }
        Ok(history)
    }

    pub fn boot(&self) -> &str {
        &self.span.boot
    }

    pub fn add(&mut self, mut answer: Answer) {
        if answer.label.topic != Topic::End {
            return self.write(&answer);
        }
        let likeness = (answer.label.uid, answer.label.likeness.clone());
        let told = self.told.entry(likeness.clone()).or_default();
        if *told < TOLD_SINGLY {
            *told += 1;
            return self.write(&answer);
        }
        if let Some(before) = self.folded.remove(&likeness) {
            answer.label.absorb(before.label);
        }
        if answer.label.has_room_for_more() {
            self.folded.insert(likeness, answer);
        } else {
            self.write(&answer);
        }
    }

    /// When [`History::flush`] is next needed, if nothing else happens.
    pub fn deadline(&self) -> Option<Moment> {
        if self.folded.is_empty() { None } else { Some(self.last_tick.plus(TICK)) }
    }

    /// All that happened until `reached` has been added.
    pub fn flush(&mut self, reached: Moment) {
        if reached.since(self.last_tick) < TICK {
            return;
        }
        self.last_tick = reached;
        self.write_folded();
        if reached.since(self.told_since) >= HOUR || self.told.len() > MAX_KINDS {
            self.told.clear();
            self.told_since = reached;
        }
        if !self.has_failed() {
            // The analysis holds a death back for a moment, so a crash now would lose the last ones.
            self.end_span(reached.minus(TICK), Break::Untold);
        } else if self.has_room() && self.begin_span(reached).is_ok() {
            tell("the history is being kept again");
        }
    }

    pub fn note_loss(&mut self, from: Moment, until: Moment) {
        if self.follows_loss && !self.has_failed() && from.since(self.span.from) < ONE_GAP {
            self.span.from = until;
            return self.end_span(until, Break::Untold);
        }
        self.interrupt(from, until.max(from.plus(1)), Break::EventsLost);
    }

    pub fn note_clock_step(&mut self, by_old_clock: Moment, by_new_clock: Moment) {
        self.write_folded();
        self.last_tick = by_new_clock;
        self.told_since = by_new_clock;
        self.interrupt(by_old_clock, by_new_clock, Break::ClockStepped);
    }

    pub fn close(mut self, reached: Moment) {
        self.write_folded();
        if !self.has_failed() {
            self.end_span(reached, Break::Stopped);
        }
    }

    fn write_folded(&mut self) {
        for answer in mem::take(&mut self.folded).into_values() {
            self.write(&answer);
        }
    }

    fn write(&mut self, answer: &Answer) {
        let label = &answer.label;
        let written = self.make_room().and_then(|()| {
            let share = self.shares.entry(label.uid).or_insert_with(|| Share::find(&self.folder.path, label.uid));
            share.append(answer)
        });
        if let Err(error) = written {
            self.fail(error, label.first.unwrap_or(label.time).minus(1));
        }
    }

    /// Only the largest share is ever thinned out, so nobody's noise costs anyone who has less.
    fn make_room(&mut self) -> Result<()> {
        loop {
            let spans = self.spans.as_ref().map_or(0, SpanFile::size);
            let total = spans + self.shares.values().map(|share| share.bytes).sum::<u64>();
            let has_failed = self.has_failed();
            let Some(largest) = self.shares.values_mut().max_by_key(|share| share.bytes) else { return Ok(()) };
            let before = largest.bytes;
            // The last eighth is for the new file, while the old one is still there.
            if before <= self.size / 4 && total <= self.size / 8 * 7 {
                return Ok(());
            }
            if has_failed {
                return Err(io::Error::from_raw_os_error(libc::ENOSPC).into());
            }
            largest.thin_out()?;
            if largest.bytes >= before {
                return Ok(());
            }
        }
    }

    fn has_failed(&self) -> bool {
        self.span.ended_by == Break::WriteFailed
    }

    fn has_room(&self) -> bool {
        let free = fstatvfs(&self.folder.handle).map(|disk| disk.blocks_free().saturating_mul(disk.fragment_size()));
        free.is_ok_and(|free| free >= ROOM)
    }

    fn fail(&mut self, error: anyhow::Error, since: Moment) {
        if !self.has_failed() {
            tell(format_args!("warning: cannot write the history: {error:#}; it goes on as soon as it can"));
            self.end_span(since, Break::WriteFailed);
        }
    }

    fn interrupt(&mut self, from: Moment, until: Moment, reason: Break) {
        if self.has_failed() {
            return;
        }
        self.end_span(from, reason);
        if let Err(error) = self.begin_span(until) {
            self.fail(error, until);
        }
        self.follows_loss = reason == Break::EventsLost;
    }

    fn begin_span(&mut self, from: Moment) -> Result<()> {
        let spans = match &mut self.spans {
            Some(spans) => spans,
            None => self.spans.insert(SpanFile::open(&self.folder.path, &self.host, from, self.size / 32)?),
        };
        let number = spans.last_number.saturating_add(1);
        let span = Span { number, from, until: from, ended_by: Break::Untold, ..self.span.clone() };
        spans.write(&span)?;
        self.span = span;
        self.follows_loss = false;
        Ok(())
    }

    fn end_span(&mut self, until: Moment, reason: Break) {
        self.span.until = until.max(self.span.from);
        self.span.ended_by = reason;
        if let Some(spans) = &mut self.spans {
            // The line that stays says that the span ended earlier, which is safe.
            let _ = spans.write(&self.span);
        }
    }
}
