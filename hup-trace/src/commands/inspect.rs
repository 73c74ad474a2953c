//! `inspect`: a session now, and what closing its terminal would do.

use std::{fs, os::unix::fs::MetadataExt};

use anyhow::{Context, Result, bail, ensure};

use super::present::{Present, process_of};
use crate::{
    analysis::{Analysis, Subject},
    cli::Inspect,
    failure::{Verdict, tell},
    report::{
        self, Page, Report, Style,
        json::{Json, Line},
    },
    trace::{Pid, Process},
};

pub fn inspect(options: &Inspect, style: Style) -> Result<Verdict> {
    let mut present = Present::read()?;
    present.ask_kernel();
    let analysis = present.analyse();
    let ids = match (&options.tty, &options.process) {
        (Some(tty), _) => vec![session_on(tty, &present)?],
        (None, Some(subject)) => sessions_of(subject, &analysis)?,
        (None, None) => vec![own_session(&present)?],
    };
    let mut sessions = ids.into_iter().map(|sid| analysis.inspect(sid, present.asked_kernel));
    if options.json.json {
        let mut json = Json::start(&present.header)?;
        for session in sessions {
            json.write(&Line::Session(&session))?;
            session.members.iter().try_for_each(|member| json.write(&Line::from(member)))?;
            session.findings.iter().try_for_each(|finding| json.write_dated(&Line::from(finding)))?;
        }
        json.finish()?;
    } else {
        let mut page = Page::new(style);
        sessions.try_for_each(|session| report::session::write(&mut page, &session))?;
    }
    Ok(Verdict::Fine)
}

fn sessions_of(subject: &Subject, analysis: &Analysis) -> Result<Vec<Pid>> {
    let sessions = analysis.sessions_of(&process_of(subject));
    ensure!(!sessions.is_empty(), "there is no living process {subject}; `hup-trace why` tells of dead ones");
    Ok(sessions)
}

fn own_session(present: &Present) -> Result<Pid> {
    let has_terminal = |&sid: &Pid| present.all.iter().any(|it| it.process.sid == sid && it.process.has_terminal());
    present.own_session.filter(has_terminal).context("this was not typed in a terminal: give a pid, a name or --tty")
}

/// Each container numbers its ptys from 0, so a name can fit several.
fn session_on(tty: &str, present: &Present) -> Result<Pid> {
    let mut fitting: Vec<&Process> = present.all.iter().map(|seen| &seen.process).filter(|it| it.tty == tty).collect();
    fitting.sort_by_key(|process| (process.sid, !process.leader));
    fitting.dedup_by_key(|process| process.sid);
    let listed = |all: &[&Process]| {
        let line = |it: &&Process| format!("\n  hup-trace inspect {}    # {}, of uid {}", it.pid, it.comm, it.uid);
        all.iter().map(line).collect::<String>()
    };
    let own_devpts = fs::metadata("/dev/pts").map(|folder| folder.dev()).ok();
    let (own, others): (Vec<&Process>, Vec<&Process>) = fitting.iter().partition(|it| Some(it.devpts) == own_devpts);
    ensure!(!fitting.is_empty(), "no session has the terminal {tty}");
    if let [only] = fitting[..] {
        return Ok(only.sid);
    }
    if let [own] = own[..] {
        tell(format_args!("this is the /dev/{tty} that you see; containers have others:{}", listed(&others)));
        return Ok(own.sid);
    }
    bail!("{} terminals are called {tty}, as each container has its own:{}", fitting.len(), listed(&fitting))
}
