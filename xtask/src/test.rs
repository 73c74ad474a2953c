//! Runs the tests, with all that they need.

use std::{fs, process::Command};

use anyhow::Result;
use serde_json::json;

use crate::{
    host::{self, Run},
    tools,
};

const MERMAID: &str = "12.4.1";

pub fn run(filters: &[String]) -> Result<()> {
    let runner: Vec<_> = tools::runner()?.iter().map(|word| word.to_string_lossy().into_owned()).collect();
    fetch_mermaid()?;
    if !host::is_root() {
        eprintln!("the tests load the probe, so each test program runs through sudo");
    }
    // A filter keeps `cargo test` from building the fixture.
    host::cargo().args(["test", "--locked", "--workspace", "--no-run"]).run()?;
    let runner = format!("target.'cfg(all())'.runner={}", json!(runner));
    host::cargo()
        .args(["test", "--locked", "--workspace", "--no-fail-fast", "--config", &runner, "--"])
        .args(filters)
        .run()
}

pub fn run_quick(filters: &[String]) -> Result<()> {
    let targets = ["--lib", "--bins", "--test", "snapshots", "--test", "architecture"];
    host::cargo()
        .args(["test", "--locked", "--workspace", "--no-fail-fast"])
        .args(targets)
        .arg("--")
        .args(filters)
        .run()
}

pub fn refresh_snapshots() -> Result<()> {
    host::cargo().args(["test", "--locked", "--workspace", "--test", "snapshots"]).env("INSTA_UPDATE", "always").run()
}

/// Puts Mermaid's bundle where the tests look for it.
pub fn fetch_mermaid() -> Result<()> {
    let folder = host::target_dir().join("tmp");
    let archive = folder.join(format!("mermaid-{MERMAID}.tgz"));
    if !archive.exists() {
        if !host::has_program("npm") {
            host::install("fetching Mermaid", &["npm"])?;
        }
        eprintln!("downloading with npm into {}, for the tests: mermaid {MERMAID}", folder.display());
        fs::create_dir_all(&folder)?;
        Command::new("npm").args(["pack", "--silent", &format!("mermaid@{MERMAID}")]).current_dir(&folder).read()?;
    }
    let bundle = ["--strip-components=2", "package/dist/mermaid.min.js"];
    Command::new("tar").arg("-xf").arg(archive).args(bundle).current_dir(folder).run()
}
