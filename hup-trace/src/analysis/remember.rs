//! Writes into the model what a signal, an exec or an exit may later explain.

use super::{
    Cause, DeathCause, Outcome,
    model::{Event, Hangup, KILL, Link, Model, Parting, Party, Request, Sent, UnitStop},
    verdicts::{instigator, logind, orders},
    windows::LOGOUT,
};
use crate::{
    signal::Signal,
    trace::{Exec, Exit, Generate},
};

/// A shell can hang up this many processes as it logs out.
const MAX_IN_LOGOUT: usize = 16_384;

pub fn signal(model: &mut Model, event: &Generate, link: &Link, outcome: Option<Outcome>) {
    let Some(sent) = link.sent() else { return };
    as_sender(model, event, link, sent);
    as_target(model, event, link, sent, outcome);
    if sent.may_be_oom_kill() {
        model.unit_trouble.insert(event.target.cgroup, link.clone());
    }
    if sent.how.is_some() && sent.signal == Signal::HUP {
        end_of_terminal(model, &sent.target, link);
    }
    if sent.stops_unit() {
        model.unit_stops.insert(event.target.cgroup, link.clone());
    }
    if sent.unit_stop() == Some(UnitStop::Shutdown) && model.shutdown.is_none() {
        model.shutdown = Some(link.clone());
    }
}

fn as_sender(model: &mut Model, event: &Generate, link: &Link, sent: &Sent) {
    let Some(sender) = model.processes.get_mut(event.running.pid) else { return };
    let Some(cause) = sent.cause.get() else {
        let is_habit = sender.who.may_send_at_logout(event.signal, event.target_state.stopped);
        let parting = Parting { input: event.running_state.input, is_habit };
        return add_possible_logout(&mut sender.activity_mut().maybe_logout, event, link, parting);
    };
    match cause.value {
        Cause::Forward => sender.activity_mut().forwarded = true,
        Cause::LeaderExit | Cause::OrphanedGroup if event.signal == Signal::HUP => {
            let activity = sender.activity_mut();
            activity.hung_up_group = Some((event.target.pgid, cause.value));
            if cause.value == Cause::LeaderExit {
                activity.hung_up_in_front.insert(event.target.pid);
            }
        }
        Cause::BrokenPipe => {
            // A server's write to a client that has gone is no reason for its exit.
            let state = &event.running_state;
            if state.file.as_ref().is_some_and(|file| file.pipe != 0) || matches!(state.first_argument, 1 | 2) {
                sender.activity_mut().broken_pipe = Some(link.clone());
            }
        }
        _ => {}
    }
}

fn add_possible_logout(open: &mut Vec<(Link, Parting)>, event: &Generate, link: &Link, parting: Parting) {
    // No census settles a signal that has no record, so a later signal does.
    if open.first().is_some_and(|(first, _)| event.time.saturating_sub(first.time) > LOGOUT) {
        for sent in open.iter().filter_map(|(link, _)| link.sent()) {
            if sent.serial.is_none() {
                sent.cause.set(Some(KILL));
            }
        }
        open.retain(|(link, _)| link.sent().is_some_and(|sent| sent.cause.get().is_none()));
    }
    if open.len() < MAX_IN_LOGOUT {
        open.push((link.clone(), parting));
    }
}

fn as_target(model: &mut Model, event: &Generate, link: &Link, sent: &Sent, outcome: Option<Outcome>) {
    let Some(target) = model.processes.get_mut(event.target.pid) else { return };
    let target = target.activity_mut();
    target.resumed_after_sleeps = event.target_state.woken.or(target.resumed_after_sleeps);
    let outcome = outcome.unwrap_or(Outcome::Pending);
    match outcome {
        Outcome::Killed => target.killer = Some(link.clone()),
        Outcome::Resumed => target.stopped_by = None,
        _ => {}
    }
    let adds_nothing = matches!(outcome, Outcome::Merged | Outcome::AlreadyExiting);
    if event.signal == Signal::HUP && !(adds_nothing && target.last_hup.is_some()) {
        target.last_hup = Some((link.clone(), outcome));
    }
    if sent.is_from_outside() && !sent.within_job && outcome != Outcome::AlreadyExiting {
        target.last_from_outside = Some(link.clone());
    }
    if sent.asks_to_end() && !adds_nothing {
        target.last_request = Some((link.clone(), outcome));
    }

    let Some(how) = sent.how else { return };
    if event.signal == Signal::HUP {
        let terminal = event.terminal.clone();
        target.hangup = Some(Hangup { link: link.clone(), how, terminal, cont_due_from: Some(event.running.pid) });
    } else if let Some(hangup) = &mut target.hangup {
        hangup.cont_due_from = None;
    }
}

/// If the terminal is a login's, logind may act on its end.
fn end_of_terminal(model: &mut Model, leader: &Party, step: &Link) {
    if leader.login_session().is_some() {
        model.unit_trouble.insert(leader.process.cgroup, step.clone());
        model.logouts.insert(logind::owner(leader), step.clone());
    }
}

pub fn request(model: &mut Model, event: &Exec) {
    let Some(order) = orders::parse(&event.arguments) else { return };
    let Some(entry) = model.processes.get(event.process.pid) else { return };
    let instigator = instigator::of_command(model, entry);
    model.requests.add(Request { order, command: entry.who.clone(), instigator, time: event.time, ended: None });
}

pub fn exit(model: &mut Model, event: &Exit, end: &Link) {
    let Event::Exit { process, cause, .. } = &end.event else { return };
    if *cause == DeathCause::OutOfMemory {
        model.unit_trouble.insert(event.process.cgroup, end.clone());
    }
    if event.terminal.is_some() {
        end_of_terminal(model, process, end);
    }
    if may_upset_parent(end)
        && let Some(parent) = model.processes.get_mut(event.process.ppid)
    {
        parent.activity_mut().last_child_death = Some(end.clone());
    }
}

fn may_upset_parent(end: &Link) -> bool {
    let Event::Exit { process, cause, actor, .. } = &end.event else { return false };
    if end.leads_to_close() {
        return true;
    }
    // A broken pipe is how most pipelines end.
    if matches!(cause, DeathCause::Own | DeathCause::Unknown | DeathCause::BrokenPipe) {
        return false;
    }
    let sent_by_parent = actor.as_ref().is_some_and(|actor| actor.pid == process.ppid);
    let ordered_by_parent = end.instigator.as_ref().is_some_and(|instigator| instigator.process.pid == process.ppid);
    !sent_by_parent && !ordered_by_parent
}
