//! The command line that would start a process again, with its pipeline if it is in one.

use crate::{
    analysis::model::{Entry, Model, Party},
    printable,
    programs::Role,
};

/// A shell forks the members of a pipeline one after another, so their pids are this close.
const NEARBY: u32 = 64;
const MAX_MEMBERS: usize = 16;
const STDIN: usize = 0;
const STDOUT: usize = 1;

#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    /// One command, quoted for any POSIX shell.
    pub line: String,
    /// A name for its log.
    pub log: String,
    /// It never got to exec, so the line is its parent's.
    pub is_fork: bool,
}

impl Job {
    /// `None` unless all its words are known, and can be shown as they are.
    pub fn of(model: &Model, process: &Party) -> Option<Self> {
        let members = match model.processes.find(process) {
            Some(entry) => pipeline(model, entry)?.into_iter().map(|member| &*member.who).collect(),
            None => vec![process],
        };
        let lines: Vec<String> = members.iter().map(|member| command_line(member)).collect::<Option<_>>()?;
        let line = if let [only] = &lines[..] { only.clone() } else { format!("sh -c {}", quote(&lines.join(" | "))) };
        let name = members[0].script().unwrap_or(&members[0].comm).split('.').next().unwrap_or_default();
        let stem: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
        Some(Self {
            line,
            log: format!("{}.log", if stem.is_empty() { "out" } else { &stem }),
            is_fork: process.is_fork,
        })
    }
}

/// One word for any POSIX shell.
pub fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./:,+@".contains(c);
    let is_option = word.starts_with('-') && word.chars().all(|c| is_plain(c) || c == '=');
    match !word.is_empty() && (is_option || word.chars().all(is_plain)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// `None` for a shell that takes its commands from the terminal, and for its subshells.
pub fn command_line(process: &Party) -> Option<String> {
    let program = process.program.as_ref().filter(|program| !program.is_cut())?;
    let has_command =
        program.arguments().any(|word| word.starts_with('-') && word.ends_with('c') && !word.starts_with("--"));
    // The sshd of a login is meant to end with it.
    if process.role() == Some(Role::SshServer) || (process.is_interactive_shell() && !has_command) {
        return None;
    }
    let is_exact = printable::line(&program.command) == program.command && !program.command.contains('\u{fffd}');
    is_exact.then(|| program.arguments().map(quote).collect::<Vec<_>>().join(" "))
}

/// From first to last. `None` if a member cannot be found, as the rest alone would do something else.
fn pipeline<'a>(model: &'a Model, entry: &'a Entry) -> Option<Vec<&'a Entry>> {
    let Some(shell) = model.processes.ancestors(entry).next().filter(|parent| parent.who.shell().is_some()) else {
        return Some(vec![entry]);
    };
    let own_pipe = |member: &Entry, stream: usize| {
        Some(member.streams.pipes[stream]).filter(|&it| it != 0 && it != shell.streams.pipes[stream])
    };
    let sibling = |of: &Entry, stream: usize, pipe: u64| {
        let pids = of.who.pid.saturating_sub(NEARBY)..of.who.pid.saturating_add(NEARBY);
        let mut near = pids.filter_map(|pid| model.processes.get(pid));
        near.find(|it| it.who.first_parent == shell.who.pid && !it.who.is_fork && it.streams.pipes[stream] == pipe)
    };
    let mut members = vec![entry];
    while let Some(input) = own_pipe(members[0], STDIN) {
        members.insert(0, sibling(members[0], STDOUT, input).filter(|_| members.len() < MAX_MEMBERS)?);
    }
    let mut last = entry;
    while let Some(output) = own_pipe(last, STDOUT) {
        last = sibling(last, STDIN, output).filter(|_| members.len() < MAX_MEMBERS)?;
        members.push(last);
    }
    Some(members)
}
