//! Where a history's files are, and who may read them.
//!
//! Every file belongs to whoever runs `watch`, so no reader can change, lease or write-lock one. A user gets to
//! read theirs through an access control list.

use std::{
    collections::BTreeSet,
    fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError},
    io,
    os::{
        fd::AsRawFd,
        unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use anyhow::{Result, bail, ensure};
use nix::{sys::statvfs::fstatvfs, unistd::geteuid};

/// Anyone may read it.
pub const LEDGER: &str = "coverage.jsonl";
/// The folder of every user's answers in full.
pub const ALL: &str = "all";
pub const OWN: &str = "own.jsonl";
const LOCK: &str = "lock";

/// A disk with less free than this is still full.
const ROOM: u64 = 64 << 10;

const ANYONE_ENTERS: u32 = 0o711;

const READ: u16 = 4;
const READ_AND_ENTER: u16 = 5;

/// A user's answers in full.
pub fn full_file(folder: &Path, uid: u32) -> PathBuf {
    folder.join(format!("{ALL}/{uid}.jsonl"))
}

/// The same, as that user may see them. It has a folder to itself, so that others cannot see its size.
pub fn own_file(folder: &Path, uid: u32) -> PathBuf {
    folder.join(format!("{uid}/{OWN}"))
}

/// A file, and what gzip or logrotate would make of it.
pub fn with_gzip(path: PathBuf) -> [PathBuf; 2] {
    let compressed = path.with_added_extension("gz");
    [path, compressed]
}

/// Each place where a user's answers may be, the best first.
pub fn copies(folder: &Path, uid: u32) -> Vec<PathBuf> {
    [with_gzip(full_file(folder, uid)), with_gzip(own_file(folder, uid))].concat()
}

pub fn replacement_of(path: &Path) -> PathBuf {
    path.with_added_extension("new")
}

/// The users who have a file or a folder. It fails for someone who may read only their own.
pub fn users_in(folder: &Path) -> io::Result<BTreeSet<u32>> {
    let mut entries: Vec<_> = fs::read_dir(folder)?.collect();
    match fs::read_dir(folder.join(ALL)) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
        all => entries.extend(all.into_iter().flatten()),
    }
    let uid_of = |entry: fs::DirEntry| entry.file_name().to_str()?.split('.').next()?.parse().ok();
    Ok(entries.into_iter().flatten().filter_map(uid_of).collect())
}

/// Enough of a file's state to tell that someone else has replaced it, cut it or added to it.
#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    inode: (u64, u64),
    pub length: u64,
}

impl Stamp {
    pub fn of(path: &Path) -> Option<Self> {
        let file = fs::symlink_metadata(path).ok().filter(|file| file.is_file())?;
        Some(Self { inode: (file.dev(), file.ino()), length: file.len() })
    }
}

/// A history that is open for writing. It keeps a second `watch` out.
pub struct Folder {
    /// As the user gave it.
    pub name: PathBuf,
    /// It leads through `handle`, so that nobody can swap the folder for another.
    pub path: PathBuf,
    handle: File,
    /// `None` on a disk too full for an empty file.
    lock: Option<(File, Option<Stamp>)>,
}

impl Folder {
    pub fn open(name: &Path) -> Result<Self> {
        // With its final mode, or a kill before the chmod that undoes the umask would shut users out for good.
        let is_new = match DirBuilder::new().mode(ANYONE_ENTERS).create(name) {
            Ok(()) => true,
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => false,
            Err(error) => return Err(error.into()),
        };
        let handle = OpenOptions::new().read(true).custom_flags(libc::O_DIRECTORY).open(name)?;
        let found = handle.metadata()?;
        ensure!(
            found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0,
            "another user can change that folder, and so could forge answers; name one that does not exist yet"
        );
        let path = PathBuf::from(format!("/proc/self/fd/{}", handle.as_raw_fd()));
        if is_new && fs::read_dir(&path)?.next().is_none() {
            handle.set_permissions(Permissions::from_mode(ANYONE_ENTERS))?;
        }
        let lock = lock(&path.join(LOCK))?.map(|file| (file, Stamp::of(&path.join(LOCK))));
        Ok(Self { name: name.into(), path, handle, lock })
    }

    /// Whether its name still leads to the folder that it has locked.
    pub fn is_in_place(&self) -> bool {
        self.lock.as_ref().is_none_or(|(_, stamp)| Stamp::of(&self.name.join(LOCK)) == *stamp)
    }

    pub fn open_again(&mut self) -> Result<()> {
        // Its stamp stays, so that nothing more is written to a folder that another `watch` has taken.
        if let Some((file, _)) = &self.lock {
            file.unlock()?;
        }
        *self = Self::open(&self.name)?;
        Ok(())
    }

    pub fn has_room(&self) -> bool {
        let free = fstatvfs(&self.handle).map(|disk| disk.blocks_free().saturating_mul(disk.fragment_size()));
        free.is_ok_and(|free| free >= ROOM)
    }

    /// One of its files, as the user knows it.
    pub fn shown(&self, file: &Path) -> String {
        self.name.join(file.strip_prefix(&self.path).unwrap_or(file)).display().to_string()
    }
}

fn lock(path: &Path) -> Result<Option<File>> {
    let file = match create(path) {
        Err(error) if is_full(&error) => return Ok(None),
        created => created?,
    };
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => bail!("another hup-trace is keeping it"),
        Err(TryLockError::Error(error)) => Err(error.into()),
    }
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT))
}

/// Opens a file for writing. A new one is private, since command lines hold secrets.
pub fn create(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(path)
}

pub fn create_anew(path: &Path) -> io::Result<File> {
    let file = create(path)?;
    file.set_len(0)?;
    Ok(file)
}

/// Makes the private folder that a file is to be in.
pub fn create_parent(file: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(file.parent().unwrap_or(file))
}

/// Lets one more user read a file, and reach it in its folder.
pub fn share_with(uid: u32, path: &Path, file: &File) -> io::Result<()> {
    grant(file, uid, READ)?;
    grant(&File::open(path.parent().unwrap_or(path))?, uid, READ_AND_ENTER)
}

/// Sets the list in the kernel's own form: a version, then a tag, permissions and an id for each entry.
fn grant(file: &File, uid: u32, permissions: u16) -> io::Result<()> {
    const VERSION: u32 = 2;
    const WRITE: u16 = 2;
    const NO_ID: u32 = u32::MAX;
    let owner = (0x01_u16, permissions | WRITE, NO_ID);
    let user = (0x02, permissions, uid);
    let group = (0x04, 0, NO_ID);
    let mask = (0x10, permissions, NO_ID);
    let others = (0x20, 0, NO_ID);
    let mut list = VERSION.to_le_bytes().to_vec();
    for (tag, permissions, id) in [owner, user, group, mask, others] {
        list.extend(tag.to_le_bytes());
        list.extend(permissions.to_le_bytes());
        list.extend(id.to_le_bytes());
    }
    let name = c"system.posix_acl_access";
    // SAFETY: the name ends in a NUL, and the call reads no more than the list's length.
    let result = unsafe { libc::fsetxattr(file.as_raw_fd(), name.as_ptr(), list.as_ptr().cast(), list.len(), 0) };
    if result != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}
