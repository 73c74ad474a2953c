//! For `try --fix`: command lines that do the same work, out of a close's reach.

use super::job::quote;
use crate::{analysis::DeathCause, programs::Family};

const LOG: &str = "out.log";
/// Words that mean something to a shell alone, so that no launcher can run them.
const KEYWORDS: [&str; 8] = [".", "source", "eval", "time", "command", "builtin", "!", "[["];

/// The shell that a line is meant for.
#[derive(Clone, Copy)]
pub struct Dialect<'a> {
    pub family: Family,
    /// The command that starts another of it.
    pub program: &'a str,
}

impl Dialect<'_> {
    fn quote(self, word: &str) -> String {
        match self.family {
            Family::Fish => quote(&word.replace('\\', r"\\")),
            Family::Tcsh => quote(word).replace('!', r"\!").replace('\n', "\\\n"),
            _ => quote(word),
        }
    }

    /// The redirections that a command lacks, given its unquoted part.
    fn streams(self, syntax: &str) -> String {
        let has_errors = ["2>", "&>", ">&"].iter().any(|operator| syntax.replace("2>&1", "2>").contains(operator));
        let has_output = syntax.replace("2>>", "").replace("2>", "").contains('>');
        let output = match (self.family, has_output, has_errors) {
            (Family::Tcsh, false, _) => format!(" >>&{LOG}"),
            (Family::Tcsh, true, _) | (_, true, true) => String::new(),
            (_, false, true) if !syntax.contains("2>&1") => format!(" >>{LOG}"),
            (_, false, _) => format!(" >>{LOG} 2>&1"),
            (_, true, false) => format!(" 2>>{LOG}"),
        };
        format!("{}{output}", if syntax.contains('<') { "" } else { " </dev/null" })
    }
}

/// The line with an `x` for each character that is quoted or escaped.
fn syntax_of(line: &str) -> String {
    let (mut open, mut escaped) = (None, false);
    let mask = |c: char| {
        let is_bare = open.is_none() && !escaped;
        match c {
            _ if escaped => escaped = false,
            '\\' if open != Some('\'') => escaped = true,
            '\'' | '"' if open.is_none() => open = Some(c),
            _ if open == Some(c) => open = None,
            _ => {}
        }
        if is_bare { c } else { 'x' }
    };
    line.chars().map(mask).collect()
}

/// Whether it is one program with its arguments and redirections.
fn is_simple(command: &str) -> bool {
    let syntax = syntax_of(command).replace(">&", ">").replace("&>", ">");
    let first = syntax.split(' ').next().unwrap_or_default();
    !syntax.contains(|c: char| ";&|(){}#\n".contains(c))
        && !first.contains(['=', '<', '>'])
        && !KEYWORDS.contains(&first)
}

/// The line without its `&`, and whether it had one.
fn job_of(line: &str) -> (&str, bool) {
    let line = line.trim();
    if syntax_of(line).ends_with('&') { (line[..line.len() - 1].trim_end(), true) } else { (line, false) }
}

/// One command that does the job's work, without what the job did to protect itself.
fn command_for(job: &str, dialect: Dialect) -> String {
    fn without<'a>(job: &'a str, launcher: &str) -> &'a str {
        job.strip_prefix(launcher).map(str::trim_start).filter(|rest| !rest.starts_with('-')).unwrap_or(job)
    }
    match is_simple(job) {
        true => ["exec ", "nohup ", "setsid -f ", "setsid "].into_iter().fold(job, without).into(),
        false => format!("{} -c {}", dialect.program, dialect.quote(job)),
    }
}

/// The way out of a login session. It is never tried: it changes a setting of the user's, and starts
/// a service that could be neither traced nor cleaned up.
pub fn as_service(line: &str, dialect: Dialect) -> String {
    let command = command_for(job_of(line).0, dialect);
    let needs_shell = syntax_of(&command).contains(['<', '>']);
    let command = if needs_shell { format!("{} -c {}", dialect.program, dialect.quote(&command)) } else { command };
    format!("loginctl enable-linger && systemd-run --user --same-dir --collect -- {command}")
}

/// Lines to try in place of one whose processes died of, or risk, these causes. The simplest first.
pub fn rewrites(line: &str, dialect: Dialect, causes: &[DeathCause]) -> Vec<String> {
    let (job, is_background) = job_of(line);
    let command = command_for(job, dialect);
    let streams = dialect.streams(&syntax_of(&command));
    let mut lines = Vec::new();
    if is_background && is_simple(job) && !causes.contains(&DeathCause::Hangup) && !streams.is_empty() {
        lines.push(format!("{job}{streams} &"));
    }
    lines.push(format!("setsid -f {command}{streams}"));
    // These have left the session before a leader can exit.
    let program = if command.contains(['<', '>', '$', '\\']) { dialect.program } else { "sh" };
    let detached = |script: String| format!("setsid -w {program} -c {}{}", dialect.quote(&script), dialect.streams(""));
    lines.push(detached(format!("{command} &")));
    if causes.contains(&DeathCause::ParentDeath) {
        lines.push(detached(format!("({command}; exit) &")));
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_rewrite_keeps_the_meaning_of_the_line() {
        let bash = Dialect { family: Family::Bash, program: "bash" };
        for (line, rewritten) in [
            ("nohup ./job &", "./job </dev/null >>out.log 2>&1"),
            ("./job >log 2>&1 &", "./job >log 2>&1 </dev/null"),
            ("./job <in >data", "./job <in >data 2>>out.log"),
            ("./job 2>errors", "./job 2>errors </dev/null >>out.log"),
            ("setsid -w ./job &>log", "setsid -w ./job &>log </dev/null"),
            (r"find -exec echo 'a|b' \;", r"find -exec echo 'a|b' \; </dev/null >>out.log 2>&1"),
            (r"echo é\&", r"echo é\& </dev/null >>out.log 2>&1"),
            ("A=1 ./job &", "bash -c 'A=1 ./job' </dev/null >>out.log 2>&1"),
            ("./job # note", "bash -c './job # note' </dev/null >>out.log 2>&1"),
            ("a | b >log &", "bash -c 'a | b >log' </dev/null >>out.log 2>&1"),
        ] {
            assert_eq!(rewrites(line, bash, &[DeathCause::Hangup])[0], format!("setsid -f {rewritten}"));
        }
        assert_eq!(rewrites("nohup a &", bash, &[DeathCause::DeadTerminal])[0], "nohup a </dev/null >>out.log 2>&1 &");
        assert!(as_service("nohup a >log &", bash).ends_with(" -- bash -c 'a >log'"));
    }
}
