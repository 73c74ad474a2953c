//! Keeps the manual's examples real.
//!
//! A fenced block that follows `<!-- output of: COMMAND -->` is replaced by what that prints.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};

use crate::{
    host::{self, Run},
    test::SHELLS,
};

const MARKER: &str = "<!-- output of: ";
const FENCE: &str = "```";

pub fn refresh() -> Result<()> {
    host::install("the manual's examples", &[&SHELLS[..], &["chromium", "tmux"]].concat())?;
    let binary = host::build_release()?;
    let docs = host::workspace().join("docs");
    let pages = fs::read_dir(&docs)?.flatten().map(|entry| entry.path());
    let pages = pages.filter(|page| page.extension().is_some_and(|end| end == "md"));
    for page in pages.chain([host::workspace().join("README.md")]) {
        let text = with_fresh_output(&fs::read_to_string(&page)?, &binary);
        fs::write(&page, text.with_context(|| format!("in {}", page.display()))?)?;
    }
    screenshot(&output_of("hup-trace run catch-diff --format html", &binary)?, &docs.join("picture.png"))
}

fn with_fresh_output(mut rest: &str, binary: &Path) -> Result<String> {
    let mut page = String::new();
    while let Some((_, after)) = rest.split_once(MARKER) {
        let (command, after) = after.split_once("-->").context("a marker is not closed")?;
        let body = after.split_once(FENCE).and_then(|(_, block)| block.split_once('\n')).context("no block")?.1;
        page += &rest[..rest.len() - body.len()];
        page += &output_of(command, binary)?;
        rest = &body[body.find(FENCE).context("a block is not closed")?..];
    }
    Ok(page + rest)
}

/// In namespaces of its own, so that it shows no process, pty or name of this machine.
fn output_of(command: &str, binary: &Path) -> Result<String> {
    let setup = r#"
        exec 3<"$0"
        hostname example
        mount -t tmpfs tmpfs /tmp
        mount -t devpts devpts /dev/pts
        cd /tmp
        install /dev/fd/3 hup-trace
        exec 3<&-
        echo 4100 > /proc/sys/kernel/ns_last_pid
        env -i PATH=/tmp:/usr/bin:/bin LANG=C.UTF-8 HOME=/tmp bash -c "$1""#;
    let namespaces = ["--pid", "--fork", "--mount-proc", "--uts", "--cgroup"];
    host::as_root("unshare").args(namespaces).args(["setsid", "sh", "-ec", setup]).arg(binary).arg(command).read()
}

fn screenshot(html: &str, picture: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let page = scratch.path().join("page.html");
    fs::write(&page, html)?;
    Command::new("chromium")
        .args(["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"])
        .args(["--disable-component-update", "--hide-scrollbars", "--window-size=1220,445"])
        .args(host::is_root().then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", scratch.path().display()))
        .arg(format!("--screenshot={}", picture.display()))
        .arg(page)
        .stderr(Stdio::null())
        .run()
}
