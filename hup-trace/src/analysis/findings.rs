//! Mistakes in how a process was set up, which explain a surprise or are about to cause one.

use crate::{
    analysis::{
        Clue, FindingKind, Judged, inferred,
        model::{Entry, Model},
        observed,
    },
    programs::Role,
    trace::{Action, OpenTerminal},
};

const STANDARD_DESCRIPTORS: u32 = 0b111;

pub fn nohup_undone(model: &Model, entry: &Entry) -> Option<Judged<FindingKind>> {
    // A lost exec would leave the disposition of the program before.
    if may_undo_nohup(model, entry) || model.losses.touch_lifecycles(entry.born) {
        return None;
    }
    let kind = FindingKind::NohupUndone;
    let writes_nohup_out = entry.sighting.as_ref().is_some_and(|seen| seen.nohup_out);
    match (entry.hup_at_exec, entry.who.hup) {
        (Some(Action::Ignore), Action::Handler) => Some(observed(kind, Clue::HandlerAfterNohup)),
        (Some(Action::Ignore), Action::Default) => Some(observed(kind, Clue::DefaultAfterNohup)),
        (None, Action::Handler) if writes_nohup_out => Some(inferred(kind, Clue::HandlerWithNohupOut)),
        _ => None,
    }
}

/// Whether it does no harm if this process stops ignoring SIGHUP.
fn may_undo_nohup(model: &Model, entry: &Entry) -> bool {
    let who = &entry.who;
    // sudo hands the disposition on to its command, where timeout does not.
    if who.is_sudo() || who.is_interactive_shell() {
        return true;
    }
    // sshd ignores SIGHUP for as long as it takes to exec itself.
    if who.role() == Some(Role::SshServer) {
        return true;
    }
    // A server's nohup is not meant for its sessions.
    let leader = model.processes.leader_of(who);
    leader.is_some_and(|leader| leader.who.has_terminal() && leader.hup_at_exec == Some(Action::Ignore))
}

/// `descriptors` has a bit for each on which the leader has its terminal open.
pub fn accidental_terminal(entry: &Entry, descriptors: u32) -> Option<Judged<FindingKind>> {
    let who = &entry.who;
    if !who.leader || !who.has_terminal() {
        return None;
    }
    let is_deliberate = who.shell().is_some() || who.is_sudo() || who.role() == Some(Role::Getty);
    let controls_jobs = who.foreground != 0 && who.foreground != who.pgid;
    if is_deliberate || controls_jobs {
        return None;
    }
    let kind = FindingKind::AccidentalTerminal;
    let standard = descriptors & STANDARD_DESCRIPTORS;
    if descriptors != 0 && standard == 0 {
        return Some(inferred(kind, Clue::TerminalNotStandard));
    }
    if entry.led_without_terminal && standard != STANDARD_DESCRIPTORS {
        return Some(inferred(kind, Clue::TerminalAcquiredLater));
    }
    None
}

/// The descriptors on which /proc showed a process to have its controlling terminal open.
pub fn descriptors_of_terminal(entry: &Entry) -> u32 {
    let own = entry.open_terminals().iter().filter(|open| !open.master && entry.who.is_on(open));
    own.fold(0, |mask, open| mask | 1 << open.descriptor.min(31))
}

pub fn master_leaked(entry: &Entry) -> Option<Judged<FindingKind>> {
    let same_name = || entry.open_terminals().iter().filter(|open| open.name == entry.who.tty);
    // A container numbers its ptys from 0 again, so the name alone shows nothing.
    let devpts = match entry.who.devpts {
        0 => same_name().find(|open| !open.master)?.devpts,
        known => known,
    };
    if !entry.is_attached() || !same_name().any(|open| open.master && open.devpts == devpts) {
        return None;
    }
    let evidence = Clue::HoldsOwnMaster;
    Some(observed(FindingKind::MasterLeaked, evidence))
}

/// `is_dead` picks the terminals that have hung up.
pub fn dead_terminal_open(entry: &Entry, is_dead: impl Fn(&OpenTerminal) -> bool) -> Option<Judged<FindingKind>> {
    let dead = entry.open_terminals().iter().filter(|open| is_dead(open));
    let evidence = match dead.map(|open| open.descriptor).max()? {
        0 => Clue::DeadInputOpen,
        _ => Clue::DeadTerminalOpen,
    };
    Some(observed(FindingKind::DeadTerminalOpen, evidence))
}
