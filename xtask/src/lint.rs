//! `cargo xtask lint`.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Result;

use crate::{
    arch::Arch,
    debian, ebpf,
    host::{self, Run},
};

pub fn run() -> Result<()> {
    host::cargo().args(["fmt", "--all", "--check"]).run()?;
    host::cargo().args(["clippy", "--locked", "--workspace", "--all-targets", "--", "-D", "warnings"]).run()?;
    ebpf::lint()?;
    Arch::Ppc64el.type_check()?;
    let Some(actionlint) = actionlint()? else {
        eprintln!("the GitHub workflow was NOT checked: that takes actionlint, or micromamba to fetch it");
        return Ok(());
    };
    Command::new(actionlint).arg(".github/workflows/ci.yml").current_dir(host::workspace()).run()
}

/// Debian does not package it.
pub fn actionlint() -> Result<Option<PathBuf>> {
    if host::has_program("actionlint") {
        return Ok(Some("actionlint".into()));
    }
    if !host::has_program("micromamba") {
        return Ok(None);
    }
    let fetch = |folder: &Path| {
        eprintln!("downloading with micromamba into {}, for the workflow: actionlint", folder.display());
        let create = ["create", "--quiet", "--yes", "--channel", "conda-forge", "actionlint", "--prefix"];
        Command::new("micromamba").args(create).arg(folder.join("tree")).run()
    };
    Ok(Some(debian::cached("actionlint", "actionlint", fetch)?.join("tree/bin/actionlint")))
}
