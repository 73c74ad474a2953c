//! A living process: what /proc shows, and which of the stored accounts of it still holds.

mod pipes;
mod running;
mod stopped;

pub use pipes::PipeWait;
use smol_str::SmolStr;

use super::{
    Effect, FindingKind, Goal, Judged, Risk,
    account::{Account, Topic, Weight},
    findings,
    model::{Entry, Model, Who},
    remedies::{self, Remedy, kept::Kept},
};
use crate::{
    signal::Signal,
    trace::{Io, Pid, State},
};

/// As much of a stored account as it takes to choose among them.
pub struct Recalled {
    /// [`Topic::Request`] for a request to end that the process handled or ignored.
    pub topic: Topic,
    pub weight: Weight,
    pub signal: Option<Signal>,
    /// Its cause is not `unknown`.
    pub is_decided: bool,
}

pub struct Living {
    /// From /proc alone.
    pub account: Account,
    /// The index of the stored account that says more, and takes its place.
    pub recalled: Option<usize>,
    /// What the process is doing now, whichever account is told.
    pub signs: Vec<Sign>,
    pub findings: Vec<Judged<FindingKind>>,
    pub remedies: Vec<Remedy>,
    /// The process is stopped, or was left behind other than on purpose.
    pub needs_attention: bool,
    pub has_outlived_sigterm: bool,
}

/// What /proc shows of a process now.
#[derive(Clone, Debug, PartialEq)]
pub enum Sign {
    ForegroundHeldBy(Who),
    /// The id of the dead group that has the foreground.
    ForegroundDead(Pid),
    MovedOutBy(Who),
    StoppedBelow(Who),
    /// It is stopped, and will get this signal once it runs.
    Pending(Signal),
    Risk(Risk),
    MasterUnseen,
    MasterLeaked,
    ParentGone,
    /// With the process that holds the master.
    KeepsOpen(SmolStr, Option<Who>),
    DeadTerminalOpen(SmolStr),
    /// Only its stdin is on that dead terminal.
    DeadInput(SmolStr),
    SpinsOnTerminal,
    /// On something else, such as a pipe or socket whose other end has gone.
    Spins,
    FilesUnread,
    Kept(Kept),
    /// It waits for the end of a pipe, or keeps that from another process.
    PipeWait(Box<PipeWait>),
    /// No process that can be looked into reads the pipe of this inode, which is its output.
    ReaderUnseen(u64),
}

/// `recalled` is oldest first. `earlier` is the process's counts of calls a moment before, if it was busy.
pub(super) fn judge(model: &Model, entry: &Entry, recalled: &[Recalled], earlier: Option<&Io>) -> Living {
    let mut living = match entry.state() {
        State::Stopped => stopped::judge(model, entry, recalled),
        State::Asleep | State::Busy => running::judge(model, entry, recalled, earlier),
    };
    if let Some(kept) = remedies::kept::kept(model, entry) {
        // It was meant to outlive its terminal's owner, and its holder hides its descriptors.
        living.signs.retain(|sign| {
            !matches!(sign, Sign::MasterUnseen | Sign::KeepsOpen(..) | Sign::ParentGone | Sign::Risk(_))
        });
        living.signs.insert(0, Sign::Kept(kept));
        let attach = format!("hup-trace attach {}", entry.who.pid);
        living.remedies.insert(0, Remedy::new(Goal::Resume, attach, Effect::Attaches));
        let is_survival = |index: usize| recalled[index].topic == Topic::Survival;
        if entry.state() != State::Stopped && living.recalled.is_none_or(is_survival) {
            living.recalled = None;
            living.needs_attention = false;
        }
    }
    if entry.state() != State::Stopped {
        add_pipe_wait(model, entry, &mut living);
    }
    if entry.sighting.as_ref().is_some_and(|seen| seen.files_unread) {
        living.signs.push(Sign::FilesUnread);
    }
    let accidental = findings::accidental_terminal(entry, findings::descriptors_of_terminal(entry));
    let dead_terminal = findings::dead_terminal_open(entry, |open| open.deleted);
    let found = [findings::nohup_undone(model, entry), accidental, findings::master_leaked(entry), dead_terminal];
    living.findings.extend(found.into_iter().flatten());
    living
}

fn add_pipe_wait(model: &Model, entry: &Entry, living: &mut Living) {
    let Some(wait) = pipes::wait_of(model, entry) else {
        return living.signs.extend(pipes::unseen_reader(model, entry));
    };
    // Nothing is wrong with the waiter, so there is no reason to end it.
    if wait.waiter.pid == entry.who.pid && !living.needs_attention {
        living.remedies.retain(|remedy| remedy.goal != Goal::End);
    }
    living.needs_attention = true;
    living.remedies.insert(0, wait.remedy.clone());
    living.signs.retain(|sign| *sign != Sign::ParentGone);
    living.signs.push(Sign::PipeWait(Box::new(wait)));
}
