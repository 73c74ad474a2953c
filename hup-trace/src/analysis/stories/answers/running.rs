//! Why a process is still running.

use super::{
    conclusion::{Conclusion, Condition, Note, Topic},
    living::{Living, Recalled},
    weight::Weight,
};
use crate::{
    analysis::{
        Reason, Remedy, Who,
        model::{Entry, Model},
        prospects::standing::{self, Standing},
        stories::{findings, remedies},
    },
    signal::Signal,
    trace::{Io, State},
};

pub(super) fn judge(model: &Model, entry: &Entry, all_recalled: &[Recalled], earlier: Option<&Io>) -> Living {
    let standing = standing::judge(model, entry);
    let mut conclusion = Conclusion::new(&entry.who, Condition::Running(standing), 0);
    match standing.value {
        Standing::TerminalAlive => name_holder(model, entry, &mut conclusion),
        Standing::Outlived(Reason::Ignored) => conclusion.trace_ignore(model, entry),
        Standing::Outlived(Reason::LeaderAlive) => {
            conclusion.actor = model.processes.leader_of(&entry.who).map(|leader| leader.who.clone());
        }
        _ => {}
    }
    let has_outlived = matches!(standing.value, Standing::Outlived(_));
    let is_abandoned = !has_outlived && has_lost_parent(model, entry);
    if is_abandoned && entry.is_attached() {
        conclusion.notes.push(Note::ParentGone);
    }
    if !is_supervised(entry, standing.value) {
        conclusion.remedies.push(way_to_end(model, entry, all_recalled));
    }

    let spins = earlier.is_some_and(|earlier| standing::spins(entry, earlier));
    let mut present = Vec::new();
    if let Some(open) = standing::dead_terminal(entry) {
        let is_only_input = entry.open_terminals().iter().all(|open| !open.deleted || open.descriptor == 0);
        present.push(if spins {
            Note::SpinsOnTerminal
        } else if is_only_input {
            Note::DeadInput(open.name.clone())
        } else {
            Note::DeadTerminalOpen(open.name.clone())
        });
    } else if spins {
        if is_abandoned {
            conclusion.notes.retain(|note| !matches!(note, Note::ParentGone));
            present.push(Note::ParentGone);
        }
        present.push(Note::Spins);
    }
    let kept_open = standing::abandoned_terminal(model, entry);
    if let Some(open) = kept_open {
        present.push(Note::KeepsOpen(open.name.clone(), holder_of(model, &open.name, open.devpts)));
    }
    if entry.is_attached() && !entry.who.is_interactive_shell() {
        present.extend(stopped_below(model, entry).map(Note::StoppedBelow));
    }
    let kept = remedies::kept::notes(model, entry);
    if !kept.is_empty() {
        // The holder hides its descriptors, and these notes name it.
        conclusion.notes.retain(|note| !matches!(note, Note::MasterUnseen));
    }
    present.extend(kept.into_iter().map(Note::Sentence));

    let holding = |recalled: &Recalled| still_holds(recalled, entry);
    let recalled = all_recalled.iter().rposition(holding);
    let is_left_over = match recalled {
        Some(_) => all_recalled.iter().any(|recalled| holding(recalled) && recalled.weight > Weight::Routine),
        None => has_outlived && standing.value != Standing::Outlived(Reason::OtherSession),
    };
    let clings = kept_open.is_some() && (has_outlived || recalled.is_some());
    let spins_in_vain = spins && (has_outlived || is_abandoned || recalled.is_some());
    Living { conclusion, recalled, present, needs_attention: is_left_over || clings || spins_in_vain }
}

fn still_holds(recalled: &Recalled, entry: &Entry) -> bool {
    match recalled.topic {
        Topic::Survival => recalled.is_decided && !entry.is_attached(),
        Topic::Orphaning | Topic::Request => true,
        Topic::End | Topic::Stop | Topic::AtWork => false,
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

fn way_to_end(model: &Model, entry: &Entry, recalled: &[Recalled]) -> Remedy {
    let has_outlived_term = recalled.iter().any(|it| it.topic == Topic::Request && it.signal == Some(Signal::TERM));
    if has_outlived_term { remedies::end_by_force(model, entry) } else { remedies::end(model, entry) }
}

fn holder_of(model: &Model, name: &str, devpts: u64) -> Option<Who> {
    let oldest = model.master_holders(name, devpts).min_by_key(|holder| (holder.who.start, holder.who.pid));
    oldest.map(|holder| holder.who.clone())
}

fn name_holder(model: &Model, entry: &Entry, conclusion: &mut Conclusion) {
    conclusion.actor = holder_of(model, &entry.who.tty, entry.who.devpts);
    match conclusion.actor.as_ref().and_then(|holder| model.processes.find(holder)) {
        Some(holder) if findings::master_leaked(holder).is_some() => conclusion.notes.push(Note::MasterLeaked),
        None if entry.who.tty.starts_with("pts/") => conclusion.notes.push(Note::MasterUnseen),
        _ => {}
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
