//! Running things on this machine: cargo, sudo and Debian's packages.

use std::{
    env,
    ffi::OsStr,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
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

pub fn has_program(name: &str) -> bool {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(name).exists())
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

/// Those of the packages that apt could add. Where there is no apt, it names them and leaves them to the user.
pub fn missing<'a>(purpose: &str, packages: &[&'a str]) -> Vec<&'a str> {
    if !Path::new("/usr/bin/apt-get").exists() {
        eprintln!("no apt here; {purpose} needs the equivalents of: {}", packages.join(" "));
        return Vec::new();
    }
    let installed = |package: &str| {
        let query = Command::new("dpkg-query").args(["-Wf", "${db:Status-Status}", package]).output();
        query.is_ok_and(|output| output.stdout == b"installed")
    };
    packages.iter().copied().filter(|name| !installed(name)).collect()
}

/// Installs those of the packages that are missing, saying so first. Not for any that brings a service.
pub fn install(purpose: &str, packages: &[&str]) -> Result<()> {
    if missing(purpose, packages).is_empty() {
        return Ok(());
    }
    // Tasks may run side by side, and apt may not.
    fs::create_dir_all(target_dir())?;
    let turn = File::create(target_dir().join("apt.lock"))?;
    turn.lock()?;
    let missing = missing(purpose, packages);
    if missing.is_empty() {
        return Ok(());
    }
    eprintln!("installing with apt-get, for {purpose}: {}", missing.join(" "));
    as_root("apt-get").args(["update", "-qq"]).run()?;
    as_root("env")
        .args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-qq", "-y"])
        .arg("--no-install-recommends")
        .args(missing)
        .run()
}

/// Does the work for every item, as many at once as there are cores, and reports every failure.
pub fn in_parallel<T: Sync>(items: &[T], work: impl Fn(&T) -> Result<()> + Sync) -> Result<()> {
    let (next, failures) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let worker = || {
        while let Some(item) = items.get(next.fetch_add(1, Ordering::Relaxed)) {
            if let Err(error) = work(item) {
                failures.lock().unwrap().push(format!("{error:#}"));
            }
        }
    };
    let cores = thread::available_parallelism()?.get();
    thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(worker))));
    let failures = failures.into_inner()?;
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}
