//! Why a process ended, as the verdicts hand it on.

use std::rc::Rc;

use super::{chain::Link, detail::Detail, instigator::Instigator, party::Who};
use crate::analysis::{Aim, Class, DeathCause, Judged, Outcome};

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
        Self { cause, actor, chain, instigator, aimed_at: None, earlier: None, forbidden_call: None }
    }

    /// No process, and no earlier step, is to blame.
    pub fn without_chain(cause: Judged<DeathCause>) -> Self {
        Self::new(cause, None, None)
    }

    pub fn is_from_close(&self) -> bool {
        let class = self.cause.value.class();
        // In a shutdown it would have died on no terminal, too.
        let follows_close = class != Class::Shutdown && self.chain.as_ref().is_some_and(|step| step.leads_to_close());
        follows_close || matches!(class, Class::Terminal | Class::Login)
    }

    /// What is known beyond the cause: which limit, which system call, how the terminal was closed.
    pub fn detail(&self) -> Option<Detail> {
        let of_chain = self.chain.as_ref().and_then(|last| last.detail());
        self.forbidden_call.map(Detail::ForbiddenCall).or(of_chain.cloned())
    }
}
