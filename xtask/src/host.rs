//! Running things on this machine: cargo, sudo and Debian's packages.

use std::{
    env,
    ffi::OsStr,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};

pub fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("")
}

pub fn target_dir() -> PathBuf {
    workspace().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(workspace());
    cargo
}

pub fn as_root(program: impl AsRef<OsStr>) -> Command {
    if is_root() {
        return Command::new(program);
    }
    let mut sudo = Command::new("sudo");
    sudo.arg(program);
    sudo
}

/// Ways to run a command that turn its failure into an error which names it.
pub trait Run {
    fn run(&mut self) -> Result<()>;
    fn read(&mut self) -> Result<String>;
}

impl Run for Command {
    fn run(&mut self) -> Result<()> {
        let status = self.status().with_context(|| format!("cannot start {self:?}"))?;
        ensure!(status.success(), "{self:?} failed: {status}");
        Ok(())
    }

    fn read(&mut self) -> Result<String> {
        let output = self.stderr(Stdio::inherit()).output();
        let output = output.with_context(|| format!("cannot start {self:?}"))?;
        ensure!(output.status.success(), "{self:?} failed: {}", output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// Builds the optimised binary, as the user.
pub fn build_release() -> Result<PathBuf> {
    cargo().args(["build", "--release", "--locked", "--package", "hup-trace"]).run()?;
    Ok(target_dir().join("release/hup-trace"))
}

/// Installs those of the packages that are missing, saying so first.
pub fn install(purpose: &str, packages: &[&str]) -> Result<()> {
    let installed = |package: &str| {
        let query = Command::new("dpkg-query").args(["-Wf", "${db:Status-Status}", package]).output();
        query.is_ok_and(|output| output.stdout == b"installed")
    };
    let missing: Vec<&str> = packages.iter().copied().filter(|name| !installed(name)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    if !Path::new("/usr/bin/apt-get").exists() {
        eprintln!("no apt here; {purpose} needs the equivalents of: {}", missing.join(" "));
        return Ok(());
    }
    eprintln!("installing with apt-get, for {purpose}: {}", missing.join(" "));
    update_package_lists()?;
    as_root("env")
        .args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-qq", "-y"])
        .arg("--no-install-recommends")
        .args(missing)
        .run()
}

pub fn update_package_lists() -> Result<()> {
    as_root("apt-get").args(["update", "-qq"]).run()
}
