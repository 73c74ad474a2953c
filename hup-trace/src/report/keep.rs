//! What `keep` achieved, and what it has kept.

use std::io;

use serde::Serialize;

use super::{
    Page,
    Tone::{Bad, Faint, Good, Plain, Warning},
    json::Json,
    text,
    words::name,
};
use crate::analysis::{
    DeathCause, Remedy, Risk, Who,
    remedies::keeping::{Keeping, KeptJob, Need},
};

/// One job of `keep --list`.
pub struct Listed {
    pub job: KeptJob,
    /// `None` if /proc hides it.
    pub holder: Option<Who>,
    pub terminal: String,
    pub log: String,
    pub files: Vec<String>,
    pub state: ListedState,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ListedState {
    Running,
    Stopped,
    WaitingForInput,
    Unknown,
}

/// What a sudoers rule needs, to allow one user `keep` and nothing else.
pub struct Permission {
    pub user: String,
    /// A path that only root can change.
    pub program: String,
    pub is_installed: bool,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "kept")]
struct Kept<'a> {
    process: &'a Who,
    holder: Option<&'a Who>,
    log: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    files: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<ListedState>,
    risks: &'a [Risk],
    remedies: &'a [Remedy],
}

/// `files` has, for each job, the files that its output is redirected to.
pub fn write_json(json: &mut Json, keeping: &Keeping, files: &[Vec<String>]) -> io::Result<()> {
    let holder = if let Need::Met(holder) = &keeping.need { Some(holder) } else { None };
    keeping.jobs.iter().zip(files).try_for_each(|(job, files)| {
        json.write(&Kept {
            process: &job.process,
            holder: holder.map(|holder| &holder.process),
            log: holder.map(|holder| holder.log.as_str()),
            files,
            state: None,
            risks: &job.risks,
            remedies: &job.remedies,
        })
    })
}

pub fn write_list_json(json: &mut Json, all: &[Listed]) -> io::Result<()> {
    all.iter().try_for_each(|listed| {
        json.write(&Kept {
            process: &listed.job.process,
            holder: listed.holder.as_ref(),
            log: Some(&listed.log),
            files: &listed.files,
            state: Some(listed.state),
            risks: &listed.job.risks,
            remedies: &listed.job.remedies,
        })
    })
}

pub fn write_list(page: &mut Page, all: &[Listed]) -> io::Result<()> {
    if all.is_empty() {
        page.indented(0, Plain, "No kept job was found.")?;
    }
    for listed in all {
        let process = &listed.job.process;
        let (tone, state) = match listed.state {
            ListedState::Running => (Good, "is running"),
            ListedState::Stopped => (Warning, "is stopped"),
            ListedState::WaitingForInput => (Warning, "is waiting for input"),
            ListedState::Unknown => (Plain, "is asleep, and may be waiting for input"),
        };
        page.gap()?;
        page.indented(0, tone, &format!("{}, kept on {}, {state}.", name(process), listed.terminal))?;
        page.command(2, &format!("log: {}", listed.log))?;
        listed.files.iter().try_for_each(|file| page.command(2, &format!("it writes to: {file}")))?;
        page.command(2, &format!("hup-trace attach {}", process.pid))?;
    }
    page.flush()
}

/// What a user without root can ask for, and can do now. An indented line is one to paste.
pub fn without_root(permission: &Permission) -> Vec<String> {
    let Permission { user, program, is_installed } = permission;
    let first = if *is_installed { "" } else { "installing hup-trace and " };
    vec![
        format!("Use sudo. An administrator can allow you `keep` and nothing else, by {first}adding this to sudoers:"),
        format!("  {user} ALL=(root) NOPASSWD: NOSETENV: {program} keep, {program} keep *"),
        "Until then, leave the terminal open. If you cannot, Ctrl-Z and `bg; disown` in bash or zsh spare the job the \
         hangup, but it may fail when it next uses the terminal."
            .into(),
    ]
}

/// `permission` is for a caller without root.
pub fn write(
    page: &mut Page,
    keeping: &Keeping,
    files: &[Vec<String>],
    permission: Option<&Permission>,
) -> io::Result<()> {
    for (job, files) in keeping.jobs.iter().zip(files) {
        write_job(page, job, files, keeping)?;
    }
    page.gap()?;
    let terminal = keeping.terminal.as_ref().map_or("its terminal", |terminal| &terminal.name);
    let outcome = match &keeping.need {
        Need::Met(holder) => format!(
            "{} holds {terminal} open until nothing runs there any more. Once you have left, what is written there goes to",
            name(&holder.process)
        ),
        Need::Nothing if keeping.terminal.is_none() => "There is no terminal to hold.".into(),
        Need::Nothing | Need::Holder(_) => "Nothing had to be held.".into(),
        Need::NoPty => format!("keep cannot help: {terminal} is no pty, so it has no master to hold."),
        Need::LogindKills => "keep cannot help: logind would kill the job at logout, whoever held its terminal.".into(),
        Need::MasterUnseen if permission.is_some() => format!("keep cannot see who has the master of {terminal}."),
        Need::MasterUnseen => {
            format!(
                "keep cannot see who has the master of {terminal}. From inside a container, it may be out of reach."
            )
        }
    };
    page.indented(0, Plain, &outcome)?;
    if let Need::Met(holder) = &keeping.need {
        page.command(2, &holder.log)?;
        if let Some(job) = keeping.jobs.first() {
            page.indented(0, Plain, "and you can come back with")?;
            page.command(2, &format!("hup-trace attach {}", job.process.pid))?;
        }
    }
    if let (Need::MasterUnseen, Some(permission)) = (&keeping.need, permission) {
        for line in without_root(permission) {
            if line.starts_with(' ') { page.command(0, &line)? } else { page.indented(0, Plain, &line)? }
        }
    }
    page.flush()
}

fn write_job(page: &mut Page, job: &KeptJob, files: &[String], keeping: &Keeping) -> io::Result<()> {
    let (tone, verdict) = if job.risks.iter().any(|risk| risk.kind != DeathCause::Unknown) {
        (Bad, "is not safe.")
    } else if !job.risks.is_empty() {
        (Bad, "is not known to be safe.")
    } else if keeping.terminal.is_none() {
        (Good, "is safe from any close or logout.")
    } else {
        (Good, "is safe: you can close its terminal or log out.")
    };
    page.gap()?;
    page.indented(0, tone, &format!("{} {verdict}", name(&job.process)))?;
    for risk in &job.risks {
        page.hanging((Warning, "  at risk: "), Plain, super::words::clue(risk.detail))?;
    }
    if job.waits_for_input {
        page.indented(2, Faint, "It is waiting for input.")?;
    }
    if !files.is_empty() {
        page.indented(2, Plain, "Its output is redirected, and goes on to")?;
        files.iter().try_for_each(|file| page.command(4, file))?;
    }
    job.remedies.iter().try_for_each(|remedy| text::remedy(page, &super::words::short_remedy(remedy)))
}
