//! Runs the tests, with all that they need.

use std::{env, fs, process::Command};

use anyhow::Result;

use crate::host::{self, Run};

pub const SHELLS: [&str; 9] = ["bash", "zsh", "dash", "ksh", "mksh", "fish", "tcsh", "yash", "busybox"];
const REAL_PARTS: [&str; 9] =
    ["tmux", "screen", "openssh-server", "openssh-client", "sudo", "bsdutils", "xterm", "xvfb", "xfonts-base"];
const VIEWERS: [&str; 2] = ["chromium", "man-db"];
const MERMAID: &str = "12.4.1";

pub fn run(filters: &[String]) -> Result<()> {
    host::install("the tests", &[&SHELLS[..], &REAL_PARTS, &VIEWERS].concat())?;
    fetch_mermaid()?;
    let mut cargo = host::cargo();
    if !host::is_root() {
        eprintln!("the tests load the probe, so each test program runs through sudo");
        cargo.env("CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER", "sudo");
    }
    // A filter keeps `cargo test` from building the fixture.
    host::cargo().args(["build", "--locked", "--workspace", "--examples"]).run()?;
    cargo.args(["test", "--locked", "--workspace", "--no-fail-fast", "--"]).args(filters).run()
}

/// Puts Mermaid's bundle where the tests look for it.
fn fetch_mermaid() -> Result<()> {
    let folder = host::target_dir().join("tmp");
    let archive = folder.join(format!("mermaid-{MERMAID}.tgz"));
    if !archive.exists() {
        if !env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|path| path.join("npm").exists()) {
            host::install("fetching Mermaid", &["npm"])?;
        }
        eprintln!("downloading with npm into {}, for the tests: mermaid {MERMAID}", folder.display());
        fs::create_dir_all(&folder)?;
        Command::new("npm").args(["pack", "--silent", &format!("mermaid@{MERMAID}")]).current_dir(&folder).read()?;
    }
    let bundle = ["--strip-components=2", "package/dist/mermaid.min.js"];
    Command::new("tar").arg("-xf").arg(archive).args(bundle).current_dir(folder).run()
}
