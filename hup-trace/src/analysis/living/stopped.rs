//! Why a process is stopped, and how it can go on.

use super::{Living, Recalled, Sign};
use crate::{
    analysis::{
        Cause,
        account::{Account, Condition, Topic},
        model::{Entry, Model, Party},
        remedies::{self, Remedy},
        verdicts::stop::{self, Stop, Touch},
    },
    signal::{DefaultAction, Signal},
    trace::Pid,
};

pub(super) fn judge(model: &Model, entry: &Entry, all_recalled: &[Recalled]) -> Living {
    let stop = stop::from_proc(model, entry);
    // It may have been continued and stopped again while nothing was watching.
    let last_stop = all_recalled.iter().rposition(|recalled| recalled.topic == Topic::Stop);
    let recalled = last_stop.filter(|&index| stop.signal.is_none() || stop.signal == all_recalled[index].signal);
    let signal = stop.signal.or(recalled.and_then(|index| all_recalled[index].signal));

    let mut signs = Vec::new();
    let mut remedies = Vec::new();
    if needs_foreground(&stop, signal) && !entry.who.is_in_foreground() {
        signs.extend(who_is_in_front(model, entry));
        remedies.extend(way_to_foreground(model, entry, &mut signs));
        remedies.extend(way_without_terminal(&stop));
    } else if stop.cause.value != Cause::Tracer || recalled.is_some() {
        remedies.push(way_to_resume(model, entry, signal));
    }
    signs.extend(waiting_signal(entry).map(Sign::Pending));
    remedies.push(remedies::end(model, entry));

    let actor = stop.actor.clone();
    let account = Account { actor, ..Account::new(&entry.who, Condition::Stopped(stop), 0) };
    Living {
        account,
        recalled,
        signs,
        findings: Vec::new(),
        remedies,
        needs_attention: true,
        has_outlived_sigterm: false,
    }
}

/// A pending signal that by default ends the process.
fn waiting_signal(entry: &Entry) -> Option<Signal> {
    let pending = entry.sighting.as_ref()?.pending;
    let may_end_it = |signal: &Signal| signal.default_action() == DefaultAction::Terminate && !entry.ignores(*signal);
    Signal::all().filter(|signal| signal.is_in(pending)).find(may_end_it)
}

/// Whether it would only stop again if it were continued in the background.
fn needs_foreground(stop: &Stop, signal: Option<Signal>) -> bool {
    let number = signal.map(Signal::number);
    match stop.touch {
        Some((_, Touch::Raise(raised))) => raised != Signal::STOP,
        Some((_, Touch::Write)) => matches!(number, None | Some(libc::SIGTTOU)),
        Some(_) => true,
        None => matches!(number, Some(libc::SIGTTIN | libc::SIGTTOU)),
    }
}

fn way_to_resume(model: &Model, entry: &Entry, signal: Option<Signal>) -> Remedy {
    // A signal to the one process is undone for that one.
    if signal == Some(Signal::STOP) {
        return remedies::resume(&[entry.who.pid]);
    }
    let group: Vec<Pid> = stop::stopped_group(model, entry).iter().map(|member| member.who.pid).collect();
    remedies::resume(&group)
}

fn who_is_in_front(model: &Model, entry: &Entry) -> Option<Sign> {
    if !entry.is_attached() {
        return None;
    }
    let who = &entry.who;
    let in_front =
        model.processes.living().filter(|other| other.who.pgid == who.foreground && other.who.sid == who.sid);
    Some(match in_front.min_by_key(|other| (other.who.start, other.who.pid)) {
        Some(oldest) => Sign::ForegroundHeldBy(oldest.who.clone()),
        None => Sign::ForegroundDead(who.foreground),
    })
}

fn way_to_foreground(model: &Model, entry: &Entry, notes: &mut Vec<Sign>) -> Option<Remedy> {
    let table = &model.processes;
    let group = entry.who.pgid;
    let top = table.ancestors(entry).take_while(|above| above.who.pgid == group).last().unwrap_or(entry);
    let starter = table.ancestors(top).next().filter(|parent| parent.who.sid == entry.who.sid)?;
    let is_shell = starter.who.habits().is_some();
    if is_shell && starter.who.is_in_foreground() {
        let is_other_job = |job: &&Entry| job.who.ppid == starter.who.pid && job.who.pgid != group;
        let others: Vec<&Party> = table.living().filter(is_other_job).map(|job| &*job.who).collect();
        return remedies::foreground(top, &starter.who, &others);
    }
    if !is_shell && top.who.is_timeout() && top.who.pid == group {
        notes.push(Sign::MovedOutBy(top.who.clone()));
        return remedies::keep_in_foreground(&top.who);
    }
    if starter.who.is_interactive_shell() {
        return None;
    }
    remedies::in_own_session(model, top)
}

/// An interactive shell stops its own group until it has the foreground.
fn way_without_terminal(stop: &Stop) -> Option<Remedy> {
    match &stop.touch {
        Some((shell, Touch::Raise(signal))) if signal.number() == libc::SIGTTIN => remedies::without_terminal(shell),
        _ => None,
    }
}
