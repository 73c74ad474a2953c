//! Debian's checker of packages. It is unpacked and not installed, since it would bring man-db's timer.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::Result;

use crate::{
    debian::{self, Apt},
    host::{self, Run},
};

/// `None` if this machine has it installed.
fn unpack() -> Result<Option<PathBuf>> {
    if host::missing("checking the .deb", &["lintian"]).is_empty() {
        return Ok(None);
    }
    let fill = |tree: &Path| {
        Apt::of_this_machine()?.unpack_with_dependencies(&["lintian"], tree)?;
        Ok(fs::create_dir_all(tree.join("etc"))?)
    };
    debian::cached("lintian", "lintian", fill).map(Some)
}

/// Fails if lintian finds an error. It prints the warnings too.
pub fn check(deb: &Path) -> Result<()> {
    let mut command = host::as_root("env");
    if let Some(tree) = unpack()? {
        command.arg(host::workspace().join("xtask/with-tools")).arg(tree);
    }
    command.args(["lintian", "--allow-root", "--no-cfg", "--fail-on", "error"]).arg(deb).run()?;
    eprintln!("ok: lintian finds no error in {}", deb.display());
    Ok(())
}
