//! Which command asked a server for a signal.
//!
//! The request itself goes through a socket, unseen. So this is inferred: a command that names the
//! target was running, or had just returned with success.

use super::{
    evidence::{Asked, Situation},
    logind,
};
use crate::{
    analysis::{
        model::{Addressee, Order, Request},
        windows::{KNOCK_ON, REBOOT_DELAY, REQUEST, STOP_TIMEOUT},
    },
    trace::Time,
};

pub fn asked(request: &Request) -> Asked {
    Asked { command: request.command.clone(), instigator: request.instigator.clone() }
}

fn has_failed(request: &Request) -> bool {
    request.ended.is_some_and(|(_, status)| status.code().is_some_and(|code| code != 0))
}

/// Those that are running, or returned at most `grace` ago. The newest comes first.
fn current<'a>(situation: &'a Situation, grace: Time) -> impl Iterator<Item = &'a Request> {
    situation.model.requests.newest_first().filter(move |request| match request.ended {
        Some((ended, _)) => !has_failed(request) && situation.since(ended) <= grace,
        None => situation.since(request.time) <= STOP_TIMEOUT,
    })
}

pub fn for_shutdown(situation: &Situation) -> Option<Asked> {
    for request in situation.model.requests.newest_first().filter(|request| !has_failed(request)) {
        match request.order {
            Order::CancelShutdown => return None,
            Order::Shutdown(delay) => {
                let due = request.time.saturating_add(delay);
                if due <= situation.event.time && situation.since(due) <= REBOOT_DELAY {
                    return Some(asked(request));
                }
            }
            _ => {}
        }
    }
    None
}

/// The request to stop or to signal the target's unit.
pub fn for_unit<'a>(situation: &'a Situation) -> Option<&'a Request> {
    current(situation, REQUEST).find(|request| match &request.order {
        Order::Stop(addressees) | Order::Signal(addressees) => {
            addressees.iter().any(|addressee| covers_unit(situation, request, addressee))
        }
        _ => false,
    })
}

fn covers_unit(situation: &Situation, request: &Request, addressee: &Addressee) -> bool {
    let target = &situation.target.who;
    let is_in_unit = |name: &str| {
        let mut units = target.cgroup_path().unwrap_or_default().split('/');
        units.any(|unit| unit == name || unit.strip_suffix(".service") == Some(name))
    };
    let from_system_manager = situation.event.running.uid == 0 && situation.event.running.pid == 1;
    match addressee {
        Addressee::SystemUnit(name) => from_system_manager && is_in_unit(name),
        Addressee::UserUnit(name) => {
            !from_system_manager && request.command.uid == situation.event.running.uid && is_in_unit(name)
        }
        Addressee::User(name) => logind::slice_owner(target).is_some_and(|uid| {
            *name == uid.to_string() || situation.model.processes.names.user(uid).is_some_and(|user| user == name)
        }),
        Addressee::Container(_) => false,
    }
}

pub fn for_container(situation: &Situation) -> Option<Asked> {
    let target = &situation.target.who;
    let id = target.container()?;
    let name = target.cgroup.as_ref()?.container.as_deref();
    let is_it = |addressee: &Addressee| match addressee {
        Addressee::Container(given) => Some(given.as_str()) == name || id.starts_with(given) || given.starts_with(id),
        _ => false,
    };
    let names_it = |request: &&Request| matches!(&request.order, Order::Stop(named) if named.iter().any(is_it));
    current(situation, REQUEST).find(names_it).map(asked)
}

/// A tmux client waits for its server, so it is there when the pane closes, or has only just left.
pub fn for_multiplexer<'a>(situation: &'a Situation) -> Option<&'a Request> {
    let server = &situation.event.running;
    current(situation, KNOCK_ON).find(|request| {
        let is_its_client = request.command.exe == server.exe && request.command.uid == server.uid;
        is_its_client && matches!(request.order, Order::KillPane | Order::KillServer)
    })
}
