//! The histories and recordings that `why` reads, and what they cover.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use foldhash::HashMap;
use nix::{
    errno::Errno,
    sys::signal::kill,
    unistd::{Pid, geteuid},
};
use smol_str::SmolStr;

use super::{
    matches::{Matches, Query},
    reading::Reading,
};
use crate::{
    analysis::{Subject, answers::Weight},
    failure::tell,
    history::{self, Break, Coverage, Gap, Period, Span, Stored, Thinned},
    machine::processes,
    report::words,
    trace::{
        Filter, Header, Moment,
        archive::{self, Archive, Run, Unread},
        replay,
    },
};

#[derive(Default)]
pub struct Sources {
    pub spans: Vec<Span>,
    /// The machine that each boot was of.
    pub hosts: HashMap<SmolStr, String>,
    /// A `watch` is adding to one of the histories now.
    pub is_being_kept: bool,
    /// This user, if they could read only their own answers.
    pub only_user: Option<u32>,
    thinned: Vec<(u32, Thinned)>,
    has_history: bool,
    has_lean_recording: bool,
}

impl Sources {
    /// With no `named` sources, those of the service.
    pub fn read(named: &[PathBuf], query: &Query, matches: &mut Matches) -> Result<Self> {
        let defaults = [history::DEFAULT_FOLDER, archive::DEFAULT_FOLDER].map(PathBuf::from);
        let mut histories = Vec::new();
        let mut recordings = Vec::new();
        for path in if named.is_empty() { &defaults[..] } else { named } {
            match Stored::open(path)? {
                Some(history) => histories.push(history),
                None if named.is_empty() && path == Path::new(history::DEFAULT_FOLDER) => {}
                None => recordings.push(path.clone()),
            }
        }
        let mut sources = Self { has_history: !histories.is_empty(), ..Self::default() };
        let archive = archive::find(&recordings);
        // The service's recordings are root's, and hold nothing that its history lacks.
        if !named.is_empty() || !sources.has_history {
            sources.tell_unread(&archive, named)?;
        }
        for run in archive.runs {
            if !histories.iter().any(|history| history.has_run(&run.header)) {
                sources.read_recording(run, query, matches)?;
            }
        }
        for history in histories {
            sources.read_history(history, query, matches);
        }
        Ok(sources)
    }

    fn tell_unread(&mut self, archive: &Archive, named: &[PathBuf]) -> Result<()> {
        let has_nothing = archive.runs.is_empty() && !self.has_history;
        let mut forbidden: Vec<&Unread> = Vec::new();
        for unread in archive.refused.iter().chain(&archive.passed_over) {
            if unread.is_forbidden() {
                forbidden.push(unread);
            } else if !named.is_empty() && (unread.is_missing() || has_nothing) {
                bail!("cannot read {unread}");
            } else if !unread.is_missing() {
                tell(format_args!("warning: passed over {unread}"));
            }
        }
        if let Some(first) = forbidden.first() {
            let more = if forbidden.len() > 1 { format!(" and {} more", forbidden.len() - 1) } else { String::new() };
            tell(format_args!("warning: this user cannot read {}{more}; sudo may tell more", first.name));
        }
        Ok(())
    }

    fn read_history(&mut self, mut history: Stored, query: &Query, matches: &mut Matches) {
        let own = geteuid().as_raw();
        if history.users.is_none() {
            self.only_user = Some(own);
        }
        let mut is_whole = true;
        for uid in history.users.clone().unwrap_or(vec![own]) {
            if query.uid.is_some_and(|wanted| wanted != uid) {
                continue;
            }
            match history.read(uid, |label, line| matches.offer(label, || line.to_vec())) {
                Ok(thinned) => self.thinned.push((uid, thinned)),
                Err(error) => {
                    tell(format_args!("warning: cannot read {error:#}"));
                    is_whole = false;
                }
            }
        }
        if history.users.is_none() && query.uid.is_some_and(|uid| uid != own) {
            tell("warning: another user's history can be read only with sudo");
            is_whole = false;
        }
        if let Some(last) = history.spans.last_mut().filter(|last| is_watcher_running(last, &matches.boot)) {
            self.is_being_kept = true;
            if last.ended_by == Break::Untold {
                last.until = Moment::FOR_EVER;
            }
        }
        for span in &history.spans {
            self.hosts.insert(span.boot.clone(), history.host.clone());
        }
        // What could not be read must not pass for a time in which nothing happened.
        if is_whole {
            self.spans.extend(history.spans);
        }
    }

    fn read_recording(&mut self, run: Run, query: &Query, matches: &mut Matches) -> Result<()> {
        let header = Header { filter: Filter::default(), ..run.header.clone() };
        self.has_lean_recording |= header.lean;
        self.hosts.insert(header.boot_id.as_str().into(), header.host.clone());
        let mut reading = Reading::new(&header, query.subject.clone(), run.known_start());
        let read = replay(run, |fact| {
            reading.feed(fact, matches);
            Ok(())
        })?;
        if let Err(error) = read {
            tell(format_args!("warning: passed over the rest of {error:#}"));
        }
        self.spans.extend(reading.finish(matches));
        Ok(())
    }

    pub fn coverage(&self, query: &Query, now: Moment) -> Coverage {
        let mut coverage = Coverage::of(&self.spans, query.period, now);
        let Some(covered) = &mut coverage.period else { return coverage };
        if covered.until == Moment::FOR_EVER {
            covered.until = now;
        }
        let from = covered.from;
        let mut add = |until, reason| {
            let period = Period { from, until };
            if period.overlap(query.period).is_some() {
                coverage.gaps.push(Gap { period, reason });
            }
        };
        for (uid, thinned) in &self.thinned {
            for (&weight, &until) in &thinned.dropped {
                if weight > Weight::Routine || query.subject.is_some() {
                    add(until, format!("{} of uid {uid} were dropped to make room", words::dropped(weight)));
                }
            }
            if let (Some(until), Some(Subject::Pid(_))) = (thinned.folded, &query.subject) {
                add(until, format!("repeated deaths of uid {uid} were folded, and can be found only by name"));
            }
        }
        coverage
    }

    /// Why a process that ended while something was watching may still not be found.
    pub fn what_is_left_out(&self) -> &'static str {
        if self.has_history {
            "A history leaves out a process that ended by itself within 10 s."
        } else if self.has_lean_recording {
            "A lean recording leaves out a process that ended by itself."
        } else {
            "A recording has every process that ended while it was being made."
        }
    }
}

fn is_watcher_running(span: &Span, boot: &str) -> bool {
    let (pid, start) = span.watcher;
    if span.ended_by == Break::Stopped || span.boot != boot {
        return false;
    }
    match processes::stat(pid) {
        Some(stat) => stat.starttime == start && stat.state != 'Z',
        // /proc may hide other users' processes. Signal 0 only asks.
        None => i32::try_from(pid).is_ok_and(|pid| pid > 0 && kill(Pid::from_raw(pid), None) == Err(Errno::EPERM)),
    }
}
