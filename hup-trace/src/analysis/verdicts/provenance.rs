//! Who sent a signal, and why. It rests on task state alone: no stacks, no symbols, no `si_pid`.

use super::{
    call::{self, Sending},
    kernel, sender,
};
use crate::{
    analysis::{
        Cause, How, Judged, Origin,
        model::{Entry, Link, Model},
        observed,
    },
    arch::Call,
    trace::Generate,
};

pub struct Provenance {
    pub origin: Origin,
    /// `None` if it is a logout should the sender exit at once, and else a kill.
    pub cause: Option<Judged<Cause>>,
    pub how: Option<How>,
    pub via: Option<&'static str>,
    /// False if the running task is a bystander.
    pub has_actor: bool,
    pub because: Option<Link>,
}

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
        let in_call = !state.exiting && !self.event.running.kernel_thread;
        self.model.source.arch.call(state.syscall, state.is_32_bit).filter(|_| in_call)
    }
}

pub fn provenance(situation: &Situation) -> Provenance {
    match call::sending(situation) {
        Sending::Yes(via) => sender::judge(situation, via),
        Sending::No => kernel::judge(situation),
        Sending::Contradicted(evidence) => {
            let cause = Some(observed(Cause::Unknown, evidence));
            Provenance { origin: Origin::Unknown, cause, how: None, via: None, has_actor: false, because: None }
        }
    }
}
