//! Why a process ended, as the verdicts hand it on.

use std::rc::Rc;

use super::{chain::Link, detail::Detail, instigator::Instigator, party::Who};
use crate::analysis::{Aim, Class, DeathCause, Judged};

#[derive(Clone, Debug, PartialEq)]
pub struct Death {
    pub cause: Judged<DeathCause>,
    pub actor: Option<Who>,
    /// The last step before the exit. If the cause is unknown, it is what may have led to the exit.
    pub chain: Option<Link>,
    pub instigator: Option<Rc<Instigator>>,
    pub aimed_at: Option<Aim>,
    /// What only the exit shows: the fault behind a crash, or the call for which seccomp killed it.
    pub detail: Option<Detail>,
}

impl Death {
    pub fn new(cause: Judged<DeathCause>, actor: Option<Who>, chain: Option<Link>) -> Self {
        let instigator = chain.as_ref().and_then(|last| last.instigator.clone());
        Self { cause, actor, chain, instigator, aimed_at: None, detail: None }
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
        self.detail.as_ref().or(of_chain).cloned()
    }
}
