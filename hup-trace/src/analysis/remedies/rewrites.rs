//! For `try --fix`: command lines that do the same work, out of a close's reach.

use super::lines::{self, Needs};
use crate::{
    analysis::{DeathCause, job::unused_log},
    programs::Family,
};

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
    /// The redirections that a command lacks, given its unquoted part.
    fn streams(self, syntax: &str, log: &str) -> String {
        let mut streams = String::new();
        if !syntax.contains('<') {
            streams += " </dev/null";
        }
        let has_errors = ["2>", "&>", ">&"].iter().any(|operator| syntax.contains(operator));
        let has_output = syntax.replace("2>>", "").replace("2>", "").contains('>');
        if !has_output && has_errors && !syntax.contains("2>&1") {
            streams += &format!(" >>{log}");
        } else if !has_output {
            streams += &format!(" {}", lines::all_output(self.family, log));
        } else if !has_errors && self.family != Family::Tcsh {
            streams += &format!(" 2>>{log}");
        }
        streams
    }
}

/// The line with an `x` for each character that is quoted or escaped.
fn syntax_of(line: &str) -> String {
    let mut open = None;
    let mut escaped = false;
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

fn is_background(line: &str) -> bool {
    syntax_of(line.trim()).ends_with('&')
}

/// The line without its `&`.
fn job_of(line: &str) -> &str {
    let line = line.trim();
    if is_background(line) { line[..line.len() - 1].trim_end() } else { line }
}

/// One command that does the job's work, without what the job did to protect itself.
fn command_for(job: &str, dialect: Dialect) -> String {
    if !is_simple(job) {
        return lines::script(dialect.program, job);
    }
    let mut command = job;
    for launcher in ["exec ", "nohup ", "setsid -f ", "setsid "] {
        if let Some(rest) = command.strip_prefix(launcher).map(str::trim_start)
            && !rest.starts_with('-')
        {
            command = rest;
        }
    }
    command.into()
}

/// The way out of a login session. It is never tried: it changes a setting of the user's, and starts
/// a service that could be neither traced nor cleaned up.
pub fn as_service(line: &str, dialect: Dialect) -> String {
    let job = job_of(line);
    if !is_simple(job) {
        return lines::service(dialect.program, job, Needs::Shell);
    }
    let command = command_for(job, dialect);
    let needs = if syntax_of(&command).contains(['<', '>']) { Needs::Shell } else { Needs::NoShell };
    lines::service(dialect.program, &command, needs)
}

/// Lines to try in place of one whose processes died of, or risk, these causes. The simplest first.
pub fn rewrites(line: &str, dialect: Dialect, causes: &[DeathCause]) -> Vec<String> {
    let job = job_of(line);
    let command = command_for(job, dialect);
    let log = unused_log("out", job);
    let streams = dialect.streams(&syntax_of(&command), &log);
    let mut rewrites = Vec::new();
    if is_background(line) && is_simple(job) && !causes.contains(&DeathCause::Hangup) && !streams.is_empty() {
        rewrites.push(format!("{job}{streams} &"));
    }
    rewrites.push(lines::detached(dialect.family, &format!("{command}{streams}")));
    // These have left the session before a leader can exit.
    let program = if command.contains(['<', '>', '$', '\\']) { dialect.program } else { "sh" };
    let detached_first = |script: String| {
        lines::awaited(dialect.family, &(lines::script(program, &script) + &dialect.streams("", &log)))
    };
    rewrites.push(detached_first(format!("{command} &")));
    if causes.contains(&DeathCause::ParentDeath) {
        rewrites.push(detached_first(format!("({command}; exit) &")));
    }
    rewrites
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
            ("a | tee out.log", "bash -c 'a | tee out.log' </dev/null >>out-2.log 2>&1"),
            ("a | b >log &", "bash -c 'a | b >log' </dev/null >>out.log 2>&1"),
        ] {
            assert_eq!(rewrites(line, bash, &[DeathCause::Hangup])[0], format!("setsid -f {rewritten}"));
        }
        assert_eq!(rewrites("nohup a &", bash, &[DeathCause::DeadTerminal])[0], "nohup a </dev/null >>out.log 2>&1 &");
        assert!(as_service("nohup a >log &", bash).ends_with(" -- bash -c 'a >log'"));
        assert!(as_service("rm 'out/${d}'", bash).ends_with(r" -- bash -c 'rm '\''out/$${d}'\'"));
    }
}
