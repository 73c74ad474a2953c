//! One command of a job, exactly as it was executed.

use serde::{Deserialize, Serialize};

use crate::{
    analysis::model::{Entry, Party, file_name},
    printable,
    programs::{Role, is_padded_title},
    trace::{Launch, Redirection, is_default},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobCommand {
    /// The first is the path of the program, where that is known.
    pub words: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub redirections: [Redirection; 3],
    /// Its stderr went down the same pipe as its stdout.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pipes_errors: bool,
}

/// Why no line can be given that starts the same job.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Obstacle {
    Unread,
    TooLong,
    Rewritten,
    Unprintable,
    BrokenPipeline,
    ChangesUser,
    NeedsTerminal,
    InContainer,
}

impl JobCommand {
    pub(super) fn of(entry: &Entry) -> Result<Self, Obstacle> {
        if entry.who.changes_user() || !entry.who.shows_arguments_to(entry.who.uid) {
            return Err(Obstacle::ChangesUser);
        }
        if entry.who.role() == Some(Role::Client) {
            return Err(Obstacle::NeedsTerminal);
        }
        let unknown = Launch::default();
        let launch = super::launch_of(entry).unwrap_or(&unknown);
        let mut words = arguments(entry, launch)?;
        if entry.hup_at_exec.is_none() && is_title(&words, launch, &entry.who) {
            return Err(Obstacle::Rewritten);
        }
        words[0] = program(&words, launch, &entry.who);

        let mut redirections = launch.redirections.clone();
        for (redirection, pipe) in redirections.iter_mut().zip(entry.streams.pipes) {
            match redirection {
                // To open a FIFO that nobody is at the other end of would hang.
                _ if pipe != 0 => *redirection = Redirection::Nameless,
                Redirection::File(path) if !is_showable(path) => return Err(Obstacle::Unprintable),
                _ => {}
            }
        }
        if !words.iter().all(|word| is_showable(word)) {
            return Err(Obstacle::Unprintable);
        }
        let [_, output, errors] = entry.streams.pipes;
        Ok(Self { words, redirections, pipes_errors: errors != 0 && errors == output })
    }
}

/// Whether it is the same text after a report has printed it.
pub fn is_showable(text: &str) -> bool {
    printable::line(text) == text && !text.contains(char::REPLACEMENT_CHARACTER)
}

/// Never empty.
fn arguments(entry: &Entry, launch: &Launch) -> Result<Vec<String>, Obstacle> {
    let program = entry.who.program.as_ref().ok_or(Obstacle::Unread)?;
    let known: Vec<String> = program.arguments().map(String::from).collect();
    if !program.is_cut() {
        // Only empty arguments at the end can be missing, and only from /proc.
        let is_completed = entry.hup_at_exec.is_none() && launch.arguments.starts_with(&known);
        return Ok(if is_completed { launch.arguments.clone() } else { known });
    }
    // The cut may have fallen inside a character.
    let start = known.join("\0");
    let start = start.trim_end_matches(['…', char::REPLACEMENT_CHARACTER]);
    if launch.arguments.is_empty() || !launch.arguments.join("\0").starts_with(start) {
        return Err(Obstacle::TooLong);
    }
    Ok(launch.arguments.clone())
}

/// Whether what /proc shows is a title that the program has written over its arguments.
fn is_title(words: &[String], launch: &Launch, process: &Party) -> bool {
    let is_padded = is_padded_title(words);
    let name = file_name(&words[0]).trim_start_matches('-');
    match &launch.file {
        Some(file) => is_padded || (name != file_name(file) && !is_script(words, file)),
        None => is_padded || (name.contains([' ', ':']) && name != process.exe),
    }
}

/// For a script the kernel puts the interpreter first, and at most one option between the two.
fn is_script(words: &[String], file: &str) -> bool {
    file_name(&words[0]) != file_name(file) && words.iter().skip(1).take(2).any(|word| word == file)
}

/// The first argument is only a name: PATH may find another file by it, and a login shell's starts with `-`.
fn program(words: &[String], launch: &Launch, process: &Party) -> String {
    match &launch.file {
        Some(file) if is_script(words, file) => words[0].clone(),
        Some(file) if file.contains('/') => file.clone(),
        Some(file) => format!("./{file}"),
        None if process.shell().is_some() => words[0].trim_start_matches('-').into(),
        None => words[0].clone(),
    }
}
