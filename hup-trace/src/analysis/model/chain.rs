//! Chains of causes: each signal and each exit points to the one that led to it.

use std::{cell::Cell, iter, rc::Rc};

use super::{
    detail::{Detail, UnitStop},
    instigator::Instigator,
    party::Who,
};
use crate::{
    analysis::{Aim, Cause, Clue, DeathCause, EpisodeId, How, Judged, Origin, SignalId, observed},
    arch::Call,
    signal::Signal,
    trace::{AlikeSignals, Status, Time},
};

/// Two processes can pass a signal back and forth for ever.
const MAX_STEPS: u8 = 32;

pub const KILL: Judged<Cause> = observed(Cause::Kill, Clue::SendingCall);

pub type Link = Rc<Step>;

#[derive(Debug, PartialEq)]
pub struct Step {
    pub time: Time,
    pub event: Event,
    pub because: Option<Link>,
    /// Whose decision it goes back to, if any process's.
    pub instigator: Option<Rc<Instigator>>,
    /// The nearest reported signal before it.
    pub reported_cause: Option<SignalId>,
    /// The story that tells of it, if one does.
    pub episode: Cell<Option<EpisodeId>>,
    length: u8,
}

#[derive(Debug, PartialEq)]
pub enum Event {
    Signal(Sent),
    Exit { process: Who, status: Status, cause: DeathCause, actor: Option<Who> },
}

#[derive(Debug, PartialEq)]
pub struct Sent {
    /// `None` if it is in no report.
    pub id: Option<SignalId>,
    /// Its place among the signals that have a record, which a history keeps even if no report shows it.
    pub serial: Option<u64>,
    /// The alike signals before it that have no step of their own.
    pub earlier: Option<AlikeSignals>,
    /// The sender and the target are forks of one run of a program.
    pub within_job: bool,
    pub signal: Signal,
    pub origin: Origin,
    /// `None` while it may turn out to be part of a logout.
    pub cause: Cell<Option<Judged<Cause>>>,
    pub how: Option<How>,
    pub via: Option<&'static str>,
    /// The system call that the running task was in, and its second argument.
    pub call: Option<(Call, u32)>,
    pub actor: Option<Who>,
    pub actor_status: Option<Status>,
    pub target: Who,
    pub aimed_at: Option<Aim>,
    pub detail: Option<Detail>,
    /// The command that asked the actor for it, such as `systemctl stop`.
    pub asked_by: Option<Who>,
}

impl Sent {
    pub fn cause(&self) -> Judged<Cause> {
        self.cause.get().unwrap_or(KILL)
    }

    pub fn is_to_itself(&self) -> bool {
        self.via.is_some() && self.actor.as_ref().is_some_and(|actor| actor.pid == self.target.pid)
    }

    /// Whether another process, its terminal, a limit or a fault sent it. A timer, a child's status and a failed
    /// write are the target's own affairs.
    pub fn is_from_outside(&self) -> bool {
        let is_own_affair = matches!(self.cause().value, Cause::Armed | Cause::ChildStatus | Cause::BrokenPipe);
        !is_own_affair && !self.is_to_itself() && self.signal != Signal::CHLD
    }

    /// Whether someone else asks the target to end, with a signal that it can handle or ignore.
    pub fn asks_to_end(&self) -> bool {
        let asks = matches!(self.signal.number(), libc::SIGHUP | libc::SIGINT | libc::SIGQUIT | libc::SIGTERM);
        asks && !self.is_to_itself()
    }

    /// At a prompt, Ctrl-C only clears the line.
    pub fn only_cancels_line(&self) -> bool {
        self.target.is_interactive_shell() && self.cause().value == Cause::Keyboard
    }

    /// Whether a shell sent it to its job and then exited, though its kind has no such habit.
    pub fn is_parting_kill(&self) -> bool {
        self.cause().evidence == Clue::KilledThenExited
    }

    /// For a signal whose cause is still open: whether its sender's kind of shell sends it as it logs out.
    fn is_likely_logout(&self) -> bool {
        self.actor.as_ref().is_some_and(|shell| shell.may_send_at_logout(self.signal, false))
    }

    /// Until its target exits, the OOM killer's SIGKILL looks like any other of the kernel's.
    pub fn may_be_oom_kill(&self) -> bool {
        (self.signal, self.origin) == (Signal::KILL, Origin::Kernel)
            && matches!(self.cause().value, Cause::Unknown | Cause::OutOfMemory)
    }

