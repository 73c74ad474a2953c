//! One user's share of a history: the file of their answers in full, and the copy that they may read.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use anyhow::Result;
use nix::unistd::geteuid;

use super::{
    answer::Answer,
    folder,
    format::{self, Heading},
    thinning::{self, Candidate, Change},
};
use crate::failure::tell;

pub struct Share {
    uid: u32,
    full: PathBuf,
    /// `None` for a user who can read the full file.
    own: Option<PathBuf>,
    /// Of both files.
    pub bytes: u64,
    /// The files are there, and end in a whole line.
    is_ready: bool,
}

impl Share {
    pub fn find(folder: &Path, uid: u32) -> Self {
        let reads_all = uid == 0 || uid == geteuid().as_raw();
        let own = if reads_all { None } else { Some(folder::own_file(folder, uid)) };
        let mut share = Self { uid, full: folder::full_file(folder, uid), own, bytes: 0, is_ready: false };
        share.measure();
        share
    }

    pub fn append(&mut self, answer: &Answer) -> Result<()> {
        let appended = self.try_to_append(answer);
        self.is_ready = appended.is_ok();
        appended
    }

    fn try_to_append(&mut self, answer: &Answer) -> Result<()> {
        if !self.is_ready {
            self.make_ready()?;
        }
        self.bytes += append(&self.full, answer)?;
        if let Some(own) = &self.own {
            self.bytes += append(own, &answer.for_owner())?;
        }
        Ok(())
    }

    fn make_ready(&mut self) -> Result<()> {
        for path in self.paths() {
            let file = self.create(path)?;
            // A crash or a full disk may have left half a line, or half a thinning.
            let _ = fs::remove_file(replacement_of(path));
            let whole = length_of_whole_lines(&file)?;
            file.set_len(whole)?;
            if whole == 0 {
                file.write_all_at(&Heading::default().line(), 0)?;
            }
        }
        self.measure();
        Ok(())
    }

    /// Rewrites both files with a quarter less in them.
    pub fn thin_out(&mut self) -> Result<()> {
        let thinned = self.try_to_thin_out();
        // The files are whole either way.
        self.is_ready = false;
        self.measure();
        thinned
    }

    fn try_to_thin_out(&mut self) -> Result<()> {
        self.make_ready()?;
        let (mut heading, mut lines) = format::open(File::open(&self.full)?)?;
        let mut candidates = Vec::new();
        while lines.advance()? {
            if let Some(label) = format::label_of(&lines.line) {
                candidates.push(Candidate { label, bytes: lines.line.len() as u64, change: Change::Unchanged });
            }
        }
        thinning::thin(&mut candidates, lines.offset / 4 * 3, &mut heading.thinned);

        let mut full = self.begin_replacement(&self.full, &heading)?;
        let mut own = self.own.as_ref().map(|own| self.begin_replacement(own, &heading)).transpose()?;
        let (_, mut lines) = format::open(File::open(&self.full)?)?;
        let mut candidates = candidates.into_iter();
        while lines.advance()? {
            let Some(candidate) = format::label_of(&lines.line).and_then(|_| candidates.next()) else { continue };
            if candidate.change == Change::Unchanged && own.is_none() {
                full.write_all(&lines.line)?;
            } else if candidate.change != Change::Removed
                && let Ok(answer) = serde_json::from_slice::<Answer>(&lines.line)
            {
                let answer = Answer { label: candidate.label, ..answer };
                full.write_all(&format::line_of(&answer))?;
                if let Some(own) = &mut own {
                    own.write_all(&format::line_of(&answer.for_owner()))?;
                }
            }
        }
        for (path, file) in self.paths().zip([full].into_iter().chain(own)) {
            file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_data()?;
            fs::rename(replacement_of(path), path)?;
        }
        Ok(())
    }

    fn begin_replacement(&self, path: &Path, heading: &Heading) -> io::Result<BufWriter<File>> {
        let mut file = BufWriter::with_capacity(1 << 16, self.create(&replacement_of(path))?);
        file.write_all(&heading.line())?;
        Ok(file)
    }

    fn create(&self, path: &Path) -> io::Result<File> {
        let is_new = !path.exists();
        folder::create_parent(path)?;
        let file = folder::create(path)?;
        if path.parent() != self.full.parent()
            && let Err(error) = folder::share_with(self.uid, path, &file)
        {
            if folder::is_full(&error) {
                return Err(error);
            }
            if is_new {
                tell(format_args!(
                    "warning: cannot let user {} read their history, so they need sudo: {error}",
                    self.uid
                ));
            }
        }
        Ok(file)
    }

    fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.full].into_iter().chain(&self.own)
    }

    fn measure(&mut self) {
        self.bytes = self.paths().map(|path| fs::metadata(path).map_or(0, |file| file.len())).sum();
    }
}

fn replacement_of(path: &Path) -> PathBuf {
    path.with_added_extension("new")
}

fn append(path: &Path, answer: &Answer) -> io::Result<u64> {
    let line = format::line_of(answer);
    File::options().append(true).open(path)?.write_all(&line)?;
    Ok(line.len() as u64)
}

fn length_of_whole_lines(file: &File) -> io::Result<u64> {
    let mut block = [0; 4096];
    let mut end = file.metadata()?.len();
    while end > 0 {
        let start = end.saturating_sub(block.len() as u64);
        let block = &mut block[..(end - start) as usize];
        file.read_exact_at(block, start)?;
        if let Some(newline) = memchr::memrchr(b'\n', block) {
            return Ok(start + newline as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}
