//! What the model shows beside a death or a stop, at the moment when it happens.

use crate::{
    analysis::{
        Cause, DeathCause, ExitRecord, Outcome,
        account::{Account, Condition, Note},
        model::{Entry, Event, Link, Model, Who},
        verdicts::stop,
        windows::{REACTION, STOP_TIMEOUT},
    },
    signal::Signal,
};

/// A script's fork that its leader's exit hung up, before it could become the program that it was forked for.
pub fn was_unstarted(exit: &ExitRecord) -> bool {
    let killer = exit.death.chain.as_ref().and_then(|last| last.sent());
    let by_leader_exit = killer.is_some_and(|sent| sent.cause().value == Cause::LeaderExit);
    let leader_finished = killer.and_then(|sent| sent.actor_status).is_some_and(|status| status.code().is_some());
    exit.process.is_fork && exit.process.shell().is_some() && by_leader_exit && leader_finished
}

/// For a process that died by force in a container: the request to end that went no further than the init.
pub fn stopped_at_init(model: &Model, entry: &Entry) -> Option<Note> {
    let end = entry.end.as_ref()?;
    let Event::Exit { cause, status, .. } = &end.event else { return None };
    let is_forced = matches!(cause, DeathCause::NamespaceExit | DeathCause::CgroupKill | DeathCause::Kill);
    if !is_forced || status.signal() != Some(Signal::KILL) || entry.who.ns_pid.is_none() {
        return None;
    }
    let init = [entry].into_iter().chain(model.processes.ancestors(entry)).find(|it| it.who.is_namespace_init())?;
    let (request, outcome) = init.activity().last_request.as_ref()?;
    let init_was_killed = init.activity().killer.as_ref()?.sent()?.signal == Signal::KILL;
    if !init_was_killed || end.time.saturating_sub(request.time) > STOP_TIMEOUT {
        return None;
    }
    let is_init = init.who.pid == entry.who.pid;
    let got_one = entry.activity().last_request.as_ref().is_some_and(|(own, _)| own.time >= request.time);
    let went_no_further = if is_init { *outcome == Outcome::Discarded } else { !got_one };
    if !went_no_further || model.losses.touch(entry, request.time) {
        return None;
    }
    Some(Note::StoppedAtInit(request.clone(), *outcome))
}

/// A parent that ends its workers often does so over a signal, or over the death of another of them.
pub fn before_sending(model: &Model, entry: &Entry) -> Option<Note> {
    let first = entry.end.as_ref()?.chain().last()?;
    let sent = first.sent().filter(|sent| sent.via.is_some() && !sent.is_to_itself())?;
    let sender = model.processes.find(sent.actor.as_ref()?).filter(|sender| !sender.who.is_interactive_shell())?;
    let activity = sender.activity();
    let is_just_before = |step: &&Link| step.time < first.time && first.time - step.time <= REACTION;
    let earlier =
        [&activity.last_from_outside, &activity.last_child_death].into_iter().flatten().filter(is_just_before);
    earlier.max_by_key(|step| step.time).cloned().map(Note::SenderHadJust)
}

pub fn stop_of(model: &Model, entry: &Entry) -> Option<Account> {
    let signal = entry.activity().stopped_by.as_ref()?;
    let stop = stop::of_signal(signal)?;
    let mut account =
        Account { actor: stop.actor.clone(), ..Account::after(signal, &entry.who, Condition::Stopped(stop)) };
    account.notes.extend(child_in_front(model, signal.subject()).map(Note::ForegroundTakenBy));
    Some(account)
}

/// The process of its own job that led the foreground, when `stopped` was not in it.
fn child_in_front(model: &Model, stopped: &Who) -> Option<Who> {
    if stopped.is_in_foreground() {
        return None;
    }
    let in_front = model.processes.get(stopped.foreground)?;
    let is_of_its_job = |above: &Entry| above.who.pgid == stopped.pgid && above.who.habits().is_none();
    if !model.processes.ancestors(in_front).any(is_of_its_job) {
        return None;
    }
    Some(in_front.who.clone())
}