    /// What systemd was stopping, if this is one of the signals with which it does that.
    pub fn unit_stop(&self) -> Option<UnitStop> {
        match self.detail {
            Some(Detail::UnitStop(stop)) => Some(stop),
            _ => None,
        }
    }

    pub fn stops_unit(&self) -> bool {
        self.unit_stop().is_some()
    }
}

impl Step {
    pub fn new(time: Time, event: Event, because: Option<Link>, instigator: Option<Rc<Instigator>>) -> Link {
        let reported_cause = because.as_ref().and_then(|because| because.reported());
        let because = because.filter(|because| because.length < MAX_STEPS);
        let length = because.as_ref().map_or(1, |because| because.length + 1);
        Rc::new(Self { time, event, because, instigator, reported_cause, episode: Cell::new(None), length })
    }

    pub fn sent(&self) -> Option<&Sent> {
        if let Event::Signal(sent) = &self.event { Some(sent) } else { None }
    }

    /// The process that was signalled, or exited.
    pub fn subject(&self) -> &Who {
        match &self.event {
            Event::Signal(sent) => &sent.target,
            Event::Exit { process, .. } => process,
        }
    }

    /// This step, then its causes.
    pub fn chain(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |step| step.because.as_deref())
    }

    /// The signals among this step and its causes.
    pub fn signals(&self) -> impl Iterator<Item = &Sent> {
        self.chain().filter_map(Self::sent)
    }

    /// This step, or if it raises a signal again, the signal that was taken.
    pub fn before_re_raise(&self) -> Option<&Self> {
        self.chain().find(|step| step.sent().is_none_or(|sent| sent.cause().value != Cause::ReRaise))
    }

    /// The signal that this kill call is taken to be a reaction to. Only their timing links the two.
    pub fn prompt(&self) -> Option<&Self> {
        let sent = self.sent()?;
        let is_plain_kill = sent.cause().value == Cause::Kill && sent.detail.is_none() && sent.asked_by.is_none();
        self.because.as_deref().filter(|earlier| is_plain_kill && earlier.sent().is_some())
    }

    /// The same, unless the sender only passed that signal on. A reload can come just before a kill by chance.
    pub fn unlike_prompt(&self) -> Option<&Self> {
        let signal = |step: &Self| step.sent().map(|sent| sent.signal);
        self.prompt().filter(|prompt| signal(prompt) != signal(self))
    }

    /// Whether its chain began with a process's act, and not with the kernel's.
    pub fn was_ordered(&self) -> bool {
        self.signals().last().is_some_and(|first| first.origin != Origin::Kernel)
    }

    /// That of the nearest signal, from this step back, that has one.
    pub fn detail(&self) -> Option<&Detail> {
        self.signals().find_map(|sent| sent.detail.as_ref())
    }

    /// Whether it is an exit that nothing led to.
    pub fn is_own_exit(&self) -> bool {
        matches!(self.event, Event::Exit { cause: DeathCause::Own, .. }) && self.because.is_none()
    }

    /// The nearest signal, from this step back, that has a record.
    pub fn reported(&self) -> Option<SignalId> {
        self.sent().and_then(|sent| sent.id).or(self.reported_cause)
    }

    pub fn story(&self) -> Option<EpisodeId> {
        self.chain().find_map(|step| step.episode.get())
    }

    /// Whether the end of a terminal, or of a login, is among its causes.
    pub fn leads_to_close(&self) -> bool {
        self.chain().any(Self::is_part_of_close)
    }

    fn is_part_of_close(&self) -> bool {
        use Cause::{LeaderExit, Logout, OrphanedGroup, TerminalDetach, TerminalHangup};
        let sent = match &self.event {
            Event::Signal(sent) => sent,
            Event::Exit { cause, .. } => return matches!(cause, DeathCause::DeadTerminal | DeathCause::Hangup),
        };
        let Some(cause) = sent.cause.get() else { return sent.is_likely_logout() };
        matches!(cause.value, TerminalHangup | LeaderExit | TerminalDetach | OrphanedGroup | Logout)
            || sent.unit_stop().is_some_and(UnitStop::ends_login)
            || sent.is_parting_kill()
            || matches!(sent.detail, Some(Detail::ConnectionEnded | Detail::ChannelClosed))
    }

    /// The signal among its causes with which systemd was stopping a unit.
    pub fn unit_stop(&self) -> Option<&Sent> {
        self.signals().find(|sent| sent.stops_unit())
    }
}
