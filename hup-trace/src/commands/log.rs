//! `log`: the events of a history, in time order or counted.

use anyhow::Result;
use nix::unistd::geteuid;

use super::sources::Sources;
use crate::{
    cli::LogOptions,
    failure::{Verdict, tell},
    machine::{self, Clock},
    query::log::{Counts, Selection, Timeline},
    report::{Style, log::Log, words},
    trace::Moment,
};

pub fn log(options: &LogOptions, style: Style) -> Result<Verdict> {
    let query = super::query_of(&options.question, style)?;
    let selection = Selection { query: &query, signals: &options.signal };
    let header = machine::header(&Clock::start(), &[]);
    let mut log = Log::start(options.json.format(), style, &header)?;
    let read = |sink: super::sources::Sink| Sources::read(&options.question.from, &query, &header.boot_id, sink);
    let (sources, damaged) =
        if options.count { count(read, &selection, &mut log)? } else { list(read, &selection, &mut log)? };
    if damaged > 0 {
        tell(words::damaged(damaged));
    }
    let now = Moment::now();
    let coverage = sources.coverage(&query, now, |_| true);
    log.finish(&coverage, query.period, now, sources.kept(), sources.only_user)?;
    if sources.spans.is_empty() && !sources.is_being_kept {
        tell(words::be_ready(geteuid().is_root()));
    }
    Ok(Verdict::Fine)
}

/// Both return how many answers were damaged, too.
fn list(read: impl Read, selection: &Selection, log: &mut Log) -> Result<(Sources, u64)> {
    let mut timeline = Timeline::default();
    let sources = read(&mut |label, line| {
        if selection.admits(&label, line) {
            timeline.add(label, line);
        }
        while let Some(event) = timeline.next_ready() {
            log.event(&event)?;
        }
        Ok(())
    })?;
    timeline.end();
    while let Some(event) = timeline.next_ready() {
        log.event(&event)?;
    }
    Ok((sources, timeline.damaged))
}

fn count(read: impl Read, selection: &Selection, log: &mut Log) -> Result<(Sources, u64)> {
    let mut counts = Counts::default();
    loop {
        let sources = read(&mut |label, line| {
            if selection.admits(&label, line) {
                counts.add(label, line);
            }
            Ok(())
        })?;
        let (groups, has_more) = counts.take();
        groups.iter().try_for_each(|group| log.group(group))?;
        if !has_more {
            return Ok((sources, counts.damaged));
        }
    }
}

/// Reads all the sources once.
trait Read: Fn(super::sources::Sink) -> Result<Sources> {}

impl<T: Fn(super::sources::Sink) -> Result<Sources>> Read for T {}
