//! What the rules are given to judge, and the verdict on a signal that they fill in together.

use std::rc::Rc;

use crate::{
    analysis::{
        Aim, Cause, How, Judged, Origin,
        model::{Close, Detail, Entry, Instigator, Link, Model, Who},
    },
    arch::Call,
    trace::{Exit, Generate, Time},
};

/// A signal, and all that is known as it is generated.
pub struct Situation<'a> {
    pub event: &'a Generate,
    pub model: &'a Model,
    /// `None` for a kernel thread, or a process outside the pid namespace.
    pub running: Option<&'a Entry>,
    pub target: &'a Entry,
}

impl Situation<'_> {
    /// The system call that the running task is in. The saved number of an exiting task is stale.
    pub fn call(&self) -> Option<Call> {
        let state = &self.event.running_state;
        if state.exiting || self.event.running.kernel_thread {
            return None;
        }
        self.model.source.arch.call(state.syscall, state.is_32_bit)
    }

    pub(super) fn since(&self, time: Time) -> Time {
        self.event.time.saturating_sub(time)
    }
}

/// An exit, and all that is known at that moment.
pub struct ExitEvidence<'a> {
    pub exit: &'a Exit,
    pub entry: &'a Entry,
    pub model: &'a Model,
    /// The close that it is going through, or has outlived.
    pub close: Option<&'a Close>,
}

impl ExitEvidence<'_> {
    pub(super) fn since(&self, time: Time) -> Time {
        self.exit.time.saturating_sub(time)
    }

    pub(super) fn failed(&self) -> bool {
        self.exit.status.0 != 0
    }
}

/// Who sent a signal, and why.
pub struct Provenance {
    pub origin: Origin,
    /// `None` if it is a logout should the sender exit at once, and else a kill.
    pub cause: Option<Judged<Cause>>,
    pub how: Option<How>,
    pub via: Option<&'static str>,
    /// False if the running task is a bystander.
    pub has_actor: bool,
    pub because: Option<Link>,
    pub aimed_at: Option<Aim>,
    pub detail: Option<Detail>,
    pub asked: Option<Asked>,
}

/// The command that asked a server for a signal, and who was behind it.
pub struct Asked {
    pub command: Who,
    pub instigator: Rc<Instigator>,
}

impl Provenance {
    pub(super) fn new(origin: Origin, cause: Option<Judged<Cause>>) -> Self {
        Self {
            origin,
            cause,
            how: None,
            via: None,
            has_actor: false,
            because: None,
            aimed_at: None,
            detail: None,
            asked: None,
        }
    }
}
