//! One user's share of a history: the file of their answers in full, and the copy that they may read.
//!
//! Whatever has been done to these files is mended in one way: both are written anew from the best copy that is
//! left, with a note of the time for which answers may be missing.

use std::{
    fs::{self, File},
    hash::{BuildHasher, RandomState},
    io::{self, BufWriter, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::unistd::geteuid;

use super::{
    answer::Answer,
    answers_file::{AnswersFile, all_until},
    coverage::{GapKind, Period},
    folder::{self, Folder, Stamp},
    format::{FORMAT, Heading, Seal, TooNew},
    thinning::{self, Candidate, Change},
};
use crate::{failure::tell, trace::Moment};

pub struct Share {
    /// As the ledger is to have it. `None` until the user has had a file of format 2.
    seal: Option<Seal>,
    uid: u32,
    /// The answers since this time could not be written.
    pub unwritten: Option<Moment>,
    /// `None` until the files have been checked.
    state: Option<State>,
    /// Of both files.
    pub bytes: u64,
}

/// The files as this process left them.
struct State {
    heading: Heading,
    lines: u64,
    stamps: Vec<Stamp>,
}

/// A copy that has been read to its end.
struct Survey {
    path: PathBuf,
    file: AnswersFile,
    missing_until: Option<Moment>,
}

impl Share {
    pub fn find(folder: &Folder, uid: u32, seal: Option<Seal>) -> Self {
        let mut share = Self { seal, uid, unwritten: seal.and_then(|seal| seal.unwritten), state: None, bytes: 0 };
        share.measure(folder);
        share
    }

    pub fn seal(&self) -> Option<Seal> {
        let unsealed = self.unwritten.map(|_| Seal { uid: self.uid, digest: 0, unwritten: None });
        Some(Seal { unwritten: self.unwritten, ..self.seal.or(unsealed)? })
    }

    /// Whether its files have yet to be brought up to this release's format.
    pub fn is_unsealed(&self) -> bool {
        self.seal.is_none()
    }

    pub fn append(&mut self, folder: &Folder, answer: &Answer, now: Moment) -> Result<()> {
        self.mend(folder, now)?;
        let paths = self.paths(folder);
        let Some(mut state) = self.state.take() else { return Ok(()) };
        for (index, (path, stamp)) in paths.iter().zip(&mut state.stamps).enumerate() {
            let line = if index == 0 { answer.line() } else { answer.line_for_owner().unwrap_or(b"{}\n".into()) };
            append(path, stamp.length, &line).with_context(|| folder.shown(path))?;
            stamp.length += line.len() as u64;
        }
        state.lines += 1;
        self.adopt(state);
        Ok(())
    }

    /// For files that have been checked before: mends them if they have been touched since.
    pub fn check_again(&mut self, folder: &Folder, now: Moment) -> Result<()> {
        if self.state.is_some() { self.mend(folder, now) } else { Ok(()) }
    }

    /// Leaves both files whole and sealed. That costs a `stat` of each, unless something is amiss.
    pub fn mend(&mut self, folder: &Folder, now: Moment) -> Result<()> {
        let paths = self.paths(folder);
        let stamps: Option<Vec<Stamp>> = paths.iter().map(|path| Stamp::of(path)).collect();
        if self.unwritten.is_none() && self.state.as_ref().is_some_and(|state| Some(&state.stamps) == stamps.as_ref()) {
            return Ok(());
        }
        self.state = None;
        for path in paths.iter().filter(|path| path.is_file()) {
            // Before anything is read, so that a file that stays unwritable costs little each time.
            File::options().append(true).open(path).with_context(|| folder.shown(path))?;
        }
        let mut surveys = self.survey(folder)?;
        let is_sound = |(path, stamp): (&PathBuf, &Stamp)| {
            let Some(Survey { file, missing_until: None, .. }) = surveys.iter().find(|it| it.path == *path) else {
                return false;
            };
            let is_plain = file.heading.format == FORMAT && file.offset() == stamp.length && !file.is_cut;
            is_plain && file.count == surveys[0].file.count && file.heading == surveys[0].file.heading
        };
        if let Some(stamps) = stamps.filter(|stamps| self.unwritten.is_none() && paths.iter().zip(stamps).all(is_sound))
        {
            let file = surveys.swap_remove(0).file;
            self.adopt(State { heading: file.heading, lines: file.count, stamps });
            return Ok(());
        }
        self.recover(folder, surveys, now)
    }

    fn survey(&self, folder: &Folder) -> Result<Vec<Survey>> {
        let mut surveys = Vec::new();
        for path in folder::copies(&folder.path, self.uid).into_iter().filter(|path| path.exists()) {
            match AnswersFile::open(&path, self.uid) {
                Ok(mut file) => {
                    while file.next_label().is_some() {}
                    surveys.push(Survey { path, missing_until: file.missing_until(self.seal.as_ref()), file });
                }
                Err(error) if error.is::<TooNew>() => return Err(error.context(folder.shown(&path))),
                Err(error) => {
                    let aside = path.with_added_extension("damaged");
                    fs::rename(&path, &aside).with_context(|| folder.shown(&path))?;
                    tell(format_args!("warning: moved {} aside: {error:#}", folder.shown(&path)));
                }
            }
        }
        Ok(surveys)
    }

    fn recover(&mut self, folder: &Folder, surveys: Vec<Survey>, now: Moment) -> Result<()> {
        let rank = |it: &Survey| (it.missing_until.is_some(), std::cmp::Reverse(it.file.count - it.file.damaged));
        let best = surveys.iter().min_by_key(|survey| rank(survey));
        let mut heading = best.map(|best| best.file.heading.clone()).unwrap_or_default();
        let had_file = self.seal.is_some_and(|seal| seal.digest != 0) || self.bytes > 0;
        let missing_until = best.map_or(had_file.then_some(now), |best| best.missing_until);
        if let Some(until) = missing_until {
            let (period, kind) = all_until(until.min(now));
            heading.note_missing(period, kind);
            let path = folder.shown(&folder::full_file(&folder.path, self.uid));
            tell(format_args!("warning: answers are missing from {path}; the history goes on, with a gap"));
        }
        if let Some(from) = self.unwritten {
            heading.note_missing(Period { from, until: now }, GapKind::WriteFailed);
        }
        if heading.salt == 0 {
            heading.salt = (RandomState::new().hash_one(now.0) >> 12) | 1;
        }
        self.rewrite(folder, best.map(|best| best.path.as_path()), heading, None)?;
        self.unwritten = None;
        Ok(())
    }

    /// Rewrites both files with a quarter less in them.
    pub fn thin_out(&mut self, folder: &Folder, now: Moment) -> Result<()> {
        self.mend(folder, now)?;
        let full = folder::full_file(&folder.path, self.uid);
        let mut file = AnswersFile::open(&full, self.uid)?;
        let mut candidates = Vec::new();
        while let Some(label) = file.next_label() {
            candidates.push(Candidate { label, bytes: file.line().len() as u64, change: Change::Unchanged });
        }
        let mut heading = file.heading.clone();
        if let Some((period, kind)) = file.missing_until(self.seal.as_ref()).map(|until| all_until(until.min(now))) {
            heading.note_missing(period, kind);
        }
        thinning::thin(&mut candidates, file.offset() / 4 * 3, &mut heading.thinned);
        // A reader who has the seal from before must find the same total.
        heading.removed += candidates.iter().filter(|it| it.change == Change::Removed).count() as u64;
        self.rewrite(folder, Some(&full), heading, Some(candidates))
    }

    /// `changes` has one for each answer of the source.
    fn rewrite(
        &mut self,
        folder: &Folder,
        source: Option<&Path>,
        heading: Heading,
        changes: Option<Vec<Candidate>>,
    ) -> Result<()> {
        self.state = None;
        let paths = self.paths(folder);
        let mut files = Vec::new();
        for path in &paths {
            files.push(self.begin_replacement(folder, path, &heading).with_context(|| folder.shown(path))?);
        }
        let mut changes = changes.into_iter().flatten();
        let mut source = source.map(|path| AnswersFile::open(path, self.uid)).transpose()?;
        let mut lines = 0;
        while let Some(file) = &mut source
            && let Some(label) = file.next_label()
        {
            let (label, change) = changes.next().map_or((label, Change::Unchanged), |it| (it.label, it.change));
            if change == Change::Removed {
                continue;
            }
            let needs_parsing = change == Change::Relabelled || files.len() > 1;
            let answer = if needs_parsing { Answer::parse(label, file.line()) } else { None };
            match &answer {
                Some(answer) if change == Change::Relabelled => files[0].write_all(&answer.line())?,
                _ => files[0].write_all(&[file.line().trim_ascii(), b"\n"].concat())?,
            }
            if let Some(own) = files.get_mut(1) {
                // What cannot be parsed cannot be vetted, so the user gets a line that shows as damaged.
                own.write_all(&answer.and_then(|answer| answer.line_for_owner()).unwrap_or(b"{}\n".into()))?;
            }
            lines += 1;
        }
        for (path, file) in paths.iter().zip(files) {
            file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_data()?;
            fs::rename(folder::replacement_of(path), path).with_context(|| folder.shown(path))?;
        }
        let stamps = paths.iter().map(|path| Stamp::of(path).with_context(|| folder.shown(path)));
        self.adopt(State { heading, lines, stamps: stamps.collect::<Result<_>>()? });
        Ok(())
    }

    fn begin_replacement(&self, folder: &Folder, path: &Path, heading: &Heading) -> io::Result<BufWriter<File>> {
        let is_new = !path.exists();
        let replacement = folder::replacement_of(path);
        folder::create_parent(path)?;
        let file = folder::create_anew(&replacement)?;
        if *path == folder::own_file(&folder.path, self.uid)
            && let Err(error) = folder::share_with(self.uid, &replacement, &file)
        {
            if folder::is_full(&error) {
                return Err(error);
            }
            if is_new {
                let uid = self.uid;
                tell(format_args!("warning: cannot let user {uid} read their history, so they need sudo: {error}"));
            }
        }
        let mut file = BufWriter::with_capacity(1 << 16, file);
        file.write_all(&heading.line())?;
        Ok(file)
    }

    fn adopt(&mut self, state: State) {
        self.seal = Some(Seal { uid: self.uid, digest: state.heading.digest(state.lines), unwritten: None });
        self.bytes = state.stamps.iter().map(|stamp| stamp.length).sum();
        self.state = Some(state);
    }

    /// The full file, and the user's copy unless they can read the full one.
    fn paths(&self, folder: &Folder) -> Vec<PathBuf> {
        let mut paths = vec![folder::full_file(&folder.path, self.uid)];
        if self.uid != 0 && self.uid != geteuid().as_raw() {
            paths.push(folder::own_file(&folder.path, self.uid));
        }
        paths
    }

    /// Removes what a rewrite that broke off has left, and takes the size of the rest.
    pub fn measure(&mut self, folder: &Folder) {
        self.bytes = 0;
        for path in self.paths(folder) {
            let _ = fs::remove_file(folder::replacement_of(&path));
            self.bytes += Stamp::of(&path).map_or(0, |stamp| stamp.length);
        }
    }
}

fn append(path: &Path, length: u64, line: &[u8]) -> io::Result<()> {
    let mut file = File::options().append(true).custom_flags(libc::O_NOFOLLOW).open(path)?;
    // A full disk may take half a line.
    file.write_all(line).inspect_err(|_| drop(file.set_len(length)))
}
