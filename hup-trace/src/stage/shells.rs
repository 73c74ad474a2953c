//! Finds a shell.

use std::{
    env, fs,
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use strum::VariantArray;

use crate::programs::Family;

pub const SYSTEM_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

pub struct Shell {
    pub name: String,
    pub family: Family,
    path: PathBuf,
}

impl Shell {
    /// Every known shell, or its name if it is not installed.
    pub fn all() -> Vec<Result<Self, String>> {
        known().map(|family| Self::installed(family).ok_or(family.to_string())).collect()
    }

    /// `wanted` is a name or a path.
    pub fn find(wanted: &str) -> Result<Self> {
        if wanted.contains('/') {
            return Self::at(Path::new(wanted));
        }
        let name = wanted.to_lowercase();
        let family = if name.starts_with("busybox") { Some(Family::Ash) } else { Family::of_executable(&name) };
        match family {
            Some(Family::Other) => {
                Self::at(&search(&name).with_context(|| format!("the shell {name} is not installed"))?)
            }
            Some(family) => Self::installed(family).with_context(|| format!("the shell {name} is not installed")),
            None => {
                let names: Vec<String> = known().map(|family| family.to_string()).collect();
                bail!("unknown shell {wanted:?}; give a path, or one of {}", names.join(", "))
            }
        }
    }

    fn installed(family: Family) -> Option<Self> {
        let candidates = match family {
            Family::Ash => vec!["busybox".into(), "ash".into()],
            Family::Ksh => vec!["ksh93".into(), "ksh".into()],
            _ => vec![family.to_string()],
        };
        // `ksh` may be a link to mksh, and `ash` to dash.
        let mut found = candidates.iter().filter_map(|name| Self::at(&search(name)?).ok());
        found.find(|shell| shell.family == family)
    }

    fn at(path: &Path) -> Result<Self> {
        let real = fs::canonicalize(path).with_context(|| format!("cannot use the shell {}", path.display()))?;
        ensure!(is_executable(&real), "cannot use the shell {}: it is not an executable file", path.display());
        let file = real.file_name().unwrap_or_default().to_string_lossy();
        let family =
            if file == "busybox" { Family::Ash } else { Family::of_executable(&file).unwrap_or(Family::Other) };
        let name = if family == Family::Other { file.into() } else { family.to_string() };
        Ok(Self { name, family, path: path::absolute(path)? })
    }

    /// The shell that runs scripts.
    pub fn system() -> Result<Self> {
        Self::at(Path::new("/bin/sh"))
    }

    /// What to type to start it: its name if that finds it, or else its path.
    pub fn command(&self) -> String {
        let file = self.path.file_name().unwrap_or_default().to_string_lossy();
        let is_found =
            search(&file).is_some_and(|found| fs::canonicalize(found).ok() == fs::canonicalize(&self.path).ok());
        let program = if is_found { file } else { self.path.to_string_lossy() };
        let quoted = shlex::try_quote(&program).unwrap_or_default();
        format!("{quoted}{}", if self.path.ends_with("busybox") { " ash" } else { "" })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The options that keep it from reading the user's start-up files.
    pub fn bare_options(&self) -> &'static [&'static str] {
        match self.family {
            Family::Bash => &["--noprofile", "--norc"],
            Family::Zsh | Family::Tcsh => &["-f"],
            Family::Fish => &["--no-config", "--private"],
            Family::Yash => &["--noprofile", "--norcfile"],
            _ => &[],
        }
    }
}

fn known() -> impl Iterator<Item = Family> {
    Family::VARIANTS.iter().copied().filter(|&family| family != Family::Other)
}

fn search(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or(SYSTEM_PATH.into());
    let folders = env::split_paths(&path).filter(|folder| folder.is_absolute());
    folders.map(|folder| folder.join(name)).find(|file| is_executable(file))
}

fn is_executable(file: &Path) -> bool {
    fs::metadata(file).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}
