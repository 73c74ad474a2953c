//! The report of `watch`, whose reader may stall or go away.

use std::{io, mem};

use anyhow::{Context, Result};
use foldhash::HashSet;

use crate::{
    analysis::{EpisodeId, Lost, Record},
    failure::tell,
    report::{Report, Spool},
    trace::Time,
};

pub struct Outlet {
    /// `None` once there is nobody to read it.
    report: Option<Box<dyn Report>>,
    pub spool: &'static Spool,
    /// Whether records are dropped while the spool is full. If not, the caller waits for room.
    pub may_drop: bool,
    dropped: u64,
    /// The stories that the report has begun, and must be told the end of.
    begun: HashSet<EpisodeId>,
}

impl Outlet {
    pub fn new(report: Box<dyn Report>, spool: &'static Spool) -> Self {
        Self { report: Some(report), spool, may_drop: false, dropped: 0, begun: HashSet::default() }
    }

    pub fn has_reader(&self) -> bool {
        self.report.is_some()
    }

    pub fn lose_reader(&mut self) {
        self.report = None;
    }

    pub fn must_wait(&self) -> bool {
        !self.may_drop && self.spool.is_full()
    }

    pub fn show(&mut self, record: Record) -> Result<()> {
        let is_needed = match &record {
            Record::Episode(episode) => self.begun.remove(&episode.id),
            Record::Clock(_) => true,
            _ => false,
        };
        if !is_needed && self.may_drop && self.spool.is_full() {
            self.dropped += 1;
            return Ok(());
        }
        self.begun.extend(record.episode());
        self.write(|report| report.record(record))
    }

    pub fn flush(&mut self, now: Time) -> Result<()> {
        if !self.spool.is_full() {
            self.count_dropped(now)?;
            self.write(|report| report.pass_time(now))?;
        }
        self.write(|report| report.flush())
    }

    pub fn finish(&mut self, now: Time) -> Result<()> {
        self.count_dropped(now)?;
        self.write(|report| report.finish())
    }

    fn count_dropped(&mut self, time: Time) -> Result<()> {
        let count = mem::take(&mut self.dropped);
        if count == 0 {
            return Ok(());
        }
        tell(format_args!("warning: the report's reader fell behind, so {count} records were left out of it"));
        self.write(|report| report.record(Record::Lost(Lost { time, count, flood: false })))
    }

    fn write(&mut self, write: impl FnOnce(&mut Box<dyn Report>) -> io::Result<()>) -> Result<()> {
        let Some(Err(error)) = self.report.as_mut().map(write) else { return Ok(()) };
        self.lose_reader();
        // A terminal that has hung up fails with EIO.
        if error.kind() == io::ErrorKind::BrokenPipe || error.raw_os_error() == Some(libc::EIO) {
            return Ok(());
        }
        Err(error).context("cannot write the report")
    }
}
