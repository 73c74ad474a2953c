//! The temporary folder that is a staged shell's home, with a link for each subject to type.

use std::{
    env,
    fs::{self, File, Permissions},
    io::{self, ErrorKind},
    os::unix::fs::{MetadataExt, PermissionsExt, symlink},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use nix::unistd::{Gid, Uid, setfsgid, setfsuid};
use tempfile::TempDir;

use super::subject::SubjectPart;
use crate::machine::Invoker;

/// `files` are the names and contents of a shell's start-up files.
///
/// With a `user`, it is all made as that user: root writes nothing where they could have planted a link.
pub fn create(parts: &[SubjectPart], files: &[(&str, &str)], user: Option<&Invoker>) -> Result<TempDir> {
    let attempt = || -> Result<TempDir> {
        let mut binary = env::current_exe()?;
        let must_copy = !parts.is_empty() && !is_in_reach(&binary, user);
        let original = if must_copy { Some(File::open("/proc/self/exe")?) } else { None };
        let _as_user = user.map(FileAccess::of).transpose()?;
        let folder = match new_folder(&env::temp_dir()) {
            // sudo may have given root a TMPDIR of its own.
            Err(error) if user.is_some() && error.kind() == ErrorKind::PermissionDenied => new_folder("/tmp".as_ref())?,
            other => other?,
        };
        if let Some(mut original) = original {
            binary = folder.path().join("hup-trace");
            let mut copy = File::create_new(&binary)?;
            io::copy(&mut original, &mut copy)?;
            copy.set_permissions(Permissions::from_mode(0o755))?;
        }
        for part in parts.iter().filter(|part| part.parent.is_none()) {
            symlink(&binary, folder.path().join(&part.name))?;
        }
        for (name, contents) in files {
            fs::write(folder.path().join(name), contents)?;
        }
        Ok(folder)
    };
    attempt().with_context(|| format!("cannot set up a folder in {}", env::temp_dir().display()))
}

fn new_folder(parent: &Path) -> io::Result<TempDir> {
    tempfile::Builder::new().prefix("hup-trace-").permissions(Permissions::from_mode(0o700)).tempdir_in(parent)
}

/// Errs on the side of no, which only costs a copy.
fn is_in_reach(binary: &Path, user: Option<&Invoker>) -> bool {
    let Some(user) = user else { return binary.exists() };
    binary.ancestors().all(|step| {
        let Ok(step) = fs::metadata(step) else { return false };
        let may_enter = if step.uid() == user.uid { 0o100 } else { 0o001 };
        step.mode() & may_enter != 0
    })
}

/// Until it is dropped, this thread reaches files as a user, and without root's capabilities for them.
struct FileAccess {
    uid_before: Uid,
    gid_before: Gid,
}

impl FileAccess {
    fn of(user: &Invoker) -> Result<Self> {
        let uid = Uid::from_raw(user.uid);
        let access = Self { gid_before: setfsgid(Gid::from_raw(user.gid)), uid_before: setfsuid(uid) };
        // The call tells of no failure, but a second one returns what the first has set.
        ensure!(setfsuid(uid) == uid, "cannot act as user {uid}, which takes CAP_SETUID");
        Ok(access)
    }
}

impl Drop for FileAccess {
    fn drop(&mut self) {
        setfsuid(self.uid_before);
        setfsgid(self.gid_before);
    }
}
