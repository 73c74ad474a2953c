//! The socket on which a holder waits for `attach`, and whom it lets in.

use std::{
    fs, io,
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
        unix::fs::{MetadataExt, lchown},
    },
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::{
        socket::{Backlog, UnixAddr, bind, listen},
        stat::{Mode, umask},
    },
    unistd::geteuid,
};

use super::process::new_descriptor;
use crate::machine::kept::socket::{self, Connection, FOLDER};

/// For a user who keeps their own terminal without root. Its sticky bit protects the socket's name.
const SHARED_FOLDER: &str = "/tmp";

pub(super) struct Listener(OwnedFd);

impl Listener {
    /// `name` tells the terminal from all others, so a socket that has it is this terminal's, or is left over.
    pub fn create(name: &str, uid: u32) -> Result<(Self, PathBuf)> {
        let listener = Self(socket::new()?);
        let path = if has_own_folder() {
            let path = Path::new(FOLDER).join(name);
            ensure!(Connection::open(&path).is_err(), "another holder has just taken the terminal");
            let _ = fs::remove_file(&path);
            listener.bind(&path).with_context(|| format!("cannot create {}", path.display()))?;
            path
        } else {
            let mut names = tempfile::Builder::new();
            let made = names.prefix("hup-trace-keep-").rand_bytes(12).make_in(SHARED_FOLDER, |it| listener.bind(it));
            made.with_context(|| format!("cannot create a socket in {SHARED_FOLDER}"))?.into_temp_path().keep()?
        };
        listener.listen()?;
        lchown(&path, Some(uid), None).with_context(|| format!("cannot give {} to its user", path.display()))?;
        Ok((listener, path))
    }

    pub fn from_stdout() -> io::Result<Self> {
        io::stdout().as_fd().try_clone_to_owned().map(Self)
    }

    fn bind(&self, path: &Path) -> io::Result<()> {
        Ok(with_umask(0o177, || bind(self.0.as_raw_fd(), &UnixAddr::new(path)?))?)
    }

    /// A client is told the credentials of whoever called this last.
    pub fn listen(&self) -> io::Result<()> {
        Ok(listen(&self.0, Backlog::new(16)?)?)
    }

    /// `None` for anyone but the holder's own user and root, whatever the socket's mode has been changed to.
    pub fn accept(&self) -> Option<Connection> {
        let none = std::ptr::null_mut();
        // SAFETY: both pointers may be null, and the call returns a new descriptor or -1.
        let accepted = unsafe { new_descriptor(libc::accept(self.0.as_raw_fd(), none, none.cast()).into()) };
        let connection = Connection::from(accepted.ok()?);
        [0, geteuid().as_raw()].contains(&connection.peer().ok()?.uid).then_some(connection)
    }
}

/// Whether this is root, and nobody else can write to the folder.
fn has_own_folder() -> bool {
    if !geteuid().is_root() {
        return false;
    }
    let _ = with_umask(0o022, || fs::create_dir(FOLDER));
    fs::symlink_metadata(FOLDER).is_ok_and(|folder| folder.is_dir() && folder.uid() == 0 && folder.mode() & 0o022 == 0)
}

fn with_umask<T>(mask: libc::mode_t, work: impl FnOnce() -> T) -> T {
    let before = umask(Mode::from_bits_truncate(mask));
    let result = work();
    umask(before);
    result
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl From<Listener> for OwnedFd {
    fn from(listener: Listener) -> Self {
        listener.0
    }
}
