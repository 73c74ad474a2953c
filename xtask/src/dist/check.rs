//! `cargo xtask test-dist`: each way to install gives a program that works outside the checkout.

use std::{env, fs, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use clap::Args;

use super::{
    formats::VERSION,
    lintian,
    release::{self, CHECKSUMS, Files},
};
use crate::{
    arch::Arch,
    host::{self, Run},
};

/// What every package has beside the binary.
const COMPANIONS: [&str; 8] = [
    "man1/hup-trace.1.gz",
    "completions/hup-trace",
    "_hup-trace",
    "hup-trace.fish",
    "systemd/system/hup-trace.service",
    "LICENSE-APACHE",
    "LICENSE-MIT",
    "THIRD-PARTY-LICENSES",
];

#[derive(Args)]
pub struct Options {
    /// Package an unoptimised binary for arm64, which is not fit to publish
    #[arg(long)]
    quick: bool,
    /// Only do most of the compiling
    #[arg(long)]
    no_run: bool,
}

/// `cargo install --git` takes what is committed, and the other packages take the working tree.
pub fn run(options: &Options) -> Result<()> {
    if options.no_run {
        return install_from_git(tempfile::tempdir()?.path());
    }
    release::build(if options.quick { Arch::build_quickly } else { Arch::build_static })?;
    check_checksums()?;
    for arch in Arch::PACKAGED {
        check_packages(arch).with_context(|| format!("in the packages for {arch}"))?;
    }
    host::in_parallel(&Arch::PACKAGED, |&arch| lintian::check(&Files::of(arch).deb))?;
    check_sources()
}

fn check_checksums() -> Result<()> {
    let mut sha256sum = Command::new("sha256sum");
    let checked = sha256sum.args(["--check", "--strict", CHECKSUMS]).current_dir(release::folder()).read()?;
    let others = fs::read_dir(release::folder())?.count() - 1;
    ensure!(checked.lines().count() == others, "{CHECKSUMS} covers only:\n{checked}");
    Ok(())
}

fn check_packages(arch: Arch) -> Result<()> {
    let files = Files::of(arch);
    let scratch = tempfile::tempdir()?;
    let [deb, rpm, tarball] = ["deb", "rpm", "tarball"].map(|name| scratch.path().join(name));

    let label =
        Command::new("dpkg-deb").args(["-W", "--showformat=${Version} ${Architecture}"]).arg(&files.deb).read()?;
    ensure!(label == format!("{VERSION} {arch}"), "the .deb is labelled {label}");
    Command::new("dpkg-deb").arg("--extract").arg(&files.deb).arg(&deb).run()?;
    install_rpm(arch, &files.rpm, &rpm)?;
    fs::create_dir(&tarball)?;
    Command::new("tar").arg("-xf").arg(&files.tarball).arg("--strip-components=1").current_dir(&tarball).run()?;

    for (name, root, prefix) in [("the .deb", &deb, "usr"), ("the .rpm", &rpm, "usr"), ("the tarball", &tarball, "")] {
        let binary = root.join(prefix).join("bin/hup-trace");
        ensure!(fs::read(&binary)? == fs::read(&files.binary)?, "{name} has another binary");
        let listing = Command::new("find").args([".", "-type", "f", "-size", "+0"]).current_dir(root).read()?;
        for companion in COMPANIONS {
            ensure!(listing.lines().any(|path| path.ends_with(companion)), "{name} lacks {companion}");
        }
        // The arm64 guest runs the other binary.
        if arch == Arch::Amd64 {
            runs_disc(name, &binary)?;
        }
    }
    let unit = fs::read_to_string(tarball.join("lib/systemd/system/hup-trace.service"))?;
    ensure!(unit.contains("ExecStart=/usr/local/bin/hup-trace "), "the tarball's unit starts another program");
    if arch == Arch::Amd64 {
        let libraries = Command::new("ldd").arg(&files.binary).read()?;
        ensure!(libraries.contains("statically linked"), "the binary needs {libraries}");
    }
    // rpm made them as root.
    host::as_root("rm").arg("-r").arg(rpm).run()
}

/// Into an empty root, which has no shell for the package's scripts.
fn install_rpm(arch: Arch, package: &Path, root: &Path) -> Result<()> {
    let rpm = || {
        let mut rpm = host::as_root("rpm");
        rpm.arg("--root").arg(root).args(["--dbpath", "/database"]);
        rpm
    };
    rpm().args(["--install", "--force-debian", "--ignorearch", "--nodeps", "--noscripts"]).arg(package).run()?;
    rpm().args(["--verify", "--nodeps", "--noscripts", "hup-trace"]).run()?;
    let label = rpm().args(["--query", "--queryformat", "%{VERSION} %{ARCH}", "hup-trace"]).read()?;
    ensure!(label == format!("{VERSION} {}", arch.machine()), "the .rpm is labelled {label}");
    let needs = rpm().args(["--query", "--requires", "hup-trace"]).read()?;
    ensure!(needs.lines().all(|need| need == "/bin/sh" || need.starts_with("rpmlib(")), "the .rpm needs {needs}");
    Ok(())
}

fn check_sources() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let outside = scratch.path();
    install_from_git(&outside.join("git"))?;
    runs_disc("cargo install --git", &outside.join("git/bin/hup-trace"))?;

    host::cargo()
        .args(["package", "--locked", "--allow-dirty", "--no-verify", "-p", "hup-trace-common", "-p", "hup-trace"])
        .run()?;
    for name in ["hup-trace-common", "hup-trace"] {
        let archive = host::target_dir().join(format!("package/{name}-{VERSION}.crate"));
        Command::new("tar").arg("-xmf").arg(archive).current_dir(outside).run()?;
    }
    let unpacked = |name: &str| outside.join(format!("{name}-{VERSION}")).display().to_string();
    let patch = format!("patch.crates-io.hup-trace-common.path={:?}", unpacked("hup-trace-common"));
    cargo_install(&outside.join("crates"), &["--path", &unpacked("hup-trace"), "--config", &patch])?;
    runs_disc("the packaged crates", &outside.join("crates/bin/hup-trace"))
}

fn install_from_git(root: &Path) -> Result<()> {
    let repository = format!("file://{}", host::workspace().display());
    cargo_install(root, &["--locked", "--git", &repository, "hup-trace"])
}

/// Installs with nothing but stable cargo and the system's C linker in reach.
fn cargo_install(root: &Path, arguments: &[&str]) -> Result<()> {
    let sysroot = Command::new("rustc").args(["--print", "sysroot"]).read()?;
    host::cargo()
        .args(["install", "--root"])
        .arg(root)
        .args(arguments)
        .env("PATH", format!("{}/bin:/usr/bin:/bin", sysroot.trim()))
        .env("CARGO_TARGET_DIR", host::target_dir().join("test-dist"))
        // What is in question is whether the sources are complete. The static binary shows the optimised code.
        .envs([("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"), ("CARGO_PROFILE_RELEASE_LTO", "off")])
        .envs([("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16"), ("CARGO_PROFILE_RELEASE_STRIP", "true")])
        .current_dir(env::temp_dir())
        .run()
}

fn runs_disc(package: &str, binary: &Path) -> Result<()> {
    let report = host::as_root(binary).args(["run", "disc", "--json"]).current_dir("/").read()?;
    ensure!(report.contains(r#""status":"passed""#), "{package} printed:\n{report}");
    eprintln!("ok: {package} runs disc");
    Ok(())
}
