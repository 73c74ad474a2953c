//! Finds recordings in files and folders, and joins the files of each run into one stream.

use std::{
    cmp::Reverse,
    fmt,
    fs::{self, File},
    io::{self, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::{
    Fact, Header, Time,
    reader::{Place, Reader},
    rotation,
};

/// Where the service records.
pub const DEFAULT_FOLDER: &str = "/var/log/hup-trace";

#[derive(Default)]
pub struct Archive {
    /// Oldest first.
    pub runs: Vec<Run>,
    /// Files and folders that were named and cannot be read.
    pub refused: Vec<Unread>,
    /// Files in those folders that cannot.
    pub passed_over: Vec<Unread>,
}

pub struct Unread {
    pub name: String,
    pub error: anyhow::Error,
}

impl Unread {
    pub fn is_missing(&self) -> bool {
        self.kind() == Some(io::ErrorKind::NotFound)
    }

    pub fn is_forbidden(&self) -> bool {
        self.kind() == Some(io::ErrorKind::PermissionDenied)
    }

    fn kind(&self) -> Option<io::ErrorKind> {
        self.error.downcast_ref().map(io::Error::kind)
    }
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:#}", self.name, self.error)
    }
}

/// What one hup-trace recorded, from its start to its end.
pub struct Run {
    pub header: Header,
    parts: Vec<Part>,
}

/// One file of a run.
struct Part {
    pub path: PathBuf,
    pub seam: Seam,
    pub source: PartSource,
    size: u64,
}

enum PartSource {
    /// It is held open, since the service may rename or delete it at any moment.
    File(File),
    /// A pipe, read as far as its header.
    Stream(Box<Reader>),
}

/// How a file joins on to the one before.
#[derive(Clone, Copy, Default)]
struct Seam {
    pub place: Place,
    /// Format 1 has no numbers. Its recap is the `Seen` facts of this time,
    recap_time: Option<Time>,
    /// and only the files' names tell that none is missing between them.
    next_by_name: bool,
}

impl Seam {
    /// How many facts are missing after the one with this number, and whether the recap is needless.
    pub fn after(&self, last: u64) -> (u64, bool) {
        match self.recap_time {
            Some(_) => (0, self.next_by_name),
            None => (self.place.after.saturating_sub(last), self.place.after == last),
        }
    }

    pub fn is_recap(&self, fact: &Fact, number: u64) -> bool {
        match (fact, self.recap_time) {
            (Fact::User { .. } | Fact::Cgroup { .. } | Fact::Logind(_) | Fact::Lost { .. }, _) => false,
            (_, None) => self.place.recap > 0 && number <= self.place.after.saturating_add(self.place.recap),
            (Fact::Seen(seen), Some(time)) => seen.time == time,
            (other, Some(_)) => matches!(other, Fact::Continued { .. }),
        }
    }

    /// What stands for a file of format 1 that is missing before this one.
    pub fn uncounted_gap(&self) -> Option<Fact> {
        self.recap_time.filter(|_| !self.next_by_name).map(|time| Fact::Continued { time: time - 1 })
    }
}

/// `-` is stdin.
pub fn find(sources: &[PathBuf]) -> Archive {
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        // Without it, the files beyond the limit are reported as unread.
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
    let (mut archive, mut parts) = (Archive::default(), Vec::new());
    let mut add = |path: &Path, unread: &mut Vec<Unread>| match Part::open(path) {
        Ok(part) => parts.push(part),
        Err(error) => unread.push(Unread { name: name_of(path), error }),
    };
    for source in sources {
        match (source.as_os_str() != "-" && source.is_dir()).then(|| files_in(source)) {
            None => add(source, &mut archive.refused),
            Some(Ok(files)) => files.iter().for_each(|file| add(file, &mut archive.passed_over)),
            Some(Err(error)) => archive.refused.push(Unread { name: name_of(source), error: error.into() }),
        }
    }

    let order = |(header, part): &(Header, Part)| (header.start, header.boot_id.clone(), part.order());
    parts.sort_by_cached_key(|found| (order(found), Reverse(found.1.size)));
    // A file may be there twice, as it is while gzip works on it.
    parts.dedup_by_key(|found| order(found));
    for (header, mut part) in parts {
        let same = |run: &&mut Run| (run.header.start, &run.header.boot_id) == (header.start, &header.boot_id);
        match archive.runs.last_mut().filter(same) {
            Some(run) => {
                let before = run.parts.last().filter(|_| part.seam.recap_time.is_some());
                part.seam.next_by_name = before.is_some_and(|before| rotation::is_next(&before.path, &part.path));
                run.parts.push(part);
            }
            None => archive.runs.push(Run { header, parts: vec![part] }),
        }
    }
    archive
}

pub fn name_of(path: &Path) -> String {
    if path.as_os_str() == "-" { "stdin".into() } else { path.display().to_string() }
}

/// A crash or a full disk can leave an empty file, which is nothing to remark on.
fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| fs::metadata(path).ok().is_none_or(|file| file.is_file() && file.len() > 0));
    paths.sort();
    Ok(paths)
}

