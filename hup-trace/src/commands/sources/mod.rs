//! The histories and recordings that `why` and `log` read, and what they cover.

mod merge;
pub mod reading;
#[cfg(test)]
mod tests;
mod watcher;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use foldhash::{HashMap, HashSet};
use nix::unistd::geteuid;
use smol_str::SmolStr;

use self::reading::Reading;
use crate::{
    analysis::account::Label,
    failure::tell,
    history::{self, Answers, Coverage, Gap, Span, Stored},
    query::{Line, Query},
    report::words::Kept,
    trace::{
        Filter, Header, Moment,
        archive::{self, Archive, Run, Unread},
        replay,
    },
};

/// Takes each answer in turn.
pub type Sink<'a> = &'a mut dyn FnMut(Label, Line) -> Result<()>;

#[derive(Default)]
pub struct Sources {
    pub spans: Vec<Span>,
    /// The machine that each boot was of.
    pub hosts: HashMap<SmolStr, String>,
    /// A `watch` is adding to one of the histories now.
    pub is_being_kept: bool,
    /// This user, if they could read only their own answers.
    pub only_user: Option<u32>,
    /// Those in single users' answers.
    gaps: Vec<Gap>,
    has_history: bool,
    lacks_ledger: bool,
    has_lean_recording: bool,
}

impl Sources {
    /// With no `named` sources, those of the service. `boot` is this machine's.
    pub fn read(named: &[PathBuf], query: &Query, boot: &str, sink: Sink) -> Result<Self> {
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
                sources.read_recording(run, query, sink)?;
            }
        }
        let mut files = sources.open_histories(histories, query, boot);
        merge::in_time_order(&mut files, sink)?;
        sources.gaps.extend(files.into_iter().flat_map(Answers::gaps));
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

    /// Of several copies of one history, the latest that has a user's answers is read for that user.
    fn open_histories(&mut self, mut histories: Vec<Stored>, query: &Query, boot: &str) -> Vec<Answers> {
        histories.sort_by_key(|history| std::cmp::Reverse(history.spans.last().map(|last| (last.number, last.until))));
        let mut files: Vec<((String, Moment, u32), Answers)> = Vec::new();
        let mut counted = HashSet::default();
        for mut history in histories {
            self.is_being_kept |= watcher::confirm(&mut history, boot);
            for uid in history.readable_users().into_iter().filter(|&uid| query.uid.is_none_or(|it| it == uid)) {
                let key = (history.host.clone(), history.began, uid);
                files.retain(|(known, file)| *known != key || file.exist());
                if files.iter().all(|(known, _)| *known != key) {
                    files.push((key, history.answers(uid)));
                }
            }
            self.lacks_ledger |= history.spans.is_empty();
            for span in &history.spans {
                self.hosts.insert(span.boot.clone(), history.host.clone());
            }
            let own = geteuid().as_raw();
            if history.users.is_none() {
                self.only_user = Some(own);
            }
            // What could not be read must not pass for a time in which nothing happened.
            if history.users.is_none() && query.uid.is_some_and(|uid| uid != own) {
                tell("warning: another user's history can be read only with sudo");
            } else if counted.insert((history.host, history.began)) {
                self.spans.extend(history.spans);
            }
        }
        files.into_iter().map(|(_, file)| file).collect()
    }

    fn read_recording(&mut self, run: Run, query: &Query, sink: Sink) -> Result<()> {
        let header = Header { filter: Filter::default(), ..run.header.clone() };
        self.has_lean_recording |= header.lean;
        self.hosts.insert(header.boot_id.as_str().into(), header.host.clone());
        let mut reading = Reading::new(&header, query.subject.clone(), run.known_start());
        if let Err(error) = replay(run, |fact| reading.feed(fact, sink))? {
            tell(format_args!("warning: passed over the rest of {error:#}"));
        }
        self.spans.extend(reading.finish(sink)?);
        Ok(())
    }

    /// It has only the gaps that the question `minds`.
    pub fn coverage(&self, query: &Query, now: Moment, minds: impl Fn(&Gap) -> bool) -> Coverage {
        let mut coverage = Coverage::of(&self.spans, query.period, now);
        if let Some(covered) = coverage.period.as_mut().filter(|covered| covered.until == Moment::FOR_EVER) {
            covered.until = now;
        }
        coverage.lacks_ledger = self.lacks_ledger && self.spans.is_empty();
        for gap in self.gaps.iter().filter(|gap| minds(gap)) {
            coverage.add(gap.clone(), query.period);
        }
        coverage
    }

    pub fn kept(&self) -> Kept {
        if self.has_history {
            Kept::History
        } else if self.has_lean_recording {
            Kept::LeanRecording
        } else {
            Kept::Recording
        }
    }
}
