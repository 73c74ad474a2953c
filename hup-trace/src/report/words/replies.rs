//! What `why` says around its answers.

use super::{count, roughly};
use crate::{
    analysis::answers::Weight,
    history::{Answer, Arrow, Coverage, Period, Profile, Usage},
    trace::{Moment, SECOND, Time},
};

pub fn name_of(process: &Profile) -> String {
    match process.pid {
        0 => format!("{}[outside]", process.comm),
        pid => format!("{}[{pid}]", process.comm),
    }
}

pub fn ago(when: Moment, now: Moment) -> String {
    format!("{} ago", roughly(now.since(when)))
}

fn user_of(process: &Profile) -> String {
    process.user.as_ref().map_or(format!("uid {}", process.uid), |user| format!("user {user}"))
}

/// Its user, and its container or unit.
pub fn surroundings_of(process: &Profile) -> String {
    let user = user_of(process);
    match (process.container_name.as_ref().or(process.container.as_ref()), &process.unit) {
        (Some(container), _) => format!("{user}, container {container}"),
        (None, Some(unit)) => format!("{user}, {unit}"),
        (None, None) => user,
    }
}

/// The line under its command.
pub fn particulars(answer: &Answer) -> String {
    let mut text = surroundings_of(&answer.process);
    if let Some(tty) = &answer.process.tty {
        text += &format!(", on {tty}");
    }
    if let Some(signal) = answer.status.and_then(|status| status.signal()) {
        text += &format!("; a shell shows status {}", 128 + signal.number());
    }
    text
}

/// Labelled lines about whoever was behind it.
pub fn behind_it(answer: &Answer) -> Vec<(&'static str, String)> {
    let Some(behind) = &answer.behind else { return Vec::new() };
    let mut lines = Vec::new();
    if behind.instigator.pid == answer.process.pid && behind.tool.is_none() {
        return lines;
    }
    let mut ancestry = name_of(&behind.instigator);
    // With a login, the first line has named the person.
    if behind.login.is_none() && behind.instigator.uid != answer.process.uid {
        ancestry += &format!(" of {}", user_of(&behind.instigator));
    }
    if !behind.lineage.is_empty() {
        let above: Vec<String> = behind.lineage.iter().map(name_of).collect();
        ancestry += &format!(", under {}", above.join(", "));
    }
    lines.push(("behind it", ancestry));
    if let Some(command) = behind.command() {
        lines.push(("command", command.into()));
    }
    lines
}

/// The signals of its chain, after the order that began it.
pub fn arrows(answer: &Answer) -> Vec<Arrow> {
    let mut arrows: Vec<Arrow> = answer.chain.iter().filter_map(|point| point.arrow.clone()).collect();
    if let (Some(behind), Some(first)) = (&answer.behind, arrows.first()) {
        let from = name_of(&behind.instigator);
        if from != first.from {
            arrows.insert(0, Arrow { from, to: first.from.clone(), label: "set it off".into() });
        }
    }
    arrows
}

/// Those that were stored, and those that only the question brought.
pub fn all_notes(answer: &Answer) -> Vec<String> {
    let mut notes = answer.notes.clone();
    if let Some(first) = answer.label.first {
        notes.push(format!("This is the last of {} alike ends since {first}.", answer.label.repeats()));
    }
    if let Some(usage) = answer.usage {
        let cpu = cpu_time(usage).map_or("under a second".into(), roughly);
        notes.push(format!("It is {} old, and has used {cpu} of CPU.", roughly(usage.age)));
    }
    notes
}

/// `None` if it is too little to be worth a number.
fn cpu_time(usage: Usage) -> Option<Time> {
    if usage.cpu < SECOND { None } else { Some(usage.cpu) }
}

pub fn member_of_job(member: &Answer) -> String {
    match member.label.earlier {
        0 => member.summary.clone(),
        earlier => format!("{} So did {earlier} more.", member.summary),
    }
}

/// `reader` is the user who need not be named.
pub fn job_in_a_line(job: &[Answer], now: Moment, reader: Option<u32>) -> String {
    let lead = &job[0];
    let mut details = Vec::new();
    if reader != Some(lead.process.uid) {
        details.push(user_of(&lead.process));
    }
    if lead.label.earlier > 0 {
        details.push(count(lead.label.repeats(), "time"));
    }
    if job.len() > 1 {
        details.push(format!("with {} more of its job", job.len() - 1));
    }
    if let Some(usage) = lead.usage {
        details.push(format!("{} old", roughly(usage.age)));
        details.extend(cpu_time(usage).map(|cpu| format!("{} of CPU", roughly(cpu))));
    }
    let when = if lead.is_dead() { format!("{}: ", ago(lead.label.time, now)) } else { String::new() };
    if details.is_empty() {
        return when + &lead.summary;
    }
    format!("{when}{} ({})", lead.summary, details.join("; "))
}

/// What the sources can speak for, with no more than `most` gaps spelt out.
pub fn coverage(coverage: &Coverage, asked: Period, now: Moment, most: usize) -> Vec<String> {
    let Some(covered) = coverage.period else {
        return vec!["No history or recording was read, so no death could be looked up.".into()];
    };
    let moment = |moment: Moment| if moment == now { "now".into() } else { moment.to_string() };
    let period = |period: Period| format!("from {} until {}", period.from, moment(period.until));
    let mut lines = vec![match covered.overlap(asked) {
        Some(shared) => format!("This covers the time {}.", period(shared)),
        None => format!("Nothing covers the time asked about, only that {}.", period(covered)),
    }];
    // The latest matter most.
    let (older, latest) = coverage.gaps.split_at(coverage.gaps.len().saturating_sub(most));
    for gap in latest {
        lines.push(format!("Gap {}: {}.", period(gap.period), gap.reason));
    }
    if !older.is_empty() {
        lines.push(format!("{} not shown; --verbose lists them.", count(older.len(), "earlier gap")));
    }
    lines
}

/// The answers of this weight.
pub fn dropped(weight: Weight) -> &'static str {
    match weight {
        Weight::Routine => "routine ends",
        Weight::Failed => "failures",
        Weight::Killed => "kills",
        Weight::Crashed => "crashes",
        Weight::Lost => "hangups",
    }
}
