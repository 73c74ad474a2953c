//! The forms of line that start a command out of harm's way. Every remedy and every rewrite is built here.

use crate::{
    analysis::job::{JobCommand, Restart},
    programs::{Family, join, quote},
    trace::Redirection,
};

const NULL: &str = "/dev/null";

/// In a session of its own. `command` may end in redirections.
pub fn detached(shell: Family, command: &str) -> String {
    match shell {
        // BusyBox's setsid takes no -f or -w.
        Family::Ash => format!("setsid {command} &"),
        _ => format!("setsid -f {command}"),
    }
}

/// In a session of its own, and waited for.
pub fn awaited(shell: Family, command: &str) -> String {
    match shell {
        Family::Ash => format!("setsid {command}"),
        _ => format!("setsid -w {command}"),
    }
}

/// As a service of the user's. `program` is the shell for a command that needs one.
pub fn service(program: &str, command: &str, needs: Needs) -> String {
    let command = match needs {
        Needs::NoShell if !command.contains('$') => command.into(),
        // systemd expands `${name}` even where a shell would not, and takes `$$` for a dollar.
        _ => script(program, command).replace('$', "$$"),
    };
    format!("{LINGER} && systemd-run --user --same-dir --collect -- {command}")
}

pub const LINGER: &str = "loginctl enable-linger";

pub enum Needs {
    Shell,
    NoShell,
}

/// One command that runs a whole line.
pub fn script(program: &str, line: &str) -> String {
    format!("{program} -c {}", quote(line))
}

/// Appends both stdout and stderr to a file, which is given quoted.
pub fn all_output(shell: Family, file: &str) -> String {
    match shell {
        Family::Tcsh => format!(">>&{file}"),
        _ => format!(">>{file} 2>&1"),
    }
}

/// A job as one command and the files of its streams, all quoted.
pub struct CommandText {
    command: String,
    input: Option<String>,
    output: Option<String>,
    errors: Option<String>,
    log: String,
    folder: Option<String>,
}

impl CommandText {
    pub fn of(restart: &Restart) -> Self {
        let log = restart.log.clone();
        let folder = restart.folder.as_deref().map(quote);
        if let [only] = &restart.commands[..] {
            let [input, output, errors] = only.redirections.each_ref().map(file_of);
            return Self { command: join(&only.words), input, output, errors, log, folder };
        }
        let members: Vec<String> = restart.commands.iter().map(with_own_files).collect();
        Self { command: script("sh", &members.join(" | ")), input: None, output: None, errors: None, log, folder }
    }

    pub fn detached(&self, shell: Family) -> String {
        self.in_folder(detached(shell, &self.redirected(shell, &self.command, self.input.as_deref())))
    }

    /// Detached, below a shell that waits for it.
    pub fn under_parent(&self, shell: Family) -> String {
        let command = script("sh", &format!("{}; exit", self.command));
        self.in_folder(detached(shell, &self.redirected(shell, &command, self.input.as_deref())))
    }

    /// Detached before the line returns.
    pub fn detached_first(&self, shell: Family) -> String {
        // A script gives /dev/null to what it starts with `&`, whatever its own input is.
        let input = self.input.iter().filter(|file| *file != NULL).map(|file| format!(" <{file}"));
        let command = script("sh", &format!("{}{} &", self.command, input.collect::<String>()));
        self.in_folder(awaited(shell, &self.redirected(shell, &command, None)))
    }

    /// What went to no file goes to the journal.
    pub fn as_service(&self) -> String {
        let files = files(&self.input, &self.output, &self.errors);
        if files.is_empty() {
            return self.in_folder(service("sh", &self.command, Needs::NoShell));
        }
        self.in_folder(service("sh", &format!("exec {}{files}", self.command), Needs::Shell))
    }

    /// On a terminal that outlives the one that this is typed on.
    pub fn in_tmux(&self) -> String {
        self.in_folder(self.tmux())
    }

    /// With the tmux server outside the login session.
    pub fn in_lasting_tmux(&self) -> String {
        self.in_folder(format!("{LINGER} && systemd-run --user --scope {}", self.tmux()))
    }

    fn tmux(&self) -> String {
        let files = files(&self.input, &self.output, &self.errors);
        // tmux hands one word to the user's shell, which may not know sh's redirections.
        let command =
            if files.is_empty() { quote(&self.command) } else { script("sh", &(self.command.clone() + &files)) };
        format!("tmux new-session {command}")
    }

    /// With no stream left on a terminal or a pipe. Files are appended to, so nothing is overwritten.
    fn redirected(&self, shell: Family, command: &str, input: Option<&str>) -> String {
        let input = input.unwrap_or(NULL);
        let output = self.output.as_ref().unwrap_or(&self.log);
        let errors = self.errors.as_ref().unwrap_or(&self.log);
        if output == errors {
            return format!("{command} <{input} {}", all_output(shell, output));
        }
        if shell == Family::Tcsh {
            // It cannot redirect stderr alone.
            let command = script("sh", &format!("exec {command} >>{output}"));
            return format!("{command} <{input} {}", all_output(shell, errors));
        }
        format!("{command} <{input} >>{output} 2>>{errors}")
    }

    fn in_folder(&self, line: String) -> String {
        match &self.folder {
            Some(folder) => format!("cd {folder} && {line}"),
            None => line,
        }
    }
}

fn file_of(redirection: &Redirection) -> Option<String> {
    match redirection {
        Redirection::File(path) => Some(quote(path)),
        Redirection::None | Redirection::Nameless | Redirection::Uncertain => None,
    }
}

/// A member of a pipeline, for sh.
fn with_own_files(command: &JobCommand) -> String {
    let [input, output, errors] = command.redirections.each_ref().map(file_of);
    let piped_errors = if command.pipes_errors { " 2>&1" } else { "" };
    format!("{}{}{piped_errors}", join(&command.words), files(&input, &output, &errors))
}

fn files(input: &Option<String>, output: &Option<String>, errors: &Option<String>) -> String {
    let mut text = String::new();
    for (operator, file) in [("<", input), (">>", output), ("2>>", errors)] {
        if let Some(file) = file {
            text += &format!(" {operator}{file}");
        }
    }
    text
}
