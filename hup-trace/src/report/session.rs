//! The text report of `inspect`.

use std::io;

use super::words::clue;
use super::{
    Page,
    Tone::{Bad, Faint, Good, Plain, Strong, Warning},
    story::tree,
    text,
    words::name,
};
use crate::{
    analysis::{
        Prospect,
        session::{Member, Session},
    },
    trace::State,
};

const PARENT_DEATH_UNCHECKED: &str =
    "Could not check whether a process has asked to die with its parent (PR_SET_PDEATHSIG); sudo can.";

/// A member, after the branches that lead to it in the tree.
type Row<'a> = (String, &'a Member);

pub fn write(page: &mut Page, session: &Session) -> io::Result<()> {
    let rows = tree(&session.members, |member| &member.process);
    heading(page, session)?;
    members(page, session, &rows)?;
    forecasts(page, session, &rows)?;
    if !session.parent_death_checked && session.tty.is_some() {
        page.gap()?;
        page.indented(0, Faint, PARENT_DEATH_UNCHECKED)?;
    }
    let remedies = rows.iter().flat_map(|(_, member)| member.remedies.iter().map(|remedy| (&member.process, remedy)));
    text::remedies(page, remedies)?;
    text::findings(page, &session.findings)?;
    page.flush()
}

fn heading(page: &mut Page, session: &Session) -> io::Result<()> {
    let place = match &session.tty {
        Some(tty) => format!("on {tty}"),
        None => "with no terminal".into(),
    };
    let leader = match &session.leader {
        Some(who) => format!("led by {}", name(who)),
        // The kernel's first session, or one that began outside this pid namespace.
        None if session.sid == 0 => "and no leader to be seen".into(),
        None => "its leader has exited".into(),
    };
    page.gap()?;
    page.indented(0, Strong, &format!("session {} {place}, {leader}", session.sid))?;
    if session.tty.as_ref().is_some_and(|tty| tty.starts_with("pts/")) {
        let mut holders = Vec::from_iter(session.master_holders.iter().map(name)).join(", ");
        if holders.is_empty() {
            holders = "a process that this user cannot look into; sudo may tell".into();
        }
        page.hanging((Plain, "master held by "), Plain, &holders)?;
    }
    Ok(())
}

fn members(page: &mut Page, session: &Session, rows: &[Row]) -> io::Result<()> {
    let label = |(branch, member): &Row| format!("{branch}{}", name(&member.process));
    let width = rows.iter().map(|row| page.width_of(&label(row))).max().unwrap_or(0);
    let digits = rows.iter().map(|(_, member)| member.process.pgid.to_string().len()).max().unwrap_or(0);
    page.gap()?;
    for row @ (_, member) in rows {
        let who = &member.process;
        let blocked = if member.sighup_blocked { ", blocked" } else { "" };
        let stopped = if member.state == State::Stopped { "  stopped" } else { "" };
        let facts =
            format!("group {:<digits$}  {}  SIGHUP {}{blocked}{stopped}", who.pgid, place(session, member), who.hup);
        page.hanging((Plain, &page.padded(&label(row), width + 2)), Plain, &facts)?;
    }
    Ok(())
}

fn place(session: &Session, member: &Member) -> &'static str {
    if member.process.sid != session.sid {
        "other session"
    } else if session.tty.is_none() {
        "no terminal"
    } else if member.foreground {
        "foreground"
    } else {
        "background"
    }
}

fn forecasts(page: &mut Page, session: &Session, rows: &[Row]) -> io::Result<()> {
    page.gap()?;
    if session.tty.is_none() && rows.iter().all(|(_, member)| member.risks.is_empty()) {
        return page.indented(0, Good, "No close can reach these: the session has no terminal to lose.");
    }
    page.line(&[(
        Strong,
        if session.tty.is_some() { "if the terminal closed now" } else { "at a close or a logout" },
    )])?;
    let width = rows.iter().map(|(_, member)| page.width_of(&name(&member.process))).max().unwrap_or(0);
    let mut last_unless = None;
    for (_, member) in rows {
        let tone = match member.prospect {
            Prospect::Dies => Bad,
            Prospect::Survives => Good,
            Prospect::Unknown => Warning,
        };
        let lead = format!("  {}  {:<8}  ", page.padded(&name(&member.process), width), member.prospect);
        let indent = page.width_of(&lead);
        page.hanging((tone, &lead), Plain, clue(member.detail))?;
        if let Some(unless) = member.unless.map(clue) {
            if last_unless == Some(unless) {
                page.indented(indent, Faint, "with the same exception")?;
            } else {
                page.indented(indent, Faint, &format!("unless {unless}"))?;
            }
            last_unless = Some(unless);
        }
        if member.prospect == Prospect::Survives {
            text::risks(page, &member.risks, indent)?;
        }
    }
    Ok(())
}
