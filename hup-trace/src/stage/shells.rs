//! Finds a shell, and starts it without the user's rc files.

use std::{
    env,
    ffi::OsString,
    fs,
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use strum::VariantArray;

use super::{keeper::Launch, subject};
use crate::{machine::Invoker, shell::Family};

const SYSTEM_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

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

    /// With a `witness` address it is a scenario's shell, which sees nothing of the user's
    /// environment. Without, it is the shell of `try`, which keeps that and the directory.
    pub fn launch(&self, login: bool, workdir: &Path, witness: Option<&str>, user: Option<Invoker>) -> Launch {
        let options: &[&str] = match self.family {
            Family::Bash => &["--noprofile", "--norc", "-i"],
            Family::Zsh | Family::Tcsh => &["-f", "-i"],
            Family::Fish => &["--no-config", "--private", "-i"],
            Family::Yash => &["--noprofile", "--norcfile", "-i"],
            _ => &["-i"],
        };
        let mut environment: Vec<(OsString, OsString)> = Vec::new();
        let mut set =
            |name: &str, value: &dyn AsRef<std::ffi::OsStr>| environment.push((name.into(), value.as_ref().into()));
        let account = user.as_ref().and_then(|user| user.account.as_ref());
        if let Some((name, home)) = account {
            ["USER", "LOGNAME"].into_iter().for_each(|variable| set(variable, name));
            set("HOME", home);
        }
        set("SHELL", &self.path);
        set("ENV", &"/./dev/null");
        set("HISTFILE", &workdir.join(".history"));
        let mut files = Vec::new();
        if let Some(address) = witness {
            set(subject::WITNESS, &address);
            set("HOME", &workdir);
            set("TMPDIR", &workdir);
            set("PATH", &SYSTEM_PATH);
            set("TERM", &"dumb");
        } else {
            set("TERM", &"vt100");
            if self.family == Family::Bash {
                // In place of the user's, and so that no locale makes readline take `é` for keys.
                set("INPUTRC", &workdir.join(".inputrc"));
                files.push((".inputrc".into(), "set input-meta on\nset convert-meta off\n".into()));
            }
            if self.family == Family::Fish && env::var_os("XDG_RUNTIME_DIR").is_none() {
                // Or it would leave a folder of its own in /tmp.
                set("XDG_RUNTIME_DIR", &workdir);
            }
            if login && options == ["-i"] {
                // No option keeps these from ~/.profile, so they get one that only gives the home back.
                let home = account.map(|(_, home)| home.clone()).or_else(env::home_dir).unwrap_or_default();
                set("HUP_TRACE_HOME", &home);
                set("HOME", &workdir);
                files.push((".profile".into(), "HOME=$HUP_TRACE_HOME; unset HUP_TRACE_HOME\n".into()));
            }
        }
        Launch {
            program: self.path.clone().into(),
            name: format!("{}{}", if login { "-" } else { "" }, self.name),
            options: options.iter().map(ToString::to_string).collect(),
            isolated: witness.is_some(),
            environment,
            files,
            user,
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
