//! `cargo xtask dist` and `cargo xtask install`.

use std::{fs, path::PathBuf, process::Command};

use anyhow::Result;

use super::{
    formats::{self, VERSION},
    tree::Programs,
};
use crate::{
    arch::Arch,
    host::{self, Run},
};

pub const CHECKSUMS: &str = "SHA256SUMS";
/// In sudo's secure_path, which ~/.cargo/bin is not.
const INSTALLED: &str = "/usr/local/bin/hup-trace";

/// The files for one architecture, each named as its system names them.
pub struct Files {
    pub binary: PathBuf,
    pub deb: PathBuf,
    pub rpm: PathBuf,
    pub tarball: PathBuf,
    /// The one folder in the tarball.
    pub stem: String,
}

impl Files {
    pub fn of(arch: Arch) -> Self {
        let binary = if arch == Arch::Amd64 { "hup-trace".into() } else { format!("hup-trace-{arch}") };
        let stem = format!("hup-trace-{VERSION}-{}-linux", arch.machine());
        Self {
            binary: folder().join(binary),
            deb: folder().join(format!("hup-trace_{VERSION}_{arch}.deb")),
            rpm: folder().join(format!("hup-trace-{VERSION}-1.{}.rpm", arch.machine())),
            tarball: folder().join(format!("{stem}.tar.gz")),
            stem,
        }
    }
}

pub fn folder() -> PathBuf {
    host::target_dir().join("dist")
}

pub fn build(binary_for: fn(Arch) -> Result<PathBuf>) -> Result<()> {
    host::in_parallel(&Arch::PACKAGED, |&arch| binary_for(arch).map(drop))?;
    // Another version's files must not be published with these.
    if folder().exists() {
        fs::remove_dir_all(folder())?;
    }
    fs::create_dir_all(folder())?;
    let native = binary_for(Arch::Amd64)?;
    for arch in Arch::PACKAGED {
        let files = Files::of(arch);
        fs::copy(binary_for(arch)?, &files.binary)?;
        let programs = Programs { arch, binary: &files.binary, native: &native };
        formats::write_deb(&programs, &files.deb)?;
        formats::write_rpm(&programs, &files.rpm)?;
        formats::write_tarball(&programs, &files.stem, &files.tarball)?;
    }
    let checksums = Command::new("sh").args(["-c", "sha256sum *"]).current_dir(folder()).read()?;
    fs::write(folder().join(CHECKSUMS), &checksums)?;
    eprint!("wrote in {}, with {CHECKSUMS}:\n{checksums}", folder().display());
    Ok(())
}

pub fn install() -> Result<()> {
    host::as_root("install").args(["-D", "-m", "755"]).arg(host::build_release()?).arg(INSTALLED).run()?;
    eprintln!("installed {INSTALLED}");
    Ok(())
}
