//! What `keep` achieved.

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

#[derive(Serialize)]
#[serde(tag = "type", rename = "kept")]
struct Kept<'a> {
    process: &'a Who,
    holder: Option<&'a Who>,
    log: Option<&'a str>,
    risks: &'a [Risk],
    remedies: &'a [Remedy],
}

pub fn write_json(json: &mut Json, keeping: &Keeping) -> io::Result<()> {
    let holder = if let Need::Met(holder) = &keeping.need { Some(holder) } else { None };
    keeping.jobs.iter().try_for_each(|job| {
        json.write(&Kept {
            process: &job.process,
            holder: holder.map(|holder| &holder.process),
            log: holder.map(|holder| holder.log.as_str()),
            risks: &job.risks,
            remedies: &job.remedies,
        })
    })
}

pub fn write(page: &mut Page, keeping: &Keeping) -> io::Result<()> {
    for job in &keeping.jobs {
        write_job(page, job, keeping)?;
    }
    page.gap()?;
    let terminal = keeping.terminal.as_ref().map_or("its terminal", |terminal| &terminal.name);
    let outcome = match &keeping.need {
        Need::Met(holder) => format!(
            "{} holds {terminal} open until nothing runs there any more. Once you have left, the output goes to",
            name(&holder.process)
        ),
        Need::Nothing if keeping.terminal.is_none() => "There is no terminal to hold.".into(),
        Need::Nothing | Need::Holder(_) => "Nothing had to be held.".into(),
        Need::NoPty => format!("keep cannot help: {terminal} is no pty, so it has no master to hold."),
        Need::LogindKills => "keep cannot help: logind would kill the job at logout, whoever held its terminal.".into(),
        Need::MasterUnseen => format!(
            "keep cannot see who has the master of {terminal}. Use sudo; from inside a container, it may be out of reach."
        ),
    };
    page.indented(0, Plain, &outcome)?;
    if let Need::Met(holder) = &keeping.need {
        page.command(2, &holder.log)?;
    }
    page.flush()
}

fn write_job(page: &mut Page, job: &KeptJob, keeping: &Keeping) -> io::Result<()> {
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
        page.indented(2, Faint, "It is waiting for input, and none can come once you have left.")?;
    }
    job.remedies.iter().try_for_each(|remedy| text::remedy(page, &super::words::short_remedy(remedy)))
}
