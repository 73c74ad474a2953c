//! The text report of `inspect`.

use std::io;

use super::{
    Page,
    Tone::{Bad, Faint, Good, Plain, Strong, Warning},
    story::tree,
    text,
    words::name,
};
use crate::{
    analysis::{Prospect, session::Session},
    trace::State,
};

pub fn write(page: &mut Page, session: &Session) -> io::Result<()> {
    page.gap()?;
    let place = session.tty.as_ref().map_or("with no terminal".into(), |tty| format!("on {tty}"));
    let leader = match &session.leader {
        Some(who) => format!("led by {}", name(who)),
        // The kernel's first session, or one that began outside this pid namespace.
        None if session.sid == 0 => "and no leader to be seen".into(),
        None => "its leader has exited".into(),
    };
    page.indented(0, Strong, &format!("session {} {place}, {leader}", session.sid))?;
    if session.tty.as_ref().is_some_and(|tty| tty.starts_with("pts/")) {
        let holders: Vec<String> = session.master_holders.iter().map(|who| name(who)).collect();
        let holders = match holders.is_empty() {
            true => "unknown: no process whose open files this user can see".into(),
            false => holders.join(", "),
        };
        page.hanging((Plain, "master held by "), Plain, &holders)?;
    }

    page.gap()?;
    let rows = tree(&session.members, |member| &member.process);
    let labels: Vec<String> =
        rows.iter().map(|(branch, member)| format!("{branch}{}", name(&member.process))).collect();
    let width = labels.iter().map(|label| page.width_of(label)).max().unwrap_or(0);
    for (label, (_, member)) in labels.iter().zip(&rows) {
        let who = &member.process;
        let ground = match () {
            _ if who.sid != session.sid => "other session",
            _ if session.tty.is_none() => "no terminal",
            _ if member.foreground => "foreground",
            _ => "background",
        };
        let blocked = if member.sighup_blocked { ", blocked" } else { "" };
        let stopped = if member.state == State::Stopped { "  stopped" } else { "" };
        let facts = format!("group {}  {ground}  SIGHUP {}{blocked}{stopped}", who.pgid, who.hup);
        page.hanging((Plain, &page.padded(label, width + 2)), Plain, &facts)?;
    }

    page.gap()?;
    page.line(&[(Strong, "if the terminal closed now")])?;
    let width = session.members.iter().map(|member| page.width_of(&name(&member.process))).max().unwrap_or(0);
    let mut last_proviso = None;
    for (_, member) in &rows {
        let tone = match member.prospect {
            Prospect::Dies => Bad,
            Prospect::Survives => Good,
            Prospect::Unknown => Warning,
        };
        let lead = format!("  {}  {:<8}  ", page.padded(&name(&member.process), width), member.prospect);
        page.hanging((tone, &lead), Plain, member.detail)?;
        if let Some(unless) = member.unless {
            let is_repeat = last_proviso.replace(unless) == Some(unless);
            let proviso = if is_repeat { "with the same exception".into() } else { format!("unless {unless}") };
            page.indented(page.width_of(&lead), Faint, &proviso)?;
        }
        if member.prospect == Prospect::Survives && session.tty.is_some() {
            text::risks(page, &member.risks, page.width_of(&lead))?;
        }
    }
    if !session.parent_death_checked && session.tty.is_some() {
        page.gap()?;
        page.indented(0, Faint, "Could not check for PR_SET_PDEATHSIG, which takes the privilege to trace: use sudo.")?;
    }
    let first_remedy = rows.iter().find_map(|(_, member)| Some((&member.process, member.remedies.first()?)));
    text::remedies(page, first_remedy.into_iter())?;
    text::findings(page, &session.findings)?;
    page.flush()
}
