//! Reads as much of a history as this user may. It takes no lock.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::unistd::geteuid;
use serde::de::IgnoredAny;

use super::{
    answer::Label,
    coverage::Span,
    folder,
    format::{self, Thinned},
    spans,
};
use crate::{
    failure::tell,
    trace::{Header, Moment},
};

pub struct Stored {
    folder: PathBuf,
    pub host: String,
    began: Moment,
    /// In their order.
    pub spans: Vec<Span>,
    /// `None` if this user may read only their own answers.
    pub users: Option<Vec<u32>>,
}

impl Stored {
    /// `None` if there is no history in this place.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let spans_path = path.join(folder::SPANS);
        let (heading, spans) = match File::open(&spans_path) {
            Ok(file) => spans::read(file).with_context(|| format!("cannot read {}", spans_path.display()))?,
            Err(_) => return Ok(None),
        };
        let users = match folder::users_in(path) {
            Ok(users) => Some(users),
            Err(error) if error.kind() == io::ErrorKind::NotFound && geteuid().is_root() => Some(Vec::new()),
            Err(_) => None,
        };
        Ok(Some(Self { folder: path.into(), host: heading.host, began: heading.began, spans, users }))
    }

    /// Whether the `watch` that made this recording kept this history too.
    pub fn has_run(&self, recording: &Header) -> bool {
        let start = Moment(recording.start);
        let is_forgotten = self.spans.first().is_some_and(|first| self.began <= start && start < first.from);
        let is_its = |span: &Span| span.from == start && span.boot == recording.boot_id;
        (is_forgotten && self.host == recording.host) || self.spans.iter().any(is_its)
    }

    /// Hands over the label and the line of each of a user's answers, in the order in which they were written.
    pub fn read(&self, uid: u32, mut visit: impl FnMut(Label, &[u8])) -> Result<Thinned> {
        let path = match self.users {
            Some(_) => folder::full_file(&self.folder, uid),
            None => folder::own_file(&self.folder, uid),
        };
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Thinned::default()),
            opened => opened.with_context(|| path.display().to_string())?,
        };
        let (heading, mut lines) = format::open(file).with_context(|| path.display().to_string())?;
        let mut damaged = 0;
        while lines.advance().with_context(|| path.display().to_string())? {
            // A last line that lacks its end is being written, or its time lies in a gap.
            if !lines.line.ends_with(b"\n") && serde_json::from_slice::<IgnoredAny>(&lines.line).is_err() {
                break;
            }
            match format::label_of(&lines.line) {
                Some(label) => visit(label, &lines.line),
                None => damaged += 1,
            }
        }
        if damaged > 0 {
            tell(format_args!("warning: passed over {damaged} damaged lines of {}", path.display()));
        }
        Ok(heading.thinned)
    }
}
