//! What leads a staged session, and how to start it without the user's rc files.

use std::{env, ffi::OsStr, path::Path};

use super::{Shell, keeper::Launch, shells::SYSTEM_PATH, subject};
use crate::{machine::Invoker, shell::Family};

#[derive(Clone, Copy)]
pub enum Leader<'a> {
    Interactive {
        shell: &'a Shell,
        login: bool,
    },
    /// `SHELL -c LINE`, as `ssh -t host LINE` runs it.
    Script {
        shell: &'a Shell,
        line: &'a str,
    },
    /// The subject of this name, with no shell at all.
    Subject(&'a str),
}

impl Leader<'_> {
    /// With a `witness` address it leads a scenario, which sees nothing of the user's environment.
    /// Without, it leads `try`, which keeps that and the directory.
    pub fn launch(self, workdir: &Path, witness: Option<&str>, user: Option<Invoker>) -> Launch {
        let mut launch = Launch { isolated: witness.is_some(), user, ..self.program(workdir) };
        if let Some((name, home)) = launch.user.as_ref().and_then(|user| user.account.clone()) {
            launch.set("USER", &name);
            launch.set("LOGNAME", &name);
            launch.set("HOME", &home);
        }
        launch.set("ENV", "/./dev/null");
        launch.set("HISTFILE", workdir.join(".history"));
        match witness {
            Some(address) => {
                launch.set(subject::WITNESS, address);
                launch.set("HOME", workdir);
                launch.set("TMPDIR", workdir);
                launch.set("PATH", SYSTEM_PATH);
                launch.set("TERM", "dumb");
            }
            None => self.fit_for_a_users_command(&mut launch, workdir),
        }
        launch
    }

    fn program(self, workdir: &Path) -> Launch {
        let run = |shell: &Shell, name: String, last: &[&str]| Launch {
            program: shell.path().into(),
            name,
            options: shell.bare_options().iter().chain(last).map(ToString::to_string).collect(),
            environment: vec![("SHELL".into(), shell.path().into())],
            ..Launch::default()
        };
        match self {
            Self::Interactive { shell, login } => {
                run(shell, format!("{}{}", if login { "-" } else { "" }, shell.name), &["-i"])
            }
            Self::Script { shell, line } => {
                // A shell that is called `sh` keeps closer to POSIX.
                let name = if shell.path().ends_with("sh") { "sh" } else { &shell.name };
                run(shell, name.into(), &["-c", line])
            }
            Self::Subject(name) => {
                Launch { program: workdir.join(name).into(), name: format!("./{name}"), ..Launch::default() }
            }
        }
    }

    fn fit_for_a_users_command(self, launch: &mut Launch, workdir: &Path) {
        launch.set("TERM", "vt100");
        let (Self::Interactive { shell, .. } | Self::Script { shell, .. }) = self else { return };
        if shell.family == Family::Fish && launch.variable("XDG_RUNTIME_DIR").is_none() {
            // Or it would leave a folder of its own in /tmp.
            launch.set("XDG_RUNTIME_DIR", workdir);
        }
        let Self::Interactive { login, .. } = self else { return };
        if shell.family == Family::Bash {
            // In place of the user's, and so that no locale makes readline take `é` for keys.
            launch.set("INPUTRC", workdir.join(".inputrc"));
            launch.files.push((".inputrc".into(), "set input-meta on\nset convert-meta off\n".into()));
        }
        if login && shell.bare_options().is_empty() {
            // No option keeps these from ~/.profile, so they get one that only gives the home back.
            let home = launch.variable("HOME").or_else(|| env::home_dir().map(Into::into));
            launch.set("HUP_TRACE_HOME", home.unwrap_or_default());
            launch.set("HOME", workdir);
            launch.files.push((".profile".into(), "HOME=$HUP_TRACE_HOME; unset HUP_TRACE_HOME\n".into()));
        }
    }
}

impl Launch {
    fn set(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.environment.push((name.into(), value.as_ref().into()));
    }

    /// The value that the leader will see.
    fn variable(&self, name: &str) -> Option<std::ffi::OsString> {
        let set = self.environment.iter().rfind(|(variable, _)| variable == name).map(|(_, value)| value.clone());
        set.or_else(|| env::var_os(name).filter(|_| !self.isolated))
    }
}
