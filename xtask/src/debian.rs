//! Debian's packages, unpacked under target/downloads. apt runs with a state of its own, so nothing is installed.

use std::{
    fs::{self, File},
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use crate::host::{self, Run};

/// The release that the guests run, and that the tasks are written for.
pub const STABLE: &str = "bookworm";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";

/// Returns a folder that `fill` has filled, now or in an earlier run with the same `recipe`.
pub fn cached(name: &str, recipe: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let downloads = host::target_dir().join("downloads");
    fs::create_dir_all(&downloads)?;
    let folder = downloads.canonicalize()?.join(format!("{name}-{:.8}", format!("{:x}", Sha256::digest(recipe))));
    let turn = File::create(folder.with_added_extension("lock"))?;
    turn.lock()?;
    if !folder.exists() {
        let partial = folder.with_added_extension("partial");
        if partial.exists() {
            fs::remove_dir_all(&partial).with_context(|| format!("cannot remove {}", partial.display()))?;
        }
        fs::create_dir(&partial)?;
        fill(&partial).with_context(|| format!("cannot prepare {name}"))?;
        fs::rename(&partial, &folder)?;
    }
    Ok(folder)
}

/// The lines of a sources.list for a suite, with the mirrors that this machine's apt uses.
pub fn sources(suite: &str) -> Result<Vec<String>> {
    let format = ["indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)", "Component: main"];
    let targets = Command::new("apt-get").args(format).read()?;
    let mirror = |suffix: &str, default: &'static str| {
        let is_debian = |release: &str| [STABLE, "trixie"].iter().any(|name| release == format!("{name}{suffix}"));
        let mut targets = targets.lines().filter_map(|line| line.split_once(' '));
        targets.find(|(release, _)| is_debian(release)).map_or(default, |(_, uri)| uri)
    };
    let line = |uri: &str, suite: &str| format!("deb [signed-by={KEYRING}] {uri} {suite} main");
    let mut lines = vec![line(mirror("", "http://deb.debian.org/debian"), suite)];
    // Only there does it have Linux 6.12 and the current rustc-web.
    if suite == STABLE {
        lines.push(line(mirror("-security", "http://deb.debian.org/debian-security"), &format!("{suite}-security")));
    }
    Ok(lines)
}

pub struct Apt {
    state: TempDir,
}

impl Apt {
    /// Sees a suite from a machine that has nothing installed. `arch` is Debian's name for it.
    pub fn of_suite(suite: &str, arch: &str) -> Result<Self> {
        host::install("checking Debian's packages", &["debian-archive-keyring"])?;
        let state = tempfile::tempdir()?;
        fs::write(state.path().join("sources.list"), sources(suite)?.join("\n"))?;
        fs::write(state.path().join("status"), "")?;
        let at = state.path().display();
        let settings = format!(
            r#"Dir::Etc::sourcelist "{at}/sources.list"; Dir::Etc::sourceparts "-"; Dir::State::status "{at}/status";
            APT::Architecture "{arch}";
            #clear APT::Architectures;
            APT::Architectures {{ "{arch}"; }};"#
        );
        Self::updated(state, &settings)
    }

    /// Sees this machine's sources, and what it has installed.
    pub fn of_this_machine() -> Result<Self> {
        Self::updated(tempfile::tempdir()?, "")
    }

    fn updated(state: TempDir, settings: &str) -> Result<Self> {
        for folder in ["lists/partial", "archives/partial"] {
            fs::create_dir_all(state.path().join(folder))?;
        }
        let at = state.path().display();
        let configuration = format!(
            r#"{settings}
            Dir::State::lists "{at}/lists"; Dir::State::extended_states "{at}/marks"; Dir::Cache "{at}";
            Dir::Cache::archives "archives"; Dir::Cache::pkgcache "packages.bin";
            Debug::NoLocking "true"; APT::Sandbox::User "root"; Acquire::Languages "none"; Acquire::Retries "3";
            #clear APT::Update;
            #clear Acquire::IndexTargets::deb::DEP-11;
            "#
        );
        fs::write(state.path().join("apt.conf"), configuration.replace("    ", ""))?;
        let apt = Self { state };
        apt.command("apt-get").args(["-qq", "update"]).run()?;
        Ok(apt)
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.arg("-c").arg(self.state.path().join("apt.conf")).current_dir(self.state.path().join("archives"));
        command
    }

    /// Of the packages whose names match, the one with the highest numbers in its name.
    pub fn newest(&self, pattern: &str) -> Result<Option<String>> {
        let listing = self.command("apt-cache").args(["search", "--names-only", pattern]).read()?;
        let numbers =
            |name: &&str| -> Vec<u32> { name.split(['.', '-', '+']).filter_map(|part| part.parse().ok()).collect() };
        Ok(listing.lines().filter_map(|line| line.split(' ').next()).max_by_key(numbers).map(String::from))
    }

    pub fn unpack_alone(&self, package: &str, tree: &Path) -> Result<()> {
        eprintln!("downloading with apt-get into {}: {package}", tree.display());
        self.command("apt-get").args(["-qq", "download", package]).run()?;
        self.unpack_downloads(tree)
    }

    pub fn unpack_with_dependencies(&self, packages: &[&str], tree: &Path) -> Result<()> {
        eprintln!("downloading with apt-get into {}, with dependencies: {}", tree.display(), packages.join(" "));
        let download = ["-qq", "install", "--download-only", "--no-install-recommends"];
        self.command("apt-get").args(download).args(packages).read()?;
        self.unpack_downloads(tree)
    }

    /// The tree has a merged /usr, and no manuals.
    fn unpack_downloads(&self, tree: &Path) -> Result<()> {
        for folder in ["bin", "sbin", "lib", "lib64"] {
            fs::create_dir_all(tree.join("usr").join(folder))?;
            if !tree.join(folder).exists() {
                symlink(format!("usr/{folder}"), tree.join(folder))?;
            }
        }
        let unpack = r#"for deb in "$0"/*.deb; do
            dpkg-deb --fsys-tarfile "$deb" |
                tar -xp --keep-directory-symlink --exclude=./usr/share/{doc,info,locale,man}
            rm "$deb"
        done"#;
        let archives = self.state.path().join("archives");
        Command::new("bash").args(["-eo", "pipefail", "-c", unpack]).arg(archives).current_dir(tree).run()
    }
}
