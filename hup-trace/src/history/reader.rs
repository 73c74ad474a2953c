//! Reads as much of a history as this user may. It takes no lock.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::{
    answers_file::{AnswersFile, all_until},
    coverage::{Gap, GapKind, Period, Span},
    folder,
    format::{self, Seal, TooNew},
    ledger::Contents,
};
use crate::{
    analysis::account::Label,
    failure::tell,
    trace::{Header, Moment},
};

pub struct Stored {
    folder: PathBuf,
    pub host: String,
    pub began: Moment,
    /// In their order.
    pub spans: Vec<Span>,
    seals: BTreeMap<u32, Seal>,
    /// `None` if this user may read only their own answers.
    pub users: Option<BTreeSet<u32>>,
}

/// One user's answers, in the order in which they were written.
pub struct Answers {
    uid: u32,
    seal: Option<Seal>,
    /// `None` if there is none that can be read.
    file: Option<(PathBuf, AnswersFile)>,
    /// The user is known to have had a file.
    is_expected: bool,
}

impl Stored {
    /// `None` if there is no history in this place.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let ledger = folder::with_gzip(path.join(folder::LEDGER)).into_iter().find(|ledger| ledger.is_file());
        if ledger.is_none() && !path.join(folder::ALL).is_dir() {
            return Ok(None);
        }
        let contents = match ledger.as_deref().map(read_ledger).transpose() {
            Err(error) if error.is::<TooNew>() => return Err(error),
            Err(error) => {
                tell(format_args!("warning: {error:#}"));
                Contents::default()
            }
            Ok(contents) => contents.unwrap_or_default(),
        };
        let Contents { heading, spans, seals, .. } = contents;
        let mut users = folder::users_in(path).ok();
        if let Some(users) = &mut users {
            users.extend(seals.keys());
            users.extend(owner_of_loose_file(path));
        }
        Ok(Some(Self { folder: path.into(), host: heading.host, began: heading.began, spans, seals, users }))
    }

    /// Reads the ledger again, as its watcher may have moved on.
    pub fn refresh(&mut self) {
        let Ok(Contents { spans, seals, .. }) = read_ledger(&self.folder.join(folder::LEDGER)) else { return };
        if let Some(users) = &mut self.users {
            users.extend(seals.keys());
        }
        self.spans = spans;
        self.seals = seals;
    }

    /// Whether the `watch` that made this recording kept this history too.
    pub fn has_run(&self, recording: &Header) -> bool {
        let start = Moment(recording.start);
        let is_forgotten = self.spans.first().is_some_and(|first| self.began <= start && start < first.from);
        let is_its = |span: &Span| span.from == start && span.boot == recording.boot_id;
        (is_forgotten && self.host == recording.host) || self.spans.iter().any(is_its)
    }

    /// Those whose answers this user can ask for.
    pub fn readable_users(&self) -> BTreeSet<u32> {
        self.users.clone().unwrap_or([geteuid().as_raw()].into())
    }

    pub fn answers(&self, uid: u32) -> Answers {
        let seal = self.seals.get(&uid).copied();
        let is_expected = seal.is_some() || folder::own_file(&self.folder, uid).parent().is_some_and(Path::is_dir);
        let mut answers = Answers { uid, seal, file: None, is_expected };
        let mut paths = folder::copies(&self.folder, uid);
        if owner_of_loose_file(&self.folder) == Some(uid) {
            paths.push(self.folder.join(folder::OWN));
        }
        for path in paths.into_iter().filter(|path| fs::symlink_metadata(path).is_ok()) {
            answers.is_expected = true;
            match AnswersFile::open(&path, uid) {
                Ok(file) => return Answers { file: Some((path, file)), ..answers },
                Err(error) => tell(format_args!("warning: cannot read {}: {error:#}", path.display())),
            }
        }
        answers
    }
}

fn read_ledger(path: &Path) -> Result<Contents> {
    let read = File::open(path).map_err(io::Error::into).and_then(Contents::read);
    read.with_context(|| format!("cannot read {}", path.display()))
}

/// A user who attaches their file to a report may leave its folder behind.
fn owner_of_loose_file(folder: &Path) -> Option<u32> {
    let (_, mut lines) = format::open(File::open(folder.join(folder::OWN)).ok()?).ok()?;
    lines.advance().ok()?;
    Some(format::label_of(&lines.line)?.uid)
}

impl Answers {
    pub fn exist(&self) -> bool {
        self.file.is_some()
    }

    /// Moves on to the next answer.
    pub fn next_label(&mut self) -> Option<Label> {
        self.file.as_mut()?.1.next_label()
    }

    pub fn line(&self) -> &[u8] {
        self.file.as_ref().map_or(&[], |(_, file)| file.line())
    }

    /// Once all have been read: the times for which some are not there.
    pub fn gaps(self) -> Vec<Gap> {
        let until = |until| Period { from: Moment(0), until };
        let mut gaps = Vec::new();
        match self.file {
            Some((path, file)) => {
                if file.damaged > 0 {
                    tell(format_args!("warning: passed over {} damaged lines of {}", file.damaged, path.display()));
                }
                gaps.extend(file.missing_until(self.seal.as_ref()).map(all_until));
                let thinned = &file.heading.thinned;
                gaps.extend(thinned.dropped.iter().map(|(&weight, &last)| (until(last), GapKind::Dropped(weight))));
                gaps.extend(thinned.folded.map(|last| (until(last), GapKind::Folded)));
                gaps.extend(file.heading.missing);
            }
            None if self.is_expected => gaps.push(all_until(Moment::FOR_EVER)),
            None => {}
        }
        if let Some(from) = self.seal.and_then(|seal| seal.unwritten) {
            gaps.push((Period { from, until: Moment::FOR_EVER }, GapKind::WriteFailed));
        }
        gaps.into_iter().map(|(period, kind)| Gap { period, kind, uid: Some(self.uid) }).collect()
    }
}
