//! The temporary folder that is a staged shell's home, with a link for each subject to type.

use std::{
    env,
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink},
    path::Path,
};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::Part;
use crate::machine::Invoker;

pub fn create(parts: &[Part], user: Option<&Invoker>) -> Result<TempDir> {
    let attempt = || -> Result<TempDir> {
        let folder =
            tempfile::Builder::new().prefix("hup-trace-").permissions(Permissions::from_mode(0o700)).tempdir()?;
        let mut binary = env::current_exe()?;
        let is_in_reach = binary.exists() && user.is_none_or(|user| can_run(user, &binary));
        if !is_in_reach && !parts.is_empty() {
            binary = folder.path().join("hup-trace");
            fs::copy("/proc/self/exe", &binary)?;
            fs::set_permissions(&binary, Permissions::from_mode(0o755))?;
        }
        for part in parts.iter().filter(|part| part.parent.is_none()) {
            symlink(&binary, folder.path().join(&part.name))?;
        }
        // Last, so that root writes nothing where the user could have planted a link.
        if let Some(user) = user {
            chown(folder.path(), Some(user.uid), Some(user.gid))?;
        }
        Ok(folder)
    };
    attempt().with_context(|| format!("cannot set up a folder in {}", env::temp_dir().display()))
}

/// Errs on the side of no, which only costs a copy.
fn can_run(user: &Invoker, binary: &Path) -> bool {
    binary.ancestors().all(|step| {
        fs::metadata(step).is_ok_and(|step| step.mode() & if step.uid() == user.uid { 0o100 } else { 0o001 } != 0)
    })
}
