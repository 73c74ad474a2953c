//! `keep`: lets a job that is already running outlive its terminal.

mod caller;
mod files;
mod list;
mod permission;

use std::{
    env,
    path::{self, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::getuid;

use self::caller::Caller;
use super::present::{Present, process_of};
use crate::{
    analysis::{
        Party, Subject, Who,
        remedies::{
            keeping::{Keeping, KeptSession, Need},
            kept::OuterTerminal,
        },
    },
    cli::Keep,
    failure::{Verdict, tell},
    keep::{self, Master, Orders, privileges},
    machine::{Invoker, processes, sudo},
    programs::SUDO_RS,
    report::{self, Page, Report, Style, json::Json},
};

pub fn keep(options: &Keep, style: Style) -> Result<Verdict> {
    let caller = Caller::find()?;
    if options.list {
        return list::list(options, &caller, style);
    }
    let mut present = read_present()?;
    present.ask_kernel();
    let subject = match &options.process {
        Some(subject) => caller.without_sudo(|| process_of(subject))?,
        None => own_terminal(&present)?,
    };
    let mut all = caller.analyse(&mut present)?.keepings(&subject, present.own_session);
    forget_others(&mut all, &subject, &caller, &present)?;
    let mut keeping = choose(all, &subject, caller.user())?;
    ensure!(!keeping.jobs.is_empty(), "nothing but a shell is running in that terminal, so there is no job to keep");
    let permission = if let Caller::Unprivileged(user) = &caller { Some(permission::for_user(user)) } else { None };
    for job in &mut keeping.jobs {
        job.process = caller.view_of(&job.process)?;
    }

    match (&keeping.need, &keeping.terminal) {
        (Need::Holder(session), Some(terminal)) => {
            let (owner, descriptor) = &session.masters[0];
            let failure = format!("cannot take the master of {} from {}[{}]", terminal.name, owner.comm, owner.pid);
            let master = match Master::take(owner.identity(), *descriptor, &terminal.name) {
                Ok(Some(master)) => master,
                Ok(None) => {
                    let advice = permission.as_ref().map(report::keep::without_root).unwrap_or_default();
                    tell(format!("{failure}: that takes the right to trace it.\n{}", advice.join("\n")).trim_end());
                    return Ok(Verdict::NotHeld);
                }
                Err(error) => {
                    tell(format_args!("{failure}: {error:#}"));
                    return Ok(Verdict::NotHeld);
                }
            };
            hold(master, session, terminal, &keeping.jobs[0].process, &caller, options)?;
            keeping.need = confirm(&keeping, &caller)?;
        }
        (Need::Met(holder), _) if options.log.is_some() || options.log_size.is_some() => {
            tell(format_args!("the terminal is held already, and its log stays {}", holder.log));
        }
        _ => {}
    }
    if let Need::Met(holder) = &mut keeping.need {
        holder.process = caller.view_of(&holder.process)?;
    }

    let files_of_jobs = || Vec::from_iter(keeping.jobs.iter().map(|job| files::of(&job.process, &present.all)));
    let files = caller.without_sudo(files_of_jobs)?;
    if options.json {
        let mut json = Json::start(&present.header)?;
        report::keep::write_json(&mut json, &keeping, &files)?;
        json.finish()?;
    } else {
        report::keep::write(&mut Page::new(style), &keeping, &files, permission.as_ref())?;
    }
    Ok(if keeping.jobs.iter().all(|job| job.risks.is_empty()) { Verdict::Fine } else { Verdict::NotHeld })
}

/// sudo-rs is given its own name, since it treats a kept terminal as sudo does not.
fn read_present() -> Result<Present> {
    let mut present = Present::read()?;
    for seen in present.all.iter_mut().filter(|seen| seen.terminals.iter().any(|open| open.master)) {
        if sudo::is_sudo_rs(seen.process.pid) {
            seen.process.exe = SUDO_RS.into();
        }
    }
    Ok(present)
}

/// The leader of a terminal stands for all its jobs.
fn own_terminal(present: &Present) -> Result<Subject> {
    let has_terminal = |&sid: &u32| present.all.iter().any(|it| it.process.pid == sid && it.process.has_terminal());
    let leader = present.own_session.filter(has_terminal);
    leader.map(Subject::Pid).context("this was not typed in a terminal: give a pid or a name")
}

/// Leaves only what the caller may be told of. Under hidepid, that another's process exists is a secret too.
fn forget_others(all: &mut Vec<Keeping>, subject: &Subject, caller: &Caller, present: &Present) -> Result<()> {
    let Caller::ThroughSudo(_) = caller else { return Ok(()) };
    let may_know = |pid| caller.may_know(pid, &present.all);
    let mut others = Vec::new();
    if let Subject::Pid(pid) = *subject
        && !may_know(pid)
    {
        all.clear();
        others.push(pid);
    }
    all.retain_mut(|keeping| {
        others.extend(keeping.jobs.extract_if(.., |job| !may_know(job.process.pid)).map(|job| job.process.pid));
        // The caller's own terminal stays even with no job, so that they are told that.
        let mut processes = present.all.iter().map(|seen| &seen.process);
        let is_own = |terminal: &OuterTerminal| processes.any(|it| it.tty == terminal.name && may_know(it.pid));
        !keeping.jobs.is_empty() || keeping.terminal.as_ref().is_some_and(is_own)
    });
    let is_any_visible = caller.without_sudo(|| others.into_iter().any(|pid| processes::stat(pid).is_some()))?;
    ensure!(
        !all.is_empty() || !is_any_visible,
        "the process {subject} is not yours, and only root may keep another user's terminal"
    );
    Ok(())
}

fn choose(mut all: Vec<Keeping>, subject: &Subject, caller: Option<&Invoker>) -> Result<Keeping> {
    let is_callers =
        |keeping: &Keeping| keeping.jobs.iter().any(|job| caller.is_some_and(|caller| caller.uid == job.process.uid));
    if all.iter().any(is_callers) {
        all.retain(is_callers);
    }
    if all.len() > 1 {
        let line = |keeping: &Keeping| {
            let terminal = keeping.terminal.as_ref().map_or("no terminal", |terminal| &terminal.name);
            Some(format!("\n  sudo hup-trace keep {}    # on {terminal}", keeping.jobs.first()?.process.pid))
        };
        bail!(
            "there is a process {subject} on more than one terminal:{}",
            all.iter().filter_map(line).collect::<String>()
        );
    }
    all.pop().with_context(|| format!("there is no living process {subject}; `hup-trace why` tells of dead ones"))
}

fn hold(
    master: Master,
    session: &KeptSession,
    terminal: &OuterTerminal,
    job: &Party,
    caller: &Caller,
    options: &Keep,
) -> Result<()> {
    ensure!(caller.may_hold(&master)?, "{} is another user's terminal, which only root may keep", terminal.name);
    let user = match caller.user() {
        Some(user) => user.clone(),
        None => privileges::account(master.user()?)?,
    };
    let log = match &options.log {
        Some(path) => path.clone(),
        None => default_log(job, &user),
    };
    let identities = |all: &[Who]| all.iter().map(|process| process.identity()).collect();
    let orders = Orders {
        terminal: terminal.name.to_string(),
        log: path::absolute(&log).with_context(|| format!("cannot use the log {log:?}"))?,
        log_size: options.log_size.unwrap_or(Keep::DEFAULT_LOG_SIZE),
        user,
        masters: session.masters.iter().map(|(owner, descriptor)| (owner.pid, *descriptor)).collect(),
        sessions: session.sessions.clone(),
        idle: identities(&session.idle),
        working: identities(&session.working),
    };
    keep::start(master, &orders)
}

/// In the user's home, or else in the current folder.
fn default_log(job: &Party, user: &Invoker) -> PathBuf {
    let name = job.name().split('.').next().unwrap_or_default();
    let stem: String = name.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
    let of_account = user.account.as_ref().map(|(_, home)| home.clone());
    let home = if user.uid == getuid().as_raw() { env::home_dir() } else { of_account };
    home.filter(|home| home.is_dir()).unwrap_or_default().join(format!("hup-trace-{stem}-{}.log", job.pid))
}

/// Nothing is called safe on the holder's word alone: /proc must show it.
fn confirm(keeping: &Keeping, caller: &Caller) -> Result<Need> {
    let analysis = caller.analyse(&mut read_present()?)?;
    let again = keeping.jobs.iter().flat_map(|job| analysis.keepings(&Subject::Pid(job.process.pid), None));
    let mut needs = again.map(|keeping| keeping.need);
    needs.find(|need| matches!(need, Need::Met(_))).context("the job ended, or its terminal did, as it was being kept")
}
