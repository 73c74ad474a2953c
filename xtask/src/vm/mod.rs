//! `cargo xtask test-vm`: the tests on other kernels, on arm64 and on a server, in QEMU with no network.

mod guest;
mod images;
mod qemu;

use std::{
    fs,
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};

use self::guest::Guest;
use crate::{
    arch::{Arch, TestPrograms},
    dist::{self, Programs},
    host,
};

const SAMPLE: &str = "recording.jsonl";

#[derive(Args)]
pub struct Options {
    /// The guests to boot [default: all]
    guests: Vec<Guest>,
    /// Test the unoptimised binary that is built with the tests, in place of the static one
    #[arg(long)]
    debug: bool,
    /// Check only the main verdicts on each kernel, and leave out the server's slowest tests
    #[arg(long, conflicts_with_all = ["debug", "test", "shell", "samples"])]
    quick: bool,
    /// Run only the system tests whose names contain this
    #[arg(long, value_name = "FILTER", group = "work")]
    test: Vec<String>,
    /// Run this shell script in the guest. What it leaves in /out comes back in target/vm/GUEST
    #[arg(long, value_name = "SCRIPT", group = "work")]
    shell: Option<String>,
    /// Record the catalogue into hup-trace/tests/samples
    #[arg(long, group = "work")]
    samples: bool,
    /// Only build what the guests need
    #[arg(long, group = "work")]
    no_run: bool,
}

pub fn test(options: &Options) -> Result<()> {
    let mut guests = if options.guests.is_empty() { Guest::value_variants() } else { &options.guests }.to_vec();
    guests.retain(|guest| !(options.samples && guest.is_server()));
    install_qemu(&guests)?;
    let archs: Vec<Arch> =
        Arch::PACKAGED.into_iter().filter(|&arch| guests.iter().any(|it| it.arch() == arch)).collect();
    // Everything is built first, so that no compiler slows a guest down.
    host::in_parallel(&archs, |&arch| options.programs(arch).map(drop))?;
    if guests.contains(&Guest::Server) {
        dist::previous::deb()?;
    }
    if options.no_run {
        return Ok(());
    }
    host::in_parallel(&guests, |&guest| {
        let start = Instant::now();
        let result = options.boot(guest).with_context(|| format!("in the guest {guest}"));
        eprintln!("{guest}: {} in {} s", if result.is_ok() { "passed" } else { "FAILED" }, start.elapsed().as_secs());
        result
    })
}

pub fn fetch() -> Result<()> {
    install_qemu(Guest::value_variants())?;
    for &guest in Guest::value_variants() {
        images::kernel(guest)?;
        images::userland(guest.arch())?;
    }
    images::server_disk().map(drop)
}

/// Like `recording-3-6.1.jsonl`: the recording's format, and the guest or, for the newest, its kernel.
fn sample_name(guest: Guest, recording: &Path) -> Result<String> {
    let first: serde_json::Value = fs::read_to_string(recording)?.lines().next().unwrap_or_default().parse()?;
    let header = &first["recording"];
    let format = header["format"].as_u64().context("the recording names no format")?;
    if guest != Guest::Newest {
        return Ok(format!("recording-{format}-{guest}.jsonl"));
    }
    let release = header["kernel"].as_str().context("the recording names no kernel")?;
    let version: Vec<&str> = release.split(|letter: char| !letter.is_ascii_digit()).take(2).collect();
    Ok(format!("recording-{format}-{}.jsonl", version.join(".")))
}

fn install_qemu(guests: &[Guest]) -> Result<()> {
    let mut packages = vec!["cpio"];
    packages.extend(guests.iter().map(|guest| qemu::package(guest.arch())));
    packages.sort();
    packages.dedup();
    host::install("the guests", &packages)
}

impl Options {
    /// Builds hup-trace, and the tests if a guest of this architecture runs any.
    fn programs(&self, arch: Arch) -> Result<(PathBuf, Option<TestPrograms>)> {
        if self.quick && arch == Arch::Arm64 {
            return Ok((arch.build_quickly()?, None));
        }
        let tests = arch.build_tests()?;
        let hup_trace = if self.debug { tests.hup_trace.clone() } else { arch.build_static()? };
        Ok((hup_trace, Some(tests)))
    }

    fn script(&self, guest: Guest) -> String {
        match &self.shell {
            Some(script) => script.clone(),
            None if self.samples => format!("hup-trace run --all -o /out/{SAMPLE} > /dev/null"),
            None if self.quick => guest.quick_checks(),
            None if self.test.is_empty() => guest.checks(),
            None => format!("run_tests {}", self.test.join(" ")),
        }
    }

    fn boot(&self, guest: Guest) -> Result<()> {
        let scratch = tempfile::tempdir()?;
        let payload = scratch.path().join("payload");
        self.write_payload(guest, &payload)?;
        let out = host::target_dir().join("vm").join(guest.to_string());
        if out.exists() {
            fs::remove_dir_all(&out)?;
        }
        fs::create_dir_all(&out)?;
        qemu::boot(guest, &images::initramfs(guest, &payload, scratch.path())?, &out)?;
        if self.samples {
            let recording = out.join(SAMPLE);
            let samples = host::workspace().join("hup-trace/tests/samples");
            fs::copy(&recording, samples.join(sample_name(guest, &recording)?))?;
        }
        Ok(())
    }

    /// What goes on top of the guest's own files.
    fn write_payload(&self, guest: Guest, root: &Path) -> Result<()> {
        let (hup_trace, tests) = self.programs(guest.arch())?;
        let script = |name: &str| -> PathBuf { host::workspace().join("xtask/guests").join(name) };
        let mut files = vec![
            (hup_trace.clone(), "tests/hup-trace"),
            (script("run"), "tests/run"),
            (script(if guest.is_server() { "server-init" } else { "init" }), "init"),
        ];
        if let Some(tests) = tests {
            // The tests find the other two programs from their own place, as in target/debug.
            files.extend([(tests.system, "tests/deps/system"), (tests.fixture, "tests/examples/fixture")]);
        }
        for (from, to) in files {
            let to = root.join(to);
            fs::create_dir_all(to.parent().context("no folder")?)?;
            fs::copy(&from, to).with_context(|| format!("cannot copy {}", from.display()))?;
        }
        if guest.is_server() {
            let packaged = Programs { arch: guest.arch(), binary: &hup_trace, native: &hup_trace };
            dist::write_deb(&packaged, &root.join("tests/hup-trace.deb"))?;
        }
        if guest == Guest::Server {
            fs::copy(dist::previous::deb()?, root.join("tests/previous.deb"))?;
        }
        Ok(fs::write(root.join("tests/script"), self.script(guest))?)
    }
}
