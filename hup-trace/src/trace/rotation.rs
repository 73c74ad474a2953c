//! The numbered files of a rotated recording: FILE.1, FILE.2 and so on, oldest first.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use super::reader::Reader;

/// No file takes less room than this.
const BLOCK: u64 = 4096;
const HEADER_START: &[u8] = br#"{"recording":"#;

#[derive(Clone, Copy)]
pub struct Rotation {
    pub max_size: u64,
    /// How many files to keep, the current one included.
    pub max_files: Option<u32>,
    /// How many bytes to keep, with room for the current file to grow.
    pub max_total: Option<u64>,
}

/// Whether hup-trace wrote this file, however little of it a crash or a full disk has left.
pub fn is_ours(path: &Path) -> bool {
    let begins_as_ours = || {
        let mut start = Vec::new();
        File::open(path)?.take(BLOCK).read_to_end(&mut start)?;
        // After a power cut, a file can have its size and not its contents.
        let written = start.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        io::Result::Ok(start.starts_with(HEADER_START) || HEADER_START.starts_with(&start[..written]))
    };
    fs::symlink_metadata(path).is_ok_and(|metadata| metadata.is_file())
        && (begins_as_ours().unwrap_or(false) || File::open(path).is_ok_and(|file| Reader::open(file).is_ok()))
}

/// The FILE and N of FILE.N or FILE.N.gz.
fn split(path: &Path) -> (PathBuf, Option<u64>) {
    let path = if is_compressed(path) { path.with_extension("") } else { path.into() };
    match path.extension().and_then(|number| number.to_str()?.parse::<u32>().ok()) {
        Some(number) => (path.with_extension(""), Some(number.into())),
        None => (path, None),
    }
}

fn is_compressed(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

fn numbered_beside(path: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let siblings = fs::read_dir(folder_of(path))?.flatten().map(|entry| entry.path());
    let number = |sibling: &Path| Some(split(sibling)).filter(|(stem, _)| stem.file_name() == path.file_name())?.1;
    let mut numbered: Vec<_> = siblings.filter_map(|sibling| Some((number(&sibling)?, sibling))).collect();
    numbered.sort_unstable();
    Ok(numbered)
}

/// Whether, by their names, no file was written between these two.
pub fn is_next(earlier: &Path, later: &Path) -> bool {
    match (split(earlier), split(later).1) {
        ((_, Some(earlier)), Some(later)) => earlier + 1 == later,
        ((path, Some(earlier)), None) => {
            numbered_beside(&path).is_ok_and(|all| all.iter().all(|&(number, _)| number != earlier + 1))
        }
        _ => false,
    }
}

impl Rotation {
    /// Moves the file to the next free number, and deletes the oldest beyond the limits.
    pub fn set_aside(&self, path: &Path) -> io::Result<()> {
        let mut old = numbered_beside(path)?;
        let next = old.last().map_or(1, |(last, _)| last + 1);
        let renamed = path.with_added_extension(next.to_string());
        fs::rename(path, &renamed)?;
        old.push((next, renamed));

        let (mut files, mut bytes) = (1, self.max_size);
        for (number, file) in old.iter().rev() {
            let is_counted = !is_compressed(file);
            files += u32::from(is_counted);
            bytes = bytes.saturating_add(fs::symlink_metadata(file).map_or(0, |file| file.len().max(BLOCK)));
            let too_many = is_counted && self.max_files.is_some_and(|limit| files > limit);
            let too_much = *number != next && self.max_total.is_some_and(|limit| bytes > limit);
            if (too_many || too_much) && is_ours(file) {
                fs::remove_file(file)?;
            }
        }
        Ok(())
    }
}
