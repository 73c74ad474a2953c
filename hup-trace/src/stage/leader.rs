//! What leads a staged session, and how to start it without the user's rc files.

use std::{
    env,
    ffi::{OsStr, OsString},
    path::Path,
};

use super::{
    reaper::LeaderLaunch,
    shells::{SYSTEM_PATH, Shell},
    subject,
};
use crate::{
    machine::{Invoker, Surroundings},
    programs::Family,
};

/// The start-up files of `try`'s shell, in place of the user's.
pub const START_UP_FILES: [(&str, &str); 2] = [
    // So that no locale makes readline take `é` for keys.
    (".inputrc", "set input-meta on\nset convert-meta off\n"),
    // It gives back the home, and the PATH that /etc/profile has replaced.
    (".profile", "HOME=$HUP_TRACE_HOME PATH=$HUP_TRACE_PATH; unset HUP_TRACE_HOME HUP_TRACE_PATH\n"),
];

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
    /// Without, it leads `try`, which keeps that and the directory, or gets back what the user `had`.
    pub fn launch(
        self,
        workdir: &Path,
        witness: Option<&str>,
        user: Option<Invoker>,
        had: Option<&Surroundings>,
    ) -> LeaderLaunch {
        let mut launch = LeaderLaunch { user, ..self.program(workdir) };
        if let Some((name, home)) = launch.user.as_ref().and_then(|user| user.account.clone()) {
            launch.set("USER", &name);
            launch.set("LOGNAME", &name);
            launch.set("HOME", &home);
        }
        // Only with a user to become: root must run nothing with these variables.
        if let (Some(had), Some(user)) = (had, &mut launch.user) {
            user.groups = had.groups.clone().unwrap_or(user.groups.clone());
            launch.isolated = true;
            launch.folder = had.folder.clone().map(Into::into);
            launch.environment.extend(had.variables.iter().cloned());
        }
        if let Self::Interactive { shell, .. } | Self::Script { shell, .. } = self {
            launch.set("SHELL", shell.path());
        }
        launch.set("ENV", "/./dev/null");
        launch.set("HISTFILE", workdir.join(".history"));
        match witness {
            Some(address) => {
                launch.isolated = true;
                launch.folder = Some(workdir.into());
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

    fn program(self, workdir: &Path) -> LeaderLaunch {
        let run = |shell: &Shell, name: String, last: &[&str]| LeaderLaunch {
            program: shell.path().into(),
            name,
            options: shell.bare_options().iter().chain(last).map(ToString::to_string).collect(),
            ..LeaderLaunch::default()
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
            Self::Subject(name) => LeaderLaunch {
                program: workdir.join(name).into(),
                name: format!("./{name}"),
                ..LeaderLaunch::default()
            },
        }
    }

    fn fit_for_a_users_command(self, launch: &mut LeaderLaunch, workdir: &Path) {
        launch.set("TERM", "vt100");
        let (Self::Interactive { shell, .. } | Self::Script { shell, .. }) = self else { return };
        if shell.family == Family::Fish && launch.variable("XDG_RUNTIME_DIR").is_none() {
            // Or it would leave a folder of its own in /tmp.
            launch.set("XDG_RUNTIME_DIR", workdir);
        }
        let Self::Interactive { login, .. } = self else { return };
        if shell.family == Family::Bash {
            launch.set("INPUTRC", workdir.join(".inputrc"));
        }
        if login && shell.bare_options().is_empty() {
            // No option keeps these from ~/.profile, so they get another home to read it from.
            let home = launch.variable("HOME").or_else(|| env::home_dir().map(Into::into));
            launch.set("HUP_TRACE_HOME", home.unwrap_or_default());
            launch.set("HOME", workdir);
            launch.set("HUP_TRACE_PATH", launch.variable("PATH").unwrap_or(SYSTEM_PATH.into()));
        }
    }
}

impl LeaderLaunch {
    fn set(&mut self, name: &str, value: impl AsRef<OsStr>) {
        self.environment.push((name.into(), value.as_ref().into()));
    }

    /// The value that the leader will see.
    fn variable(&self, name: &str) -> Option<OsString> {
        if let Some((_, value)) = self.environment.iter().rfind(|(variable, _)| variable == name) {
            return Some(value.clone());
        }
        if self.isolated { None } else { env::var_os(name) }
    }
}
