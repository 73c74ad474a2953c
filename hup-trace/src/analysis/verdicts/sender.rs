//! Why a process called kill.

use super::{Provenance, Situation};
use crate::{
    analysis::{
        Cause, Judged, LOST, Origin, inferred,
        model::{Entry, KILL, Link},
        observed,
        windows::{CLEAN_UP, LOGOUT, REACTION},
    },
    programs::{Family, Role},
    signal::Signal,
    trace::{Exit, Time},
};

/// As in [`Provenance`]: the cause, and the signal behind it.
type Motive = (Option<Judged<Cause>>, Option<Link>);

const JUST_KILL: Motive = (Some(KILL), None);

fn unknown(evidence: &'static str) -> Motive {
    (Some(observed(Cause::Unknown, evidence)), None)
}

pub(super) fn judge(situation: &Situation, via: &'static str) -> Provenance {
    let Situation { event, model, running, .. } = *situation;
    let exe = running.map_or(&event.running.exe, |sender| &sender.who.exe);
    let origin = match running {
        _ if exe.is_empty() => Origin::Unknown,
        _ if exe == "busybox" && !running.is_some_and(|sender| model.knows_program(sender)) => Origin::Unknown,
        Some(sender) if sender.who.shell().is_some() => Origin::Shell,
        None if Family::of_executable(exe).is_some() => Origin::Shell,
        _ => Origin::Process,
    };
    let (cause, because) = match running {
        Some(sender) => motive(situation, sender, origin),
        None if event.signal.is_hup_or_cont() => {
            unknown("a kill call from outside the pid namespace, where history is not traced")
        }
        None => JUST_KILL,
    };
    Provenance { origin, cause, how: None, via: Some(via), has_actor: true, because }
}

fn motive(situation: &Situation, sender: &Entry, origin: Origin) -> Motive {
    let event = situation.event;
    if event.running.pid == event.target.pid {
        return re_raise(situation, sender, origin);
    }
    let reaction = match sender.who.role() {
        Some(Role::ServiceManager) => return (Some(KILL), trouble_in_unit(situation)),
        Some(Role::ContainerRuntime) if event.signal == Signal::HUP => client_hangup(situation, sender),
        _ if event.signal.is_hup_or_cont() => forward(situation, sender, origin),
        _ if event.signal == Signal::TERM && origin != Origin::Process => last_rites(situation, sender, origin),
        _ => Some((Some(KILL), sender.history().prompted(event.time).cloned().or_else(|| own_close(situation)))),
    };
    reaction.unwrap_or_else(|| logout(situation, sender, origin))
}

/// The signal of this kind that the sender is reacting to, or `Err` if a loss may hide one.
fn reacts_to(prompt: Signal, situation: &Situation, sender: &Entry, origin: Origin) -> Result<Option<Link>, ()> {
    let (event, history) = (situation.event, sender.history());
    // A shell that has lost its terminal may run a long trap before it passes the hangup on.
    let patient =
        origin != Origin::Process && prompt == Signal::HUP && event.running.leader && !event.running.has_terminal();
    let since = event.time.saturating_sub(REACTION);
    let late_is_fine = patient && origin == Origin::Shell && history.hangup.is_some();
    match history.took(prompt).filter(|taken| taken.time >= since || late_is_fine) {
        Some(taken) => Ok(Some(taken.link.clone())),
        None if situation.model.losses.touch(sender, if patient { 0 } else { since }) => Err(()),
        None => Ok(None),
    }
}

fn re_raise(situation: &Situation, sender: &Entry, origin: Origin) -> Motive {
    match reacts_to(situation.event.signal, situation, sender, origin) {
        Ok(None) => JUST_KILL,
        Ok(taken) => (Some(inferred(Cause::ReRaise, "it sent itself the signal that it had just taken")), taken),
        Err(()) => unknown(LOST),
    }
}

fn forward(situation: &Situation, sender: &Entry, origin: Origin) -> Option<Motive> {
    let lost_terminal = sender.who.has_terminal() && !situation.event.running.has_terminal();
    match reacts_to(Signal::HUP, situation, sender, origin) {
        Ok(None) if lost_terminal && !situation.model.source.follows(Signal::HUP) => {
            Some(unknown("the sender has lost its terminal, but SIGHUP is not traced"))
        }
        Ok(None) => None,
        Ok(taken) => Some((Some(inferred(Cause::Forward, "the sender had itself just taken a SIGHUP")), taken)),
        Err(()) => Some(unknown(LOST)),
    }
}

