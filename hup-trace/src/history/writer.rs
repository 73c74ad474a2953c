//! Keeps a history. What cannot be written becomes a gap, and what is done to its files is mended.

use std::{collections::BTreeMap, io, path::Path};

use anyhow::{Context, Result};

use super::{
    answer::Answer,
    coverage::{Break, Span},
    folder::{self, Folder},
    ledger::Ledger,
    runs::Runs,
    share::Share,
};
use crate::{
    failure::tell,
    trace::{MILLISECOND, Moment, SECOND, Time},
};

/// While anything happens, the ledger is brought up to date this often. `why` waits for that.
const TICK: Time = 50 * MILLISECOND;
/// While nothing happens, it is this often. Each user's files are checked then as well.
const HEARTBEAT: Time = 60 * SECOND;
/// The analysis holds a death back for a moment, so a crash would lose those of this last stretch.
const HELD_BACK: Time = SECOND;
/// A write that has failed is tried again this often, at most.
const RETRY: Time = SECOND;
/// Losses closer together than this make one gap.
const ONE_GAP: Time = 60 * SECOND;

pub struct History {
    folder: Folder,
    size: u64,
    ledger: Ledger,
    shares: BTreeMap<u32, Share>,
    runs: Runs,
    span: Span,
    follows_loss: bool,
    /// The latest time that has been heard of.
    now: Moment,
    last_tick: Moment,
    last_check: Moment,
    last_retry: Moment,
    /// Something has happened since the last tick.
    is_stale: bool,
}

impl History {
    /// `span` has the watcher's particulars, and begins when its trace did.
    pub fn open(path: &Path, size: u64, host: &str, span: Span) -> Result<Self> {
        Self::try_to_open(path, size, host, span)
            .with_context(|| format!("cannot keep a history in {}", path.display()))
    }

    fn try_to_open(path: &Path, size: u64, host: &str, span: Span) -> Result<Self> {
        let now = span.from;
        let folder = Folder::open(path)?;
        let ledger = Ledger::read(&folder.path, host, now, size / 32)?;
        let mut seals: BTreeMap<_, _> = ledger.seals().iter().map(|seal| (seal.uid, Some(*seal))).collect();
        for uid in folder::users_in(&folder.path).unwrap_or_default() {
            seals.entry(uid).or_default();
        }
        let mut history = Self {
            shares: seals.into_iter().map(|(uid, seal)| (uid, Share::find(&folder, uid, seal))).collect(),
            folder,
            size,
            ledger,
            runs: Runs::default(),
            span,
            follows_loss: false,
            now,
            last_tick: now,
            last_check: now,
            last_retry: now,
            is_stale: false,
        };
        // Files of format 1 get their seals here. The others are checked when they are first written to.
        history.tend(Share::is_unsealed, Share::mend);
        match history.ledger.restore(&history.folder.path).and_then(|()| history.begin_span(now)) {
            Err(error) if folder::is_full(&error) => history.fail(error.into(), now),
            begun => begun?,
        }
        Ok(history)
    }

    pub fn boot(&self) -> &str {
        &self.span.boot
    }

    /// It fails only if the history cannot be kept here any more.
    pub fn add(&mut self, answer: Answer) -> Result<()> {
        self.now = self.now.max(answer.label.time);
        for answer in self.runs.add(answer) {
            // No reader would find an answer in a folder that has been moved away.
            if !self.folder.is_in_place() {
                self.keep_in_place()?;
            }
            self.write(&answer);
        }
        Ok(())
    }

    /// When [`History::flush`] is next needed, if nothing else happens.
    pub fn deadline(&self) -> Moment {
        let next_tick = self.last_tick.plus(TICK);
        if self.is_stale {
            return next_tick;
        }
        let heartbeat = self.last_tick.plus(HEARTBEAT);
        self.runs.next_due().map_or(heartbeat, |due| due.clamp(next_tick, heartbeat))
    }

    /// All that happened until `reached` has been added. It fails only if the history cannot be kept here any more.
    pub fn flush(&mut self, reached: Moment) -> Result<()> {
        self.now = self.now.max(reached);
        self.is_stale = reached.since(self.last_tick) < TICK;
        if self.is_stale {
            return Ok(());
        }
        self.last_tick = reached;
        self.keep_in_place()?;
        for count in self.runs.take_due(reached) {
            self.write(&count);
        }
        if reached.since(self.last_check) >= HEARTBEAT {
            self.last_check = reached;
            self.tend(|share| share.unwritten.is_none(), Share::check_again);
        }
        if reached.since(self.last_retry) >= RETRY {
            self.last_retry = reached;
            self.retry(reached);
        }
        if !self.has_failed() {
            self.span.worked = Some(reached);
            let until = reached.minus(HELD_BACK);
            self.end_span(self.runs.oldest().map_or(until, |oldest| until.min(oldest.minus(1))), Break::Untold);
        }
        Ok(())
    }

    /// The folder or the ledger may have been deleted, moved or replaced.
    fn keep_in_place(&mut self) -> Result<()> {
        if self.folder.is_in_place() && (self.ledger.is_in_place(&self.folder.path) || self.has_failed()) {
            return Ok(());
        }
        let name = self.folder.name.display().to_string();
        if !self.folder.is_in_place() {
            self.folder.open_again().with_context(|| format!("cannot go on keeping a history in {name}"))?;
        }
        tell(format_args!("warning: {name}/{} was removed or changed, and is written anew", folder::LEDGER));
        self.tend(|_| true, Share::mend);
        if let Err(error) = self.ledger.restore(&self.folder.path) {
            self.fail(error.into(), self.span.until);
        }
        Ok(())
    }