impl Part {
    fn open(path: &Path) -> Result<(Header, Self)> {
        let stream = |(header, reader): (Header, Reader)| {
            let seam = Seam { place: reader.place, ..Seam::default() };
            (header, Self { path: path.into(), seam, source: PartSource::Stream(Box::new(reader)), size: 0 })
        };
        if path.as_os_str() == "-" {
            return Reader::open(io::stdin()).map(stream);
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Reader::open(file).map(stream);
        }
        let (header, mut reader) = Reader::open(file.try_clone()?)?;
        let mut seam = Seam { place: reader.place, ..Seam::default() };
        if header.format == 1 && !header.staged {
            let facts = std::iter::from_fn(|| reader.next_fact().ok()?);
            let first = facts.filter(|fact| !matches!(fact, Fact::Continued { .. })).find_map(|fact| fact.time());
            seam.recap_time = first.filter(|&time| time > 0);
        }
        Ok((header, Self { path: path.into(), seam, source: PartSource::File(file), size: metadata.len() }))
    }

    fn order(&self) -> (u64, Option<Time>) {
        (self.seam.place.after, self.seam.recap_time)
    }
}

impl PartSource {
    pub fn read(self) -> Result<Reader> {
        match self {
            Self::Stream(reader) => Ok(*reader),
            Self::File(mut file) => {
                file.rewind()?;
                Ok(Reader::open(file)?.1)
            }
        }
    }
}

/// The facts of a run, as if it had never been rotated.
pub struct Facts {
    parts: std::vec::IntoIter<Part>,
    current: Option<Current>,
    /// The files whose last line was cut off, with its number.
    pub cut_off: Vec<(String, u64)>,
}

struct Current {
    name: String,
    reader: Reader,
    needless_recap: Option<Seam>,
}

impl Run {
    /// 0, unless its first files are gone.
    pub fn known_start(&self) -> Option<Time> {
        let first = self.parts.first()?.seam;
        if first.place.after == 0 && first.recap_time.is_none() { Some(0) } else { None }
    }

    pub fn facts(self) -> Facts {
        Facts { parts: self.parts.into_iter(), current: None, cut_off: Vec::new() }
    }
}

impl Facts {
    pub fn next_fact(&mut self) -> Result<Option<Fact>> {
        loop {
            if let Some(Current { name, reader, needless_recap }) = &mut self.current {
                match reader.next_fact().with_context(|| name.clone())? {
                    Some(fact) if needless_recap.is_some_and(|seam| seam.is_recap(&fact, reader.numbering.0)) => {
                        continue;
                    }
                    Some(fact) => return Ok(Some(fact)),
                    None => self.cut_off.extend(reader.cut_off.map(|line| (name.clone(), line))),
                }
            }
            let before = self.current.take().map(|current| current.reader);
            let Some(Part { path, seam, source, .. }) = self.parts.next() else { return Ok(None) };
            let name = name_of(&path);
            let mut reader = source.read().with_context(|| name.clone())?;
            let mut follows = false;
            if let Some(before) = &before {
                (reader.missing, follows) = seam.after(before.numbering.0);
                if before.cut_off.is_some() {
                    (reader.missing, follows) = (reader.missing.max(1), false);
                }
                reader.latest = before.latest;
            }
            self.current = Some(Current { name, reader, needless_recap: follows.then_some(seam) });
            if let Some(gap) = before.and(seam.uncounted_gap()) {
                return Ok(Some(gap));
            }
        }
    }

    pub fn line_length(&self) -> usize {
        self.current.as_ref().map_or(0, |current| current.reader.line_length())
    }
}
