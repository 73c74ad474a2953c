//! `keep`: lets a job that is already running outlive its terminal.

use std::{
    env,
    path::{self, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::getuid;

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
    keep::{self, Identity, Master, Orders},
    machine::Invoker,
    report::{self, Page, Report, Style, json::Json},
};

pub fn keep(options: &Keep, style: Style) -> Result<Verdict> {
    let mut present = Present::read()?;
    present.ask_kernel();
    let subject = match &options.process {
        Some(subject) => process_of(subject),
        None => own_terminal(&present)?,
    };
    let caller = caller()?;
    let mut keeping = choose(present.analyse().keepings(&subject, present.own_session), &subject, caller.as_ref())?;
    ensure!(!keeping.jobs.is_empty(), "nothing but a shell is running in that terminal, so there is no job to keep");

    match (&keeping.need, &keeping.terminal) {
        (Need::Holder(session), Some(terminal)) => {
            let master = match take_master(session, terminal) {
                Ok(master) => master,
                Err(error) => {
                    tell(format_args!("{error:#}"));
                    return Ok(Verdict::NotHeld);
                }
            };
            hold(master, session, terminal, &keeping.jobs[0].process, caller, options)?;
            keeping.need = confirm(&keeping)?;
        }
        (Need::Met(holder), _) if options.log.is_some() => {
            tell(format_args!("the terminal is held already, and its log stays {}", holder.log));
        }
        _ => {}
    }

    if options.json {
        let mut json = Json::start(&present.header)?;
        report::keep::write_json(&mut json, &keeping)?;
        json.finish()?;
    } else {
        report::keep::write(&mut Page::new(style), &keeping)?;
    }
    Ok(if keeping.jobs.iter().all(|job| job.risks.is_empty()) { Verdict::Fine } else { Verdict::NotHeld })
}

/// The leader of a terminal stands for all its jobs.
fn own_terminal(present: &Present) -> Result<Subject> {
    let has_terminal = |&sid: &u32| present.all.iter().any(|it| it.process.pid == sid && it.process.has_terminal());
    let leader = present.own_session.filter(has_terminal);
    leader.map(Subject::Pid).context("this was not typed in a terminal: give a pid or a name")
}

/// `None` for root, who may keep anyone's terminal.
fn caller() -> Result<Option<Invoker>> {
    if getuid().is_root() { Invoker::find() } else { keep::account(getuid().as_raw()).map(Some) }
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

fn identity(process: &Party) -> Identity {
    Identity { pid: process.pid, start: process.start }
}

fn take_master(session: &KeptSession, terminal: &OuterTerminal) -> Result<Master> {
    let (owner, descriptor) = &session.masters[0];
    let taken = Master::take(identity(owner), *descriptor, &terminal.name);
    taken.with_context(|| format!("cannot take the master of {} from {}[{}]", terminal.name, owner.comm, owner.pid))
}

fn hold(
    master: Master,
    session: &KeptSession,
    terminal: &OuterTerminal,
    job: &Party,
    caller: Option<Invoker>,
    options: &Keep,
) -> Result<()> {
    let owner = master.user()?;
    let user = match caller {
        Some(caller) => {
            let leads = session.leader.as_ref().is_some_and(|leader| leader.uid == caller.uid);
            ensure!(
                owner == caller.uid || leads,
                "{} is another user's terminal, which only root may keep",
                terminal.name
            );
            caller
        }
        None => keep::account(owner)?,
    };
    let log = match &options.log {
        Some(path) => path.clone(),
        None => default_log(job, &user),
    };
    let identities = |all: &[Who]| all.iter().map(|process| identity(process)).collect();
    let orders = Orders {
        terminal: terminal.name.to_string(),
        devpts: terminal.devpts,
        log: path::absolute(&log).with_context(|| format!("cannot use the log {log:?}"))?,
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
    let name = job.script().unwrap_or(&job.comm).split('.').next().unwrap_or_default();
    let stem: String = name.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
    let of_account = user.account.as_ref().map(|(_, home)| home.clone());
    let home = if user.uid == getuid().as_raw() { env::home_dir() } else { of_account };
    home.filter(|home| home.is_dir()).unwrap_or_default().join(format!("hup-trace-{stem}-{}.log", job.pid))
}

/// Nothing is called safe on the holder's word alone: /proc must show it.
fn confirm(keeping: &Keeping) -> Result<Need> {
    let present = Present::read()?;
    let analysis = present.analyse();
    let again = keeping.jobs.iter().flat_map(|job| analysis.keepings(&Subject::Pid(job.process.pid), None));
    let mut needs = again.map(|keeping| keeping.need);
    needs.find(|need| matches!(need, Need::Met(_))).context("the job ended, or its terminal did, as it was being kept")
}
