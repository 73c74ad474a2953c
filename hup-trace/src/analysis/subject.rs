//! The processes that a user asks about, and the one rule by which every command matches a name.

use std::{fmt, str::FromStr};

use smol_str::SmolStr;

use super::Party;
use crate::{
    programs::{Role, file_name, is_cut_from},
    trace::Pid,
};

const MAX_NAMES: usize = 32;

#[derive(Clone)]
pub enum Subject {
    Pid(Pid),
    Name(String),
}

impl Subject {
    pub fn is(&self, process: &Party) -> bool {
        match self {
            Self::Pid(pid) => process.pid == *pid,
            Self::Name(name) => process.is_called(name),
        }
    }

    /// For a process of which only the pid and the [names](Party::all_names) have been kept.
    pub fn fits(&self, pid: Pid, names: &[SmolStr]) -> bool {
        match self {
            Self::Pid(wanted) => pid == *wanted,
            Self::Name(wanted) => is_among(wanted, names),
        }
    }
}

impl Party {
    pub fn is_called(&self, wanted: &str) -> bool {
        is_among(wanted, &self.all_names())
    }

    /// Those of its scripts, its own, its executable's and that which it was called by. If it is only on its way to
    /// running a program, then also the words of its command line, since that program is among them.
    pub fn all_names(&self) -> Vec<SmolStr> {
        let called_as = self.program.as_ref().and_then(|program| program.arguments().next()).map(file_name);
        let mut all = vec![self.script(), Some(self.comm.as_str()), Some(self.exe.as_str()), called_as];
        all.push(self.started_as());
        all.push(self.program.as_ref().and_then(|program| program.script_of_module()));
        let is_subshell = self.is_fork && self.shell().is_some();
        if is_subshell || self.role() == Some(Role::Launcher) {
            let words =
                self.command().unwrap_or_default().split(|c: char| c.is_whitespace() || ";&|()<>'\"".contains(c));
            all.extend(words.map(|word| Some(file_name(word))));
        }
        let mut names: Vec<SmolStr> = Vec::new();
        for name in all.into_iter().flatten() {
            if !name.is_empty() && names.len() < MAX_NAMES && !names.iter().any(|known| known == name) {
                names.push(name.into());
            }
        }
        names
    }
}

/// A name that was cut stands for any longer one, unless another of the process's names shows the rest.
fn is_among(wanted: &str, names: &[SmolStr]) -> bool {
    let may_be_it = |cut: &str| is_cut_from(cut, file_name(wanted)) && !names.iter().any(|name| is_cut_from(cut, name));
    names.iter().any(|name| is_name_for(wanted, name) || may_be_it(name))
}

/// The user may give a path, and may leave off what follows a dot: `train` for train.py, `pkg` for pkg.fit.
fn is_name_for(wanted: &str, name: &str) -> bool {
    if wanted == name {
        return true;
    }
    let wanted = file_name(wanted);
    !wanted.is_empty() && name.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl FromStr for Subject {
    type Err = &'static str;

    /// It takes `name[123]` too, as reports print it.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if text.is_empty() {
            return Err("it is empty; give a pid or a name");
        }
        let in_brackets = text.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
        let number = in_brackets.map_or(text, |(_, pid)| pid);
        match number.parse() {
            Ok(pid) => Ok(Self::Pid(pid)),
            Err(_) if text.bytes().all(|byte| byte.is_ascii_digit()) => Err("too large for a pid"),
            Err(_) => Ok(Self::Name(text.into())),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pid(pid) => pid.fmt(f),
            Self::Name(name) => write!(f, "called {name}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::cases::Case;

    #[test]
    fn a_process_is_found_by_its_program_or_its_script() {
        let java = "java -Xmx1g -Xms1g -Da=1 -Db=2 -Dc=3 -Dd=4 -ea -jar /srv/app.jar";
        for (command, name, is_found) in [
            ("python3 utrain.py --epochs 9", "utrain.py", true),
            ("python3 utrain.py --epochs 9", "utrain", true),
            ("python3 utrain.py --epochs 9", "/elsewhere/utrain.py", true),
            ("python3 utrain.py --epochs 9", "python3", true),
            ("python3 utrain.py --epochs 9", "train.py", false),
            ("python3 utrain.py --epochs 9", "utr", false),
            ("python3 utrain.py --epochs 9", "9", false),
            ("python3 -m pkg.fit", "pkg", true),
            ("python3 -m pkg.fit", "pkg.fit", true),
            ("python3 -m pkg.fit", "fit", false),
            (java, "app.jar", true),
            ("vi train.py", "train.py", false),
            ("nohup ./train --fast", "train", true),
            ("a-very-long-program-name", "a-very-long-program-name", true),
            ("backup-database-orders", "backup-database-users", false),
            ("backup-database-orders", "backup-database", true),
            ("python3 -m cProfile -o out train.py", "train.py", true),
            ("python3 -m cProfile -o out train.py", "out", false),
            ("python3 lint.py train.py", "train.py", false),
            ("sleep 1", "/", false),
        ] {
            let mut case = Case::new();
            let shell = case.login("bash");
            let job = case.background(shell, command);
            let analysis = case.analysis();
            let process = &analysis.model.processes.get(job).unwrap().who;
            let subject = Subject::Name(name.into());
            assert_eq!(subject.is(process), is_found, "{name} for {command}");
            assert_eq!(subject.fits(job, &process.all_names()), is_found, "{name} for {command}, as kept");
        }
    }

    #[test]
    fn a_cut_name_fits_a_longer_one_only_if_the_rest_is_not_known() {
        let wanted = Subject::Name("nightly-export-of-customers-eu".into());
        for (names, is_found) in [
            (&["nightly-export-"][..], true),
            (&["nightly-export-", "nightly-export-of-custo"], true),
            (&["nightly-export-", "nightly-export-of-orders"], false),
            (&["nightly-export-", "nightly-export-of-custo", "nightly-export-of-customers-us"], false),
            (&["nightly-export"], false),
        ] {
            assert_eq!(wanted.fits(1, &Vec::from_iter(names.iter().map(SmolStr::new))), is_found, "{names:?}");
        }
    }

    #[test]
    fn a_script_keeps_its_name_through_exec_and_does_not_give_it_to_its_commands() {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.background(shell, "sh start.sh");
        let command = case.child(job, "date");
        case.exec(job, "sh inner.sh");
        case.exec(job, "server --port 80");
        let analysis = case.analysis();
        let is_found = |pid| analysis.model.processes.get(pid).unwrap().who.is_called("start.sh");
        assert_eq!((is_found(job), is_found(command)), (true, false));
    }
}
