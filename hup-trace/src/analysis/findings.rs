//! Mistakes in how a process was set up, which explain a surprise or are about to cause one.

use super::{
    Analysis, EpisodeId, Finding, FindingKind, Judged, Record, episode::Close, inferred, observed,
    survivors::is_terminal_of, table::Entry,
};
use crate::trace::{Action, Pid, Time};

/// Programs whose job it is to open a terminal and control it.
const GETTYS: [&str; 6] = ["agetty", "getty", "mingetty", "mgetty", "login", "sulogin"];
const STANDARD_DESCRIPTORS: u32 = 0b111;

pub fn nohup_undone(entry: &Entry) -> Option<Judged<FindingKind>> {
    let kind = FindingKind::NohupUndone;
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
    let deliberate = process.shell().is_some() || GETTYS.contains(&process.comm.as_str());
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
    let own = entry.open_terminals().iter().filter(|open| !open.master && open.name == entry.who.tty);
    own.fold(0, |mask, open| mask | 1 << open.descriptor.min(31))
}

pub fn master_leaked(entry: &Entry) -> Option<Judged<FindingKind>> {
    let same_name = || entry.open_terminals().iter().filter(|open| open.name == entry.who.tty);
    let master = same_name().find(|open| open.master)?;
    // A container numbers its ptys from 0 again.
    let other_instance = same_name().any(|open| !open.master && open.devpts != master.devpts)
        && same_name().all(|open| open.master || open.devpts != master.devpts);
    let evidence = "it holds the master of its own terminal, so closing the window cannot hang that up";
    (!other_instance).then_some(observed(FindingKind::MasterLeaked, evidence))
}

pub const DEAD_TERMINAL_OPEN: Judged<FindingKind> = observed(
    FindingKind::DeadTerminalOpen,
    "the dead terminal is still open: a write to it fails with EIO, and a read finds nothing",
);

impl Analysis {
    pub(super) fn tell_findings_at_hangup(&mut self, pid: Pid, episode: EpisodeId, time: Time) {
        let Some(entry) = self.table.get(pid) else { return };
        let terminal = entry.history().hangup.as_ref().and_then(|hangup| hangup.terminal.as_ref());
        let accidental = terminal.and_then(|terminal| accidental_terminal(entry, terminal.descriptors));
        for kind in [self.nohup_surely_undone(entry), accidental] {
            self.tell_finding(pid, kind, Some(episode), time);
        }
    }

    pub(super) fn tell_findings_of_survivor(&mut self, pid: Pid, close: &Close, episode: EpisodeId, time: Time) {
        let Some(entry) = self.table.get(pid) else { return };
        let mut own = entry.open_terminals().iter().filter(|open| is_terminal_of(open, close));
        let dead = own.any(|open| open.deleted || close.hung_up).then_some(DEAD_TERMINAL_OPEN);
        for kind in [self.nohup_surely_undone(entry), dead] {
            self.tell_finding(pid, kind, Some(episode), time);
        }
    }

    pub(super) fn tell_leaked_master(&mut self, pid: Pid, time: Time) {
        self.tell_finding(pid, self.table.get(pid).and_then(master_leaked), None, time);
    }

    /// A lost exec would leave the disposition of the program before.
    fn nohup_surely_undone(&self, entry: &Entry) -> Option<Judged<FindingKind>> {
        nohup_undone(entry).filter(|_| !self.losses.touch_lifecycles(entry.born))
    }

    /// Each kind is told once for a process.
    fn tell_finding(&mut self, pid: Pid, kind: Option<Judged<FindingKind>>, episode: Option<EpisodeId>, time: Time) {
        let (Some(kind), Some(entry)) = (kind, self.table.get_mut(pid)) else { return };
        let bit = 1 << kind.value as u8;
        if entry.findings_told & bit == 0 {
            entry.findings_told |= bit;
            self.outbox.push(Record::Finding(Finding { time, episode, kind, process: entry.who.clone() }));
        }
    }
}
