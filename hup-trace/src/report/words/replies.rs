//! What `why` says around its answers.

use super::{Extent, answer, count, name, roughly};
use crate::{
    analysis::Who,
    history::{Arrow, Profile, Worded},
    query::{Job, List, Match},
    trace::{Moment, Process, SECOND},
};

/// How many other processes of a job get a line, and how many healthy ones are named.
const MEMBERS: usize = 6;
const NAMED: usize = 5;

pub fn ago(when: Moment, now: Moment) -> String {
    format!("{} ago", roughly(now.since(when)))
}

fn user_of(process: &Profile) -> String {
    process.user.as_ref().map_or(format!("uid {}", process.uid), |user| format!("user {user}"))
}

pub(super) fn container_of(process: &Profile) -> Option<String> {
    let container = process.container_name.as_ref().or(process.container.as_ref());
    let inner = (process.ns_pid != process.pid).then_some(process.ns_pid);
    match (container, inner) {
        (Some(container), Some(pid)) => Some(format!("container {container}, as its pid {pid}")),
        (Some(container), None) => Some(format!("container {container}")),
        (None, Some(pid)) => Some(format!("pid {pid} of its own pid namespace")),
        (None, None) => None,
    }
}

/// Its user, and its container or unit.
pub fn surroundings_of(process: &Profile) -> String {
    let user = user_of(process);
    match container_of(process).or(process.unit.as_deref().map(String::from)) {
        Some(place) => format!("{user}, {place}"),
        None => user,
    }
}

/// The line under its command.
pub fn particulars(found: &Match, answer: &Worded) -> String {
    let mut text = surroundings_of(&answer.process);
    if let Some(tty) = &answer.process.tty {
        text += &format!(", on {tty}");
    }
    if let Some(age) = found.age() {
        text += &format!("; it {} for {}", if found.is_dead() { "ran" } else { "has run" }, roughly(age));
    }
    if let Some(signal) = answer.status.and_then(|status| status.signal()) {
        text += &format!("; a shell shows status {}", 128 + signal.number());
    }
    if let Some(status) = answer.status.filter(|status| status.signal().is_some_and(|signal| signal.is_crash())) {
        text += if status.dumped_core() { "; it dumped core" } else { "; it dumped no core" };
    }
    text
}

/// Labelled lines about whoever was behind it.
pub fn behind_it(answer: &Worded) -> Vec<(&'static str, String)> {
    let Some(behind) = &answer.behind else { return Vec::new() };
    let mut lines = Vec::new();
    if behind.instigator.pid == answer.process.pid && behind.tool.is_none() {
        return lines;
    }
    let mut ancestry = name(&behind.instigator);
    // With a login, the first line has named the person.
    if behind.login.is_none() && behind.instigator.uid != answer.process.uid {
        ancestry += &format!(" of {}", user_of(&behind.instigator));
    }
    if !behind.lineage.is_empty() {
        let above: Vec<String> = behind.lineage.iter().map(name).collect();
        ancestry += &format!(", under {}", above.join(", "));
    }
    lines.push(("behind it", ancestry));
    if let Some(command) = behind.command() {
        lines.push(("command", command.into()));
    }
    lines
}

/// The signals of its chain, after the order that began it.
pub fn arrows(answer: &Worded) -> Vec<Arrow> {
    let mut arrows: Vec<Arrow> = answer.chain.iter().filter_map(|point| point.arrow.clone()).collect();
    if let (Some(behind), Some(first)) = (&answer.behind, arrows.first()) {
        let from = name(&behind.instigator);
        if from != first.from {
            arrows.insert(0, Arrow { from, to: first.from.clone(), label: "set it off".into() });
        }
    }
    arrows
}

/// The lines for the processes of a job after its lead.
pub fn members(members: &[Match], extent: Extent) -> Vec<String> {
    let is_short = extent == Extent::Short;
    let (healthy, mut others): (Vec<&Match>, Vec<&Match>) =
        members.iter().partition(|it| is_short && it.happened().is_none());
    let left_out = others.split_off(if is_short { others.len().min(MEMBERS) } else { others.len() });
    let line = |member: &&Match| match member.answer.label.earlier {
        0 => answer(member, extent).summary,
        _ => format!(
            "{} That was the last of {} alike ends.",
            answer(member, extent).summary,
            member.answer.label.repeats()
        ),
    };
    let mut lines: Vec<String> = others.iter().map(line).collect();
    if !left_out.is_empty() {
        lines.push(format!("… and {} more; --verbose lists them", left_out.len()));
    }
    lines.extend(also_running(&healthy));
    lines
}

/// One line for all that are alive and well.
pub fn also_running(healthy: &[&Match]) -> Option<String> {
    let describe = |found: &&Match| {
        let process = answer(found, Extent::Short).process;
        let place = container_of(&process).map(|container| format!(" ({container})")).unwrap_or_default();
        name(&process) + &place
    };
    let mut names: Vec<String> = healthy.iter().take(NAMED).map(describe).collect();
    if healthy.len() > NAMED {
        names.push(format!("and {} more", healthy.len() - NAMED));
    }
    (!healthy.is_empty()).then(|| format!("Also running, with no event on record: {}.", names.join(", ")))
}

pub fn zombies(all: &[(Process, Who)]) -> Option<String> {
    let (zombie, parent) = all.last()?;
    let more = if all.len() > 1 { format!(" So are {} more of that name.", all.len() - 1) } else { String::new() };
    Some(format!(
        "{}[{}] has ended, and is a zombie until its parent {} waits for it or exits; no signal removes it.{more}",
        zombie.comm,
        zombie.pid,
        name(parent)
    ))
}

/// `reader` is the user who need not be named.
pub fn job_in_a_line(job: &Job, now: Moment, reader: Option<u32>) -> String {
    let lead = job.lead();
    let label = &lead.answer.label;
    let worded = answer(lead, Extent::Short);
    let mut summary = worded.summary.clone();
    let mut details = Vec::new();
    if reader != Some(worded.process.uid) {
        details.push(user_of(&worded.process));
    }
    details.extend(container_of(&worded.process));
    if let Some(parent) = worded.actor.as_ref().filter(|_| lead.is_crowd) {
        summary =
            format!("{} ended {} processes of its own, the last {}.", name(parent), label.repeats(), worded.title);
    } else if label.earlier > 0 {
        details.push(count(label.repeats(), "time"));
    }
    if job.members.len() > 1 {
        details.push(format!("with {} more of its job", job.size() - label.repeats()));
    }
    if let Some(usage) = lead.now.as_ref().filter(|now| now.needs_attention).and_then(|now| now.usage) {
        details.push(format!("{} old", roughly(usage.age)));
        if usage.cpu >= SECOND {
            details.push(format!("{} of CPU", roughly(usage.cpu)));
        }
    }
    let when = if lead.is_dead() { format!("{}: ", ago(label.time, now)) } else { String::new() };
    if details.is_empty() {
        return when + &summary;
    }
    format!("{when}{summary} ({})", details.join("; "))
}

pub fn list_title(list: List) -> &'static str {
    match list {
        List::Dead => "killed, crashed or failed",
        List::Stopped => "stopped now",
        List::LeftOver => "left over now",
        List::OtherMatches => "other matches",
    }
}
