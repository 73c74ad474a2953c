//! The architectures that are packaged, and building for them.

use std::{
    fmt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::{
    debian::{self, Apt},
    host::{self, Run},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Arch {
    Amd64,
    Arm64,
    /// Stands for all those on which hup-trace builds but cannot trace.
    Ppc64el,
}

pub struct TestPrograms {
    pub hup_trace: PathBuf,
    pub system: PathBuf,
    pub fixture: PathBuf,
}

impl Arch {
    pub const PACKAGED: [Self; 2] = [Self::Amd64, Self::Arm64];

    /// As `uname -m` and rpm name it.
    pub fn machine(self) -> &'static str {
        match self {
            Self::Amd64 => "x86_64",
            Self::Arm64 => "aarch64",
            Self::Ppc64el => "ppc64le",
        }
    }

    fn triple(self) -> &'static str {
        match self {
            Self::Amd64 => "x86_64-unknown-linux-gnu",
            Self::Arm64 => "aarch64-unknown-linux-gnu",
            Self::Ppc64el => "powerpc64le-unknown-linux-gnu",
        }
    }

    pub fn build_static(self) -> Result<PathBuf> {
        self.build("release")
    }

    /// Only this machine's is optimised: for another architecture that takes over ten minutes.
    pub fn build_quickly(self) -> Result<PathBuf> {
        self.build(if self == Self::Amd64 { "release" } else { "quick" })
    }

    fn build(self, profile: &str) -> Result<PathBuf> {
        self.cargo("build")?.args(["--profile", profile]).run()?;
        Ok(self.target_dir().join(self.triple()).join(profile).join("hup-trace"))
    }

    pub fn type_check(self) -> Result<()> {
        self.cargo("check")?.args(["--profile", "quick"]).run()
    }

    pub fn build_tests(self) -> Result<TestPrograms> {
        let mut cargo = host::cargo();
        if self == Self::Amd64 {
            // The very build of `cargo xtask test`.
            cargo.args(["test", "--locked", "--workspace", "--no-run"]);
        } else {
            cargo = self.cargo("build")?;
            cargo.args(["--profile", "quick", "--test", "system", "--example", "fixture"]);
        }
        let messages = cargo.arg("--message-format=json-render-diagnostics").read()?;
        let executable = |name: &str| {
            let messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            let mut artifacts = messages.filter(|message| message["target"]["name"] == name);
            let path = artifacts.find_map(|artifact| artifact["executable"].as_str().map(PathBuf::from));
            path.with_context(|| format!("{name} was not built"))
        };
        let (system, fixture) = (executable("system")?, executable("fixture")?);
        let hup_trace = system.ancestors().nth(2).context("no folder")?.join("hup-trace");
        Ok(TestPrograms { hup_trace, system, fixture })
    }

    /// Debian's compiler has a folder of its own, so that the two compilers can work at once.
    fn target_dir(self) -> PathBuf {
        if self == Self::Amd64 { host::target_dir() } else { host::target_dir().join("cross") }
    }

    fn cargo(self, verb: &str) -> Result<Command> {
        let mut cargo = host::cargo();
        cargo.args([verb, "--locked", "--package", "hup-trace", "--target", self.triple()]);
        cargo.arg("--target-dir").arg(self.target_dir());
        let mut flags = vec!["-Ctarget-feature=+crt-static".to_owned()];
        if self != Self::Amd64 {
            flags.push(format!("--sysroot={}", self.standard_library()?.join("usr").display()));
            cargo.env("RUSTC", "/usr/bin/rustc");
        }
        if self == Self::Arm64 {
            Self::install_arm64_linker()?;
            flags.push("-Clinker=aarch64-linux-gnu-gcc".into());
        }
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
        Ok(cargo)
    }

    pub fn install_arm64_linker() -> Result<()> {
        host::install("linking for arm64", &["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"])
    }

    /// Debian builds one for each of its architectures. It must be of the compiler's own version.
    pub fn standard_library(self) -> Result<PathBuf> {
        host::install("building for other architectures", &["rustc-web"])?;
        let version = Command::new("dpkg-query").args(["-Wf", "${Version}", "rustc-web"]).read()?;
        let package = format!("libstd-rust-web-dev={version}");
        let unpack = |tree: &Path| Apt::of_suite(debian::STABLE, &self.to_string())?.unpack_alone(&package, tree);
        debian::cached(&format!("rust-{self}"), &package, unpack)
    }
}

/// Debian's name for it.
impl fmt::Display for Arch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Amd64 => "amd64",
            Self::Arm64 => "arm64",
            Self::Ppc64el => "ppc64el",
        })
    }
}
