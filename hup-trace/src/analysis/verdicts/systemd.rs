//! Why systemd signalled a process: what it was stopping, if anything, and at whose request.
//!
//! A stop whose reason was not seen is given none.

use super::{
    evidence::{Asked, Provenance, Situation},
    logind, requests,
};
use crate::{
    analysis::{
        Aim,
        model::{Detail, Entry, Link, Order, Party, Sent, UnitStop},
        windows::{CLEAN_UP, REACTION, STOP_TIMEOUT},
    },
    signal::Signal,
};

/// A stop of a unit, and what led to it.
struct Stopping {
    stop: UnitStop,
    because: Option<Link>,
    asked: Option<Asked>,
}

pub fn explain(situation: &Situation, manager: &Entry, provenance: &mut Provenance) {
    // Its own helpers are in no unit that it could stop.
    let target = &situation.target.who;
    if manager.who.process.cgroup == target.process.cgroup {
        return;
    }
    let request = requests::for_unit(situation);
    let stopping = if let Some(stopping) = shutdown(situation, manager).or_else(|| with_manager(situation, manager)) {
        stopping
    } else if let Some(request) = request {
        let asked = Some(requests::asked(request));
        if matches!(request.order, Order::Signal(_)) {
            provenance.asked = asked;
            return;
        }
        Stopping { stop: stop_of(situation, target), because: None, asked }
    } else if let Some(stopping) = under_way(situation) {
        stopping
    } else if begins_stop(situation) {
        by_itself(situation)
    } else {
        return;
    };
    provenance.aimed_at = Some(Aim::Cgroup);
    provenance.detail = Some(Detail::UnitStop(stopping.stop));
    provenance.because = stopping.because;
    provenance.asked = stopping.asked;
}

fn shutdown(situation: &Situation, manager: &Entry) -> Option<Stopping> {
    let model = situation.model;
    // A container's systemd has a shutdown of its own, which is not asked about.
    if !model.logind.as_ref()?.shutting_down || manager.who.ns_pid.is_some() {
        return None;
    }
    let asked = match &model.shutdown {
        Some(first) => asked_for(first),
        None => requests::for_shutdown(situation),
    };
    Some(Stopping { stop: UnitStop::Shutdown, because: None, asked })
}

fn asked_for(earlier: &Link) -> Option<Asked> {
    Some(Asked { command: earlier.sent()?.asked_by.clone()?, instigator: earlier.instigator.clone()? })
}

/// A later signal of a stop has the reason of the first.
fn under_way(situation: &Situation) -> Option<Stopping> {
    let earlier = situation.model.unit_stops.get(&situation.event.target.cgroup)?;
    let window = if situation.event.signal == Signal::KILL { STOP_TIMEOUT } else { REACTION };
    if situation.since(earlier.time) > window {
        return None;
    }
    Some(Stopping { stop: earlier.sent()?.unit_stop()?, because: earlier.because.clone(), asked: asked_for(earlier) })
}

/// A user's manager stops all its units when it is stopped itself.
fn with_manager(situation: &Situation, manager: &Entry) -> Option<Stopping> {
    let (request, _) = manager.activity().last_request.as_ref()?;
    let stop = request.sent()?.unit_stop()?;
    if situation.since(request.time) > STOP_TIMEOUT {
        return None;
    }
    Some(Stopping { stop, because: Some(request.clone()), asked: None })
}

/// A SIGHUP on its own is how a service is told to reload.
fn begins_stop(situation: &Situation) -> bool {
    let is_usual = [Signal::TERM, Signal::KILL, Signal::CONT].contains(&situation.event.signal);
    is_usual && situation.target.who.unit().is_some()
}

fn stop_of(situation: &Situation, target: &Party) -> UnitStop {
    let sender_is_user_manager = situation.running.is_some_and(|manager| logind::is_under_user_manager(&manager.who));
    if target.login_session().is_some() {
        UnitStop::Session
    } else if logind::is_under_user_manager(target) && !sender_is_user_manager {
        UnitStop::UserManager
    } else {
        UnitStop::Unit
    }
}

/// No command was seen to ask for it.
fn by_itself(situation: &Situation) -> Stopping {
    let model = situation.model;
    let target = &situation.target.who;
    let stop = stop_of(situation, target);
    let explained = |stop, step: &Link| Stopping { stop, because: Some(step.clone()), asked: None };
    // logind's stops begin with SIGTERM.
    let may_be_loginds = situation.event.signal == Signal::TERM;
    if stop == UnitStop::UserManager {
        if let Some(logout) = last_logout(situation)
            && may_be_loginds
            && logind::stops_manager_at_logout(model, target)
        {
            return explained(UnitStop::UserManagerAtLogout, logout);
        }
    } else if let Some(trouble) = trouble_in_unit(situation) {
        if trouble.signals().any(Sent::may_be_oom_kill) || stop == UnitStop::Unit {
            return explained(UnitStop::Unit, trouble);
        }
        if may_be_loginds && logind::kills_at_logout(model, target) {
            return explained(UnitStop::SessionAtLogout, trouble);
        }
    }
    Stopping { stop, because: None, asked: None }
}

/// The recent end of a login of the target's user, unless systemd brought that about for a reason of its own.
fn last_logout<'a>(situation: &'a Situation) -> Option<&'a Link> {
    let logout = situation.model.logouts.get(&logind::owner(&situation.target.who))?;
    let stop = logout.unit_stop().and_then(Sent::unit_stop);
    if situation.since(logout.time) > CLEAN_UP || stop.is_some_and(|stop| stop != UnitStop::SessionAtLogout) {
        return None;
    }
    Some(logout)
}

/// The logout or the OOM kill that came shortly before.
fn trouble_in_unit<'a>(situation: &'a Situation) -> Option<&'a Link> {
    let model = situation.model;
    let trouble = model.unit_trouble.get(&situation.event.target.cgroup)?;
    // The exit of a victim of the OOM killer takes the place of its SIGKILL, so this was no such kill.
    let has_exited = model.processes.find(trouble.subject()).is_none_or(|victim| !victim.alive);
    let was_other_kill = trouble.sent().is_some_and(|sent| sent.signal == Signal::KILL) && has_exited;
    if situation.since(trouble.time) > CLEAN_UP || was_other_kill {
        return None;
    }
    Some(trouble)
}
