//! Mistakes in how a process was set up, which explain a surprise or are about to cause one.

use crate::{
    analysis::{
        FindingKind, Judged, inferred,
        model::{Entry, Model},
        observed,
    },
    programs::Role,
    trace::Action,
};

const STANDARD_DESCRIPTORS: u32 = 0b111;

pub fn nohup_undone(model: &Model, entry: &Entry) -> Option<Judged<FindingKind>> {
    let (kind, who) = (FindingKind::NohupUndone, &entry.who);
    // A server's nohup is not meant for its sessions.
    let leader = model.processes.leader_of(who).filter(|leader| leader.who.has_terminal());
    let inherited_by_session = leader.is_some_and(|leader| leader.hup_at_exec == Some(Action::Ignore));
    // sudo hands the disposition on to its command, where timeout does not.
    // sshd ignores SIGHUP for as long as it takes to exec itself.
    let is_harmless =
        who.is_sudo() || who.role() == Some(Role::SshServer) || who.is_interactive_shell() || inherited_by_session;
    // A lost exec would leave the disposition of the program before.
    if is_harmless || model.losses.touch_lifecycles(entry.born) {
        return None;
    }
    let writes_nohup_out = entry.sighting.as_ref().is_some_and(|seen| seen.nohup_out);
    match (entry.hup_at_exec, entry.who.hup) {
        (Some(Action::Ignore), Action::Handler) => {
            Some(observed(kind, "SIGHUP was ignored when it was exec'd, and it then installed a handler"))
        }
        (Some(Action::Ignore), Action::Default) => {
            Some(observed(kind, "SIGHUP was ignored when it was exec'd, and it then restored the default"))
        }
        (None, Action::Handler) if writes_nohup_out => {
            Some(inferred(kind, "it writes to nohup.out, yet has a handler for SIGHUP"))
        }
        _ => None,
    }
}

/// `descriptors` has a bit for each on which the leader has its terminal open.
pub fn accidental_terminal(entry: &Entry, descriptors: u32) -> Option<Judged<FindingKind>> {
    let (kind, process) = (FindingKind::AccidentalTerminal, &entry.who);
    let deliberate = process.shell().is_some() || process.is_sudo() || process.role() == Some(Role::Getty);
    let controls_jobs = process.foreground != 0 && process.foreground != process.pgid;
    if !process.leader || !process.has_terminal() || deliberate || controls_jobs {
        None
    } else if descriptors != 0 && descriptors & STANDARD_DESCRIPTORS == 0 {
        Some(inferred(kind, "it controls a terminal that is not its stdin, stdout or stderr"))
    } else if entry.led_without_terminal && descriptors & STANDARD_DESCRIPTORS != STANDARD_DESCRIPTORS {
        Some(inferred(kind, "it led a session with no terminal, and later came by one"))
    } else {
        None
    }
}

/// The descriptors on which /proc showed a process to have its controlling terminal open.
pub fn descriptors_of_terminal(entry: &Entry) -> u32 {
    let own = entry.open_terminals().iter().filter(|open| !open.master && entry.who.is_on(open));
    own.fold(0, |mask, open| mask | 1 << open.descriptor.min(31))
}

pub fn master_leaked(entry: &Entry) -> Option<Judged<FindingKind>> {
    let same_name = || entry.open_terminals().iter().filter(|open| open.name == entry.who.tty);
    // A container numbers its ptys from 0 again, so the name alone shows nothing.
    let own = Some(entry.who.devpts).filter(|&devpts| devpts != 0);
    let own = own.or_else(|| same_name().find(|open| !open.master).map(|open| open.devpts))?;
    let evidence = "it holds the master of its own terminal, so closing the window cannot hang that up";
    (entry.is_attached() && same_name().any(|open| open.master && open.devpts == own))
        .then_some(observed(FindingKind::MasterLeaked, evidence))
}

pub const DEAD_TERMINAL_OPEN: Judged<FindingKind> = observed(
    FindingKind::DeadTerminalOpen,
    "the dead terminal is still open: a write to it fails with EIO, and a read finds nothing",
);
