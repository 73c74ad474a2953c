//! Why a process is still running.

use super::{Living, Recalled, Sign};
use crate::{
    analysis::{
        Reason,
        account::{Account, Condition, Topic, Weight},
        findings,
        model::{Entry, Model, Who},
        prospects::{
            standing::{self, Standing},
            ties,
        },
        remedies,
    },
    signal::Signal,
    trace::{Io, State},
};

pub(super) fn judge(model: &Model, entry: &Entry, all_recalled: &[Recalled], earlier: Option<&Io>) -> Living {
    let standing = standing::judge(model, entry);
    let mut account = Account::new(&entry.who, Condition::Running(standing), 0);
    let holding = |recalled: &Recalled| still_holds(recalled, entry);
    let recalled = all_recalled.iter().rposition(holding);
    let mut signs = Vec::new();
    match standing.value {
        Standing::TerminalAlive => {
            account.actor = holder_of(model, &entry.who.tty, entry.who.devpts);
            if recalled.is_none() {
                signs.extend(sign_of_master(model, entry, account.actor.as_ref()));
            }
        }
        Standing::Outlived(Reason::Ignored) => account.trace_ignore(model, entry),
        Standing::Outlived(Reason::LeaderAlive) => {
            account.actor = model.processes.leader_of(&entry.who).map(|leader| leader.who.clone());
        }
        Standing::NoTerminal => signs.extend(ties::risks(model, entry).into_iter().map(Sign::Risk)),
        Standing::Outlived(_) => {}
    }
    let has_outlived = matches!(standing.value, Standing::Outlived(_));
    let is_abandoned = !has_outlived && has_lost_parent(model, entry);
    let spins = earlier.is_some_and(|earlier| standing::spins(entry, earlier));
    if is_abandoned && (spins || (entry.is_attached() && recalled.is_none())) {
        signs.push(Sign::ParentGone);
    }
    if let Some(open) = standing::dead_terminal(entry) {
        let is_only_input = entry.open_terminals().iter().all(|open| !open.deleted || open.descriptor == 0);
        signs.push(if spins {
            Sign::SpinsOnTerminal
        } else if is_only_input {
            Sign::DeadInput(open.name.clone())
        } else {
            Sign::DeadTerminalOpen(open.name.clone())
        });
    } else if spins {
        signs.push(Sign::Spins);
    }
    let kept_open = standing::abandoned_terminal(model, entry);
    if let Some(open) = kept_open {
        signs.push(Sign::KeepsOpen(open.name.clone(), holder_of(model, &open.name, open.devpts)));
    }
    if entry.is_attached() && !entry.who.is_interactive_shell() {
        signs.extend(stopped_below(model, entry).map(Sign::StoppedBelow));
    }

    let is_left_over = match recalled {
        Some(_) => all_recalled.iter().any(|recalled| holding(recalled) && recalled.weight > Weight::Routine),
        None => has_outlived && standing.value != Standing::Outlived(Reason::OtherSession),
    };
    let clings = kept_open.is_some() && (has_outlived || recalled.is_some());
    let spins_in_vain = spins && (has_outlived || is_abandoned || recalled.is_some());
    let needs_attention = is_left_over || clings || spins_in_vain;
    let has_outlived_sigterm =
        all_recalled.iter().any(|it| it.topic == Topic::Request && it.signal == Some(Signal::TERM));
    let way_to_end = if has_outlived_sigterm { remedies::end_by_force } else { remedies::end_all };
    let mut remedies = Vec::new();
    if !is_supervised(entry, standing.value) {
        remedies.push(way_to_end(model, &[entry]));
    }
    Living { account, recalled, signs, findings: Vec::new(), remedies, needs_attention, has_outlived_sigterm }
}

fn still_holds(recalled: &Recalled, entry: &Entry) -> bool {
    match recalled.topic {
        Topic::Survival => recalled.is_decided && !entry.is_attached(),
        Topic::Orphaning | Topic::Request => true,
        Topic::End | Topic::Event | Topic::Stop | Topic::AtWork => false,
    }
}

/// A child is born in its parent's session. So if it leads none, a parent in another has only adopted it.
fn has_lost_parent(model: &Model, entry: &Entry) -> bool {
    let parent = model.processes.get(entry.who.ppid);
    !entry.who.leader && parent.is_some_and(|parent| parent.who.sid != entry.who.sid)
}

/// systemd would only start a service again.
fn is_supervised(entry: &Entry, standing: Standing) -> bool {
    let is_service = entry.who.ppid <= 1 && entry.who.unit().is_some_and(|unit| unit.ends_with(".service"));
    entry.who.pid == 1 || (is_service && standing == Standing::NoTerminal)
}

fn holder_of(model: &Model, name: &str, devpts: u64) -> Option<Who> {
    let oldest = model.master_holders(name, devpts).min_by_key(|holder| (holder.who.start, holder.who.pid));
    oldest.map(|holder| holder.who.clone())
}

fn sign_of_master(model: &Model, entry: &Entry, holder: Option<&Who>) -> Option<Sign> {
    match holder.and_then(|holder| model.processes.find(holder)) {
        Some(holder) if findings::master_leaked(holder).is_some() => Some(Sign::MasterLeaked),
        None if entry.who.tty.starts_with("pts/") => Some(Sign::MasterUnseen),
        _ => None,
    }
}

fn stopped_below(model: &Model, entry: &Entry) -> Option<Who> {
    let is_stopped_below = |other: &&Entry| {
        other.state() == State::Stopped
            && other.who.sid == entry.who.sid
            && model.processes.ancestors(other).any(|above| above.who.pid == entry.who.pid)
    };
    let latest = model.processes.living().filter(is_stopped_below).max_by_key(|other| other.who.identity());
    latest.map(|other| other.who.clone())
}
