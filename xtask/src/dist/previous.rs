//! The .deb of the release before this one, for the test of an upgrade.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Result, ensure};

use super::{formats, tree};
use crate::{
    arch::Arch,
    debian,
    host::{self, Run},
};

const COMMIT: &str = "8afb47ab3edee1259d56be4e283c4c67452a8458";
const VERSION: &str = "0.2.0";
const DEB: &str = "previous.deb";

/// It has that commit's control file, scripts and unit, and an unoptimised build of its program.
pub fn deb() -> Result<PathBuf> {
    let folder = debian::cached("previous", COMMIT, |folder| {
        let sources = folder.join("sources");
        check_out(&sources)?;
        let root = folder.join("tree");
        let binary = root.join("usr/bin/hup-trace");
        tree::put_executable(&binary, fs::read(build(&sources)?)?)?;
        Command::new("strip").arg(binary).run()?;
        let unit = fs::read(sources.join("packaging/hup-trace.service"))?;
        tree::put(&root.join("lib/systemd/system/hup-trace.service"), unit)?;
        formats::put_scripts(&sources, &root)?;
        let control = fs::read_to_string(sources.join("packaging/deb/control"))?.replace("@VERSION@", VERSION);
        formats::pack_deb(&root, &control, Arch::Amd64, &folder.join(DEB))?;
        fs::remove_dir_all(sources)?;
        Ok(fs::remove_dir_all(root)?)
    })?;
    Ok(folder.join(DEB))
}

fn check_out(sources: &Path) -> Result<()> {
    let mut lookup = Command::new("git");
    lookup.args(["cat-file", "-e", COMMIT]).current_dir(host::workspace()).stderr(Stdio::null());
    ensure!(
        lookup.run().is_ok(),
        "the test of an upgrade builds version {VERSION} from commit {COMMIT:.7}, which git does not find here. \
         In a shallow clone, run `git fetch --unshallow`."
    );
    fs::create_dir(sources)?;
    let unpack = r#"git archive "$0" | tar -xm -C "$1""#;
    Command::new("bash")
        .args(["-o", "pipefail", "-c", unpack, COMMIT])
        .arg(sources)
        .current_dir(host::workspace())
        .run()
}

/// As an example, it shares the dependencies that are built for the tests, and overwrites none of their programs.
fn build(sources: &Path) -> Result<PathBuf> {
    let manifest = sources.join("hup-trace/Cargo.toml");
    let example = "\n[[example]]\nname = \"previous\"\npath = \"src/main.rs\"\n";
    fs::write(&manifest, fs::read_to_string(&manifest)? + example)?;
    host::cargo()
        .args(["build", "--locked", "--workspace", "--example", "previous", "--target-dir"])
        .arg(host::target_dir())
        .current_dir(sources)
        .run()?;
    Ok(host::target_dir().join("debug/examples/previous"))
}
