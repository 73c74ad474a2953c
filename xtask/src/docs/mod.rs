//! Keeps the manual's examples real.
//!
//! A fenced block that follows `<!-- output of: COMMAND -->` holds what that prints.

mod likeness;

use std::{
    fs::{self, File},
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;

use self::likeness::alike;
use crate::{
    arch::Arch,
    host::{self, Run},
    tools,
};

const MARKER: &str = "<!-- output of: ";
const FENCE: &str = "```";
/// A race can change what happens, and not only its order. Drift shows in every run.
const ATTEMPTS: usize = 10;

#[derive(Args)]
pub struct Options {
    /// Change nothing, and fail if an example in README.md is out of date
    #[arg(long)]
    check: bool,
    /// Run the unoptimised binary that is built with the tests, in place of the static one
    #[arg(long)]
    debug: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let binary = if options.debug { Arch::Amd64.build_tests()?.hup_trace } else { Arch::Amd64.build_static()? };
    let (readme, docs) = (host::workspace().join("README.md"), host::workspace().join("docs"));
    if options.check {
        return map_examples(&fs::read_to_string(readme)?, |command, shown| check(command, shown, &binary)).map(drop);
    }
    let pages = fs::read_dir(&docs)?.flatten().map(|entry| entry.path());
    let pages = pages.filter(|page| page.extension().is_some_and(|end| end == "md"));
    for page in pages {
        rewrite(&page, |command| output_of(command, &binary))?;
    }
    rewrite(&readme, |command| usual_output_of(command, &binary))?;
    screenshot(&output_of("hup-trace run catch-diff --format html", &binary)?, &docs.join("picture.png"))
}

fn rewrite(page: &Path, output: impl Fn(&str) -> Result<String>) -> Result<()> {
    let text = map_examples(&fs::read_to_string(page)?, |command, _| output(command));
    Ok(fs::write(page, text.with_context(|| format!("in {}", page.display()))?)?)
}

/// Replaces each block by what `new` makes of its command and its text.
fn map_examples(mut rest: &str, new: impl Fn(&str, &str) -> Result<String>) -> Result<String> {
    let mut page = String::new();
    while let Some((_, after)) = rest.split_once(MARKER) {
        let (command, after) = after.split_once("-->").context("a marker is not closed")?;
        let body = after.split_once(FENCE).and_then(|(_, block)| block.split_once('\n')).context("no block")?.1;
        let (shown, after) = body.split_at(body.find(FENCE).context("a block is not closed")?);
        page += &rest[..rest.len() - body.len()];
        let printed = new(command.trim(), shown)?;
        ensure!(!printed.is_empty(), "`{}` prints nothing", command.trim());
        page += &printed;
        rest = after;
    }
    Ok(page + rest)
}

fn check(command: &str, shown: &str, binary: &Path) -> Result<String> {
    let mut printed = String::new();
    for attempt in 1..=ATTEMPTS {
        printed = output_of(command, binary)?;
        if alike(shown, &printed) {
            eprintln!("ok, in run {attempt}: {command}");
            return Ok(printed);
        }
    }
    bail!("README.md shows\n\n{shown}\nbut `{command}` prints\n\n{printed}\nRun `cargo xtask docs`.")
}

/// The first output that comes twice, so that `check` is not left waiting for a rare one.
fn usual_output_of(command: &str, binary: &Path) -> Result<String> {
    let mut earlier: Vec<String> = Vec::new();
    for _ in 0..ATTEMPTS {
        let printed = output_of(command, binary)?;
        if earlier.iter().any(|other| alike(other, &printed)) {
            return Ok(printed);
        }
        earlier.push(printed);
    }
    bail!("`{command}` prints something else each time:\n\n{}", earlier[..2].join("\n"))
}

fn with_tools() -> Result<Command> {
    let runner = tools::runner()?;
    let mut command = Command::new(&runner[0]);
    command.args(&runner[1..]);
    Ok(command)
}

/// In namespaces of its own, so that it shows no process, pty or name of this machine.
fn output_of(command: &str, binary: &Path) -> Result<String> {
    let setup = r#"
        exec 3<"$0"
        hostname example
        mount -t tmpfs tmpfs /tmp
        mount -t tmpfs tmpfs /var/log
        mount -t devpts devpts /dev/pts
        cd /tmp
        install /dev/fd/3 hup-trace
        exec 3<&-
        echo 4100 > /proc/sys/kernel/ns_last_pid
        env -i PATH=/tmp:/usr/bin:/bin LANG=C.UTF-8 HOME=/tmp bash -c "$1""#;
    let unshare = ["unshare", "--pid", "--fork", "--mount-proc", "--uts", "--cgroup"];
    with_tools()?
        .args(unshare)
        .args(["setsid", "sh", "-ec", setup])
        .arg(binary)
        .arg(command)
        .stdin(Stdio::null())
        .read()
}

/// Chromium runs as root, where it has no sandbox, and sees only this page.
fn screenshot(html: &str, picture: &Path) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (page, taken) = (scratch.path().join("page.html"), scratch.path().join("picture.png"));
    fs::write(&page, html)?;
    let script = r#"
        folder=$(mktemp -d) && trap 'rm -r "$folder"' EXIT
        chromium --headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
            --disable-component-update --hide-scrollbars --window-size=1100,620 \
            --user-data-dir="$folder" --screenshot="$folder/picture.png" "$0" > /dev/null 2>&1
        cat "$folder/picture.png""#;
    with_tools()?.args(["sh", "-ec", script]).arg(page).stdout(File::create(&taken)?).run()?;
    Ok(fs::copy(taken, picture).map(drop)?)
}
