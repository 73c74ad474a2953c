//! The files that every kind of package installs.

use std::{fs, os::unix::fs::PermissionsExt, path::Path, process::Command};

use anyhow::{Context, Result};

use super::licences::Licences;
use crate::{
    arch::Arch,
    host::{self, Run},
};

pub struct Programs<'a> {
    pub arch: Arch,
    /// The hup-trace to package.
    pub binary: &'a Path,
    /// One that runs on this machine, to write the man page and the completions.
    pub native: &'a Path,
}

/// Where systems differ. The paths are relative to the root of the package.
pub struct Layout {
    pub prefix: &'static str,
    pub units: &'static str,
    pub zsh_completions: &'static str,
    /// Where the binary ends up, for the unit.
    pub installed_binary: &'static str,
}

pub fn write(programs: &Programs, layout: &Layout, root: &Path) -> Result<()> {
    let prefix = root.join(layout.prefix);
    let generated = |what| Command::new(programs.native).args(["generate", what]).read();

    put_executable(&prefix.join("bin/hup-trace"), fs::read(programs.binary)?)?;
    let man_page = prefix.join("share/man/man1/hup-trace.1");
    put(&man_page, generated("man")?)?;
    Command::new("gzip").arg("-9n").arg(man_page).run()?;
    put(&prefix.join("share/bash-completion/completions/hup-trace"), generated("bash")?)?;
    put(&prefix.join("share/fish/vendor_completions.d/hup-trace.fish"), generated("fish")?)?;
    put(&root.join(layout.zsh_completions).join("_hup-trace"), generated("zsh")?)?;

    let unit = source("packaging/hup-trace.service")?.replace("/usr/bin/hup-trace", layout.installed_binary);
    put(&root.join(layout.units).join("hup-trace.service"), unit)?;
    for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
        put(&prefix.join("share/doc/hup-trace").join(licence), source(licence)?)?;
    }
    put(&prefix.join("share/doc/hup-trace/THIRD-PARTY-LICENSES"), &Licences::of_binary()?.text)
}

pub fn source(path: &str) -> Result<String> {
    let path = host::workspace().join(path);
    fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn put(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    fs::create_dir_all(path.parent().context("no folder")?)?;
    Ok(fs::write(path, contents)?)
}

pub fn put_executable(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    put(path, contents)?;
    Ok(fs::set_permissions(path, fs::Permissions::from_mode(0o755))?)
}

/// Undoes the builder's umask.
pub fn make_readable(root: &Path) -> Result<()> {
    Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(root).run()
}
