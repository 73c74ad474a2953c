//! Chains of causes: each signal and each exit points to the one that led to it.

use std::{cell::Cell, iter, rc::Rc};

use super::Who;
use crate::{
    analysis::{Cause, DeathCause, EpisodeId, How, Judged, Origin, SignalId, observed},
    arch::Call,
    programs::Role,
    signal::Signal,
    trace::{Status, Time},
};

/// Two processes can pass a signal back and forth for ever.
const MAX_STEPS: u8 = 32;

pub const KILL: Judged<Cause> = observed(Cause::Kill, "the sender was in a system call that sends it");

pub type Link = Rc<Step>;

#[derive(Debug, PartialEq)]
pub struct Step {
    pub time: Time,
    pub event: Event,
    pub because: Option<Link>,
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
    /// `None` if it is not among the signals to report.
    pub id: Option<SignalId>,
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
}

impl Sent {
    pub fn cause(&self) -> Judged<Cause> {
        self.cause.get().unwrap_or(KILL)
    }

    pub fn is_to_itself(&self) -> bool {
        self.via.is_some() && self.actor.as_ref().is_some_and(|actor| actor.pid == self.target.pid)
    }

    /// Whether someone else asks the target to end, with a signal that it can handle or ignore.
    pub fn asks_to_end(&self) -> bool {
        let asks = matches!(self.signal.number(), libc::SIGHUP | libc::SIGINT | libc::SIGQUIT | libc::SIGTERM);
        asks && !self.is_to_itself()
    }

    /// Until its target exits, the OOM killer's SIGKILL looks like any other of the kernel's.
    pub fn may_be_oom_kill(&self) -> bool {
        (self.signal, self.origin) == (Signal::KILL, Origin::Kernel)
            && matches!(self.cause().value, Cause::Unknown | Cause::OutOfMemory)
    }

    /// Whether it is one of the signals with which systemd stops a unit.
    pub fn stops_unit(&self) -> bool {
        let ends = [Signal::TERM, Signal::KILL, Signal::HUP, Signal::CONT].contains(&self.signal);
        ends && matches!(self.cause().value, Cause::Kill | Cause::CgroupKill)
            && self.actor.as_ref().is_some_and(|actor| {
                actor.role() == Some(Role::ServiceManager) && actor.process.cgroup != self.target.process.cgroup
            })
            && self.target.unit().is_some()
    }
}

impl Step {
    pub fn new(time: Time, event: Event, because: Option<Link>) -> Link {
        let reported_cause = because.as_ref().and_then(|because| because.reported());
        let because = because.filter(|because| because.length < MAX_STEPS);
        let length = because.as_ref().map_or(1, |because| because.length + 1);
        Rc::new(Self { time, event, because, reported_cause, episode: Cell::new(None), length })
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

    /// The nearest signal, from this step back, that has a record.
    pub fn reported(&self) -> Option<SignalId> {
        self.sent().and_then(|sent| sent.id).or(self.reported_cause)
    }

    pub fn story(&self) -> Option<EpisodeId> {
        self.chain().find_map(|step| step.episode.get())
    }

    /// Whether the end of a terminal, or of a login, is among its causes.
    pub fn leads_to_close(&self) -> bool {
        use Cause::{LeaderExit, Logout, OrphanedGroup, TerminalDetach, TerminalHangup};
        self.chain().any(|step| match &step.event {
            Event::Signal(sent) => sent.cause.get().is_none_or(|cause| {
                matches!(cause.value, TerminalHangup | LeaderExit | TerminalDetach | OrphanedGroup | Logout)
                    || (sent.stops_unit() && sent.target.login_session().is_some())
            }),
            Event::Exit { cause, .. } => matches!(cause, DeathCause::DeadTerminal | DeathCause::Hangup),
        })
    }

    /// The signal among its causes with which systemd was stopping a unit.
    pub fn unit_stop(&self) -> Option<&Sent> {
        self.unit_stop_step()?.sent()
    }

    pub fn unit_stop_step(&self) -> Option<&Self> {
        self.chain().find(|step| step.sent().is_some_and(Sent::stops_unit))
    }
}

/// Why a process ended.
#[derive(Clone, Debug, PartialEq)]
pub struct Death {
    pub cause: Judged<DeathCause>,
    pub actor: Option<Who>,
    /// The last step before the exit.
    pub chain: Option<Link>,
    /// logind was set to kill it when its login ended.
    pub logind_kills: bool,
}

impl Death {
    pub fn new(cause: Judged<DeathCause>, actor: Option<Who>, chain: Option<Link>) -> Self {
        Self { cause, actor, chain, logind_kills: false }
    }

    pub fn is_from_close(&self) -> bool {
        match self.cause.value {
            DeathCause::Hangup | DeathCause::DeadTerminal | DeathCause::SessionCleanup => true,
            _ => self.chain.as_ref().is_some_and(|step| step.leads_to_close()),
        }
    }
}