    fn retry(&mut self, now: Moment) {
        self.tend(|share| share.unwritten.is_some(), Share::mend);
        if !self.has_failed() {
            return;
        }
        // The ledger may not have been able to say why the span ended.
        let _ = self.ledger.write_span(&self.span);
        if !self.folder.has_room() {
            return;
        }
        if self.ledger.restore(&self.folder.path).and_then(|()| self.begin_span(now)).is_ok() {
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
        self.interrupt(by_old_clock, by_new_clock, Break::ClockStepped);
        self.runs = Runs::default();
        self.now = by_new_clock;
        self.last_tick = by_new_clock;
        self.last_check = by_new_clock;
        self.last_retry = by_new_clock;
    }

    pub fn close(mut self, reached: Moment) {
        self.now = self.now.max(reached);
        if let Err(error) = self.keep_in_place() {
            return tell(format_args!("warning: {error:#}"));
        }
        self.write_counts();
        self.retry(reached);
        if !self.has_failed() {
            self.end_span(reached, Break::Stopped);
        }
    }

    fn write_counts(&mut self) {
        for count in self.runs.take_due(Moment::FOR_EVER) {
            self.write(&count);
        }
    }

    fn write(&mut self, answer: &Answer) {
        let uid = answer.label.uid;
        let since = answer.label.began().minus(1);
        if !self.make_room() {
            return self.fail(io::Error::from_raw_os_error(libc::ENOSPC).into(), since);
        }
        let share = self.shares.entry(uid).or_insert_with(|| Share::find(&self.folder, uid, None));
        if let Some(unwritten) = &mut share.unwritten {
            *unwritten = since.min(*unwritten);
        } else if let Err(error) = share.append(&self.folder, answer, self.now) {
            self.fail_for(uid, error, since);
        }
    }

    /// Only the largest share is ever thinned out, so nobody's noise costs anyone who has less.
    fn make_room(&mut self) -> bool {
        loop {
            let total = self.ledger.size() + self.shares.values().map(|share| share.bytes).sum::<u64>();
            let has_failed = self.has_failed();
            let writable = self.shares.iter_mut().filter(|(_, share)| share.unwritten.is_none());
            let Some((&uid, largest)) = writable.max_by_key(|(_, share)| share.bytes) else { return true };
            let before = largest.bytes;
            // The last eighth is for the new file, while the old one is still there.
            if before <= self.size / 4 && total <= self.size / 8 * 7 {
                return true;
            }
            if has_failed {
                return false;
            }
            match largest.thin_out(&self.folder, self.now) {
                Ok(()) if largest.bytes >= before => return true,
                Ok(()) => {}
                Err(error) => self.fail_for(uid, error, self.now),
            }
        }
    }

    fn tend(&mut self, is_due: fn(&Share) -> bool, work: fn(&mut Share, &Folder, Moment) -> Result<()>) {
        let due: Vec<u32> = self.shares.iter().filter(|(_, share)| is_due(share)).map(|(&uid, _)| uid).collect();
        for uid in due {
            let share = self.shares.get_mut(&uid).expect("it was just found");
            if let Err(error) = work(share, &self.folder, self.now) {
                self.fail_for(uid, error, self.now);
            }
        }
    }

    fn has_failed(&self) -> bool {
        self.span.ended_by == Break::WriteFailed
    }

    /// A full disk is everyone's trouble. Any other is this user's alone.
    fn fail_for(&mut self, uid: u32, error: anyhow::Error, since: Moment) {
        let Some(share) = self.shares.get_mut(&uid) else { return };
        share.measure(&self.folder);
        if share.unwritten.is_some() {
            return;
        }
        if error.downcast_ref().is_some_and(folder::is_full) {
            return self.fail(error, since);
        }
        share.unwritten = Some(since);
        tell(format_args!("warning: cannot write {error:#}; user {uid}'s history goes on as soon as it can"));
    }

    fn fail(&mut self, error: anyhow::Error, since: Moment) {
        if self.has_failed() && since >= self.span.until {
            return;
        }
        if !self.has_failed() {
            tell(format_args!("warning: cannot write the history: {error:#}; it goes on as soon as it can"));
        }
        self.span.until = since.max(self.span.from);
        self.span.ended_by = Break::WriteFailed;
        // If this fails too, the line that stays says that the span ended earlier, which is safe.
        let _ = self.write_seals().and_then(|()| self.ledger.write_span(&self.span));
    }

    fn interrupt(&mut self, from: Moment, until: Moment, reason: Break) {
        self.write_counts();
        if self.has_failed() {
            return;
        }
        self.end_span(from, reason);
        if let Err(error) = self.begin_span(until) {
            self.fail(error.into(), from);
        }
        self.follows_loss = reason == Break::EventsLost;
    }

    fn begin_span(&mut self, from: Moment) -> io::Result<()> {
        let number = self.ledger.next_number();
        let span = Span { number, from, until: from, worked: Some(from), ended_by: Break::Untold, ..self.span.clone() };
        self.write_seals()?;
        self.ledger.write_span(&span)?;
        self.span = span;
        self.follows_loss = false;
        Ok(())
    }

    /// The seals go first, so that the ledger never claims a time whose answers could go unmissed.
    fn end_span(&mut self, until: Moment, ended_by: Break) {
        let span = Span { until: until.max(self.span.from), ended_by, ..self.span.clone() };
        match self.write_seals().and_then(|()| self.ledger.write_span(&span)) {
            Ok(()) => self.span = span,
            Err(error) => self.fail(anyhow::Error::from(error).context(folder::LEDGER), self.span.until),
        }
    }

    fn write_seals(&mut self) -> io::Result<()> {
        self.shares.values().filter_map(Share::seal).try_for_each(|seal| self.ledger.write_seal(seal))
    }
}
