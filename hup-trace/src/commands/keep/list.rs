//! `keep --list`: the caller's kept jobs, or everyone's for root.

use anyhow::Result;
use foldhash::HashSet;
use nix::unistd::geteuid;

use super::{caller::Caller, files, read_present};
use crate::{
    analysis::{
        Clue, DeathCause, Risk, Subject,
        remedies::keeping::{KeptJob, Need},
    },
    cli::Keep,
    failure::{Verdict, tell},
    machine::kept::{Holder, JobState, KeptTerminals},
    report::{
        self, Page, Report, Style,
        json::Json,
        keep::{Listed, ListedState},
    },
};

/// An empty list of risks would mean that the job is safe.
const UNCHECKED: Risk = Risk { kind: DeathCause::Unknown, detail: Clue::RisksNeedRoot };

pub fn list(options: &Keep, caller: &Caller, style: Style) -> Result<Verdict> {
    caller.give_up_sudo()?;
    let present = read_present()?;
    let analysis = present.analyse();
    let terminals = KeptTerminals::read();
    let is_shown = |uid: u32| geteuid().is_root() || geteuid().as_raw() == uid;

    let mut listed: Vec<Listed> = Vec::new();
    // The processes and groups of the jobs that have been dealt with. Parents come first.
    let (mut pids, mut groups) = (HashSet::default(), HashSet::default());
    for process in present.all.iter().map(|seen| &seen.process) {
        if pids.contains(&process.pid) || pids.contains(&process.ppid) || groups.contains(&process.pgid) {
            pids.insert(process.pid);
            continue;
        }
        if !terminals.holder_of(process.pid).is_some_and(|holder| is_shown(holder.uid) || is_shown(process.uid)) {
            continue;
        }
        for keeping in analysis.keepings(&Subject::Pid(process.pid), None) {
            let holder = if let Need::Met(holder) = &keeping.need { Some(holder.process.clone()) } else { None };
            for mut job in keeping.jobs {
                let Some(kept) = terminals.find(job.process.pid).filter(|_| pids.insert(job.process.pid)) else {
                    continue;
                };
                groups.insert(job.process.pgid);
                if !geteuid().is_root() {
                    job = KeptJob { risks: vec![UNCHECKED], remedies: Vec::new(), ..job };
                }
                let files = files::of(&job.process, &present.all);
                let Holder { terminal, log, .. } = kept.holder;
                listed.push(Listed { job, holder: holder.clone(), terminal, log, files, state: shown(kept.state) });
            }
        }
    }

    // Under hidepid, a user does not see what they run through sudo.
    for holder in terminals.holders().iter().filter(|holder| is_shown(holder.uid)) {
        if !listed.iter().any(|listed| terminals.holder_of(listed.job.process.pid) == Some(holder)) {
            let Holder { terminal, pid, .. } = holder;
            tell(format_args!("{terminal} is kept, but no job can be seen there:\n  hup-trace attach {pid}"));
        }
    }

    if options.json {
        let mut json = Json::start(&present.header)?;
        report::keep::write_list_json(&mut json, &listed)?;
        json.finish()?;
    } else {
        report::keep::write_list(&mut Page::new(style), &listed)?;
    }
    Ok(Verdict::Fine)
}

fn shown(state: JobState) -> ListedState {
    match state {
        JobState::Running => ListedState::Running,
        JobState::Stopped => ListedState::Stopped,
        JobState::WaitingForInput => ListedState::WaitingForInput,
        JobState::Unknown => ListedState::Unknown,
    }
}