/// As bash dies of a hangup, it also terminates its stopped jobs.
fn last_rites(situation: &Situation, sender: &Entry, origin: Origin) -> Option<Motive> {
    let may_log_out = sender.who.has_terminal() && situation.event.running.sid == situation.event.target.sid;
    match reacts_to(Signal::HUP, situation, sender, origin) {
        Ok(taken @ Some(_)) => Some((Some(KILL), taken)),
        Err(()) if may_log_out => Some(unknown(LOST)),
        _ => None,
    }
}

fn client_hangup(situation: &Situation, runtime: &Entry) -> Option<Motive> {
    // runc is started for each signal, and can be slow to get to it.
    let asked = |hangup: &Link| if runtime.born > hangup.time { runtime.born } else { situation.event.time };
    let is_recent = |hangup: &&Link| asked(hangup).saturating_sub(hangup.time) <= 2 * REACTION;
    let hangup = situation.model.client_hangup.as_ref().filter(is_recent)?;
    let evidence = "a container runtime sent it just after a container's client had taken a SIGHUP";
    Some((Some(inferred(Cause::Forward, evidence)), Some(hangup.clone())))
}

/// The hangup of the target's terminal, if the sender has lately brought that about itself.
fn own_close(Situation { event, model, target, .. }: &Situation) -> Option<Link> {
    let hangup = &model.processes.leader_of(&target.who)?.history().hangup.as_ref()?.link;
    let closed_it = hangup.sent()?.actor.as_ref()?.identity() == (event.running.pid, event.running.start);
    (closed_it && event.time.saturating_sub(hangup.time) <= CLEAN_UP).then(|| hangup.clone())
}

/// The logout or the OOM kill that came shortly before systemd signalled a unit's process.
pub(super) fn trouble_in_unit(Situation { event, model, .. }: &Situation) -> Option<Link> {
    let trouble = model.unit_trouble.get(&event.target.cgroup)?;
    // The exit of a victim of the OOM killer takes the place of its SIGKILL, so this was no such kill.
    let is_over = || model.processes.find(trouble.subject()).is_none_or(|victim| !victim.alive);
    let was_other_kill = trouble.sent().is_some_and(|sent| sent.signal == Signal::KILL) && is_over();
    (event.time.saturating_sub(trouble.time) <= CLEAN_UP && !was_other_kill).then(|| trouble.clone())
}

fn logout(situation: &Situation, sender: &Entry, origin: Origin) -> Motive {
    let event = situation.event;
    let (shell, job) = (&event.running, &event.target);
    let resumes_foreground = event.signal == Signal::CONT && shell.foreground == job.pgid;
    if origin == Origin::Process || job.sid != shell.sid || job.pgid == shell.pgid || resumes_foreground {
        return JUST_KILL;
    }
    if !situation.model.knows_program(sender) {
        return unknown("the shell's command line is not known");
    }
    // A shell that never sends this as it exits was told to, even if `exit` was on the same line.
    let terminates = event.signal == Signal::CONT || (event.signal == Signal::TERM && event.target_state.stopped);
    let in_character = sender.who.is_interactive_shell()
        && (sender.who.habits())
            .is_none_or(|habits| habits.may_hang_up_at_logout || (habits.terminates_stopped && terminates));
    match (in_character, event.running_state.master_closed) {
        (true, true) => {
            let evidence = "the shell read the end of its input, and began to exit before the hangup";
            (Some(inferred(Cause::Logout, evidence)), None)
        }
        (true, false) => (None, None),
        (false, _) => JUST_KILL,
    }
}

/// A shell's signal to its job was a logout if the shell exits without reading another command.
pub fn at_exit_of_shell(sent: Time, input_then: u64, exit: &Exit) -> Judged<Cause> {
    let at_once = exit.time.saturating_sub(sent) <= LOGOUT;
    match (exit.status.signal(), exit.process.has_terminal()) {
        (None, _) if at_once && input_then == exit.input => {
            inferred(Cause::Logout, "the shell then exited, without reading more input")
        }
        (_, false) if at_once && input_then != 0 => {
            observed(Cause::Unknown, "the terminal hung up just after, hiding what the shell read")
        }
        _ => KILL,
    }
}
