//! Why a process ended, as the verdicts hand it on.

use std::rc::Rc;

use super::{chain::Link, detail::Detail, instigator::Instigator, party::Who};
use crate::analysis::{Aim, DeathCause, Judged, Outcome};

#[derive(Clone, Debug, PartialEq)]
pub struct Death {
    pub cause: Judged<DeathCause>,
    pub actor: Option<Who>,
    /// The last step before the exit. If the cause is unknown, it is what may have led to the exit.
    pub chain: Option<Link>,
    pub instigator: Option<Rc<Instigator>>,
    pub aimed_at: Option<Aim>,
    /// If nothing is known to have led to the exit: what the process had lived through.
    pub earlier: Option<Earlier>,
    /// The number of the system call for which seccomp killed it.
    pub forbidden_call: Option<i32>,
    /// For a crash: the fault behind it.
    pub detail: Option<Detail>,
}

/// A step that came before an exit, and is not its cause as far as was seen.
#[derive(Clone, Debug, PartialEq)]
pub enum Earlier {
    /// A request to end, and what became of it.
    Signal(Link, Outcome),
    /// The close of its terminal, with the step that began that if one was seen.
    Close(Option<Link>),
}

impl Death {
    pub fn new(cause: Judged<DeathCause>, actor: Option<Who>, chain: Option<Link>) -> Self {
        let instigator = chain.as_ref().and_then(|last| last.instigator.clone());
        Self { cause, actor, chain, instigator, aimed_at: None, earlier: None, forbidden_call: None, detail: None }
    }

    /// No process, and no earlier step, is to blame.
    pub fn without_chain(cause: Judged<DeathCause>) -> Self {
        Self::new(cause, None, None)
    }

    pub fn is_from_close(&self) -> bool {
        match self.cause.value {
            DeathCause::Hangup | DeathCause::DeadTerminal | DeathCause::SessionCleanup => true,
            // It would have died on no terminal, too.
            DeathCause::Shutdown => false,
            _ => self.chain.as_ref().is_some_and(|step| step.leads_to_close()),
        }
    }
}
