//! `inspect`: a session now, from /proc alone.

use anyhow::{Context, Result};

use crate::{
    cli::Inspect,
    failure::Verdict,
    machine::{self, processes},
    report::{self, Page, Report, Style, json::Line},
    trace::{Pid, Seen},
};

pub fn inspect(options: &Inspect, style: Style) -> Result<Verdict> {
    machine::pid_namespace()?;
    let mut all = processes::snapshot(0, true);
    let sid = session_id(options, &all)?;
    // It will have exited before any terminal closes.
    all.retain(|seen| seen.process.pid != std::process::id() || seen.process.leader);

    let session = super::analyse_machine(all).inspect(sid, false);
    if options.json.json {
        let mut json = super::untraced_json()?;
        json.write(&Line::Session(&session))?;
        session.members.iter().try_for_each(|member| json.write(&Line::Forecast(member)))?;
        session.findings.iter().try_for_each(|finding| json.write(&Line::from(finding)))?;
        json.finish()?;
    } else {
        report::session::write(&mut Page::new(style), &session)?;
    }
    Ok(Verdict::Fine)
}

fn session_id(options: &Inspect, all: &[Seen]) -> Result<Pid> {
    let mut processes = all.iter().map(|seen| &seen.process);
    let found = match (&options.tty, options.pid.unwrap_or(0)) {
        (Some(tty), _) => {
            processes.find(|process| process.tty == *tty).with_context(|| format!("no session has the terminal {tty}"))
        }
        (None, pid) => {
            // A thread's id names its process too.
            let owner = processes::ThreadStatus::read(pid, pid).and_then(|status| status.field("Tgid").parse().ok());
            processes
                .find(|process| Some(process.pid) == owner)
                .with_context(|| format!("there is no living process {pid}"))
        }
    };
    Ok(found?.sid)
}
