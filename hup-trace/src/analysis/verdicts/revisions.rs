//! The steps in which a later fact revises a verdict.

use super::{fatal_signal, kernel};
use crate::{
    analysis::{
        Basis, Cause, Clue, DeathCause,
        model::{Death, Entry, Link},
        observed,
    },
    trace::Exit,
};

/// Only the victim's exit shows for certain whether a SIGKILL was the OOM killer's.
pub fn after_oom_mark(victim: &Entry, exit: &Exit) {
    let Some(killer) = victim.activity().killer.as_ref().and_then(|killer| killer.sent()) else { return };
    if !killer.may_be_oom_kill() {
        return;
    }
    if exit.oom_victim {
        let evidence = Clue::OomMark;
        killer.cause.set(Some(observed(Cause::OutOfMemory, evidence)));
    } else {
        killer.cause.set(Some(kernel::UNKNOWN_PATH));
    }
}

/// A job can die before its shell has shown `signal` to be part of a logout.
pub fn after_logout(death: &mut Death, signal: &Link) {
    let Some(last) = death.chain.clone() else { return };
    let is_by_it = last.chain().any(|step| std::ptr::eq(step, &**signal));
    let is_kill = signal.sent().is_some_and(|sent| sent.cause().value == Cause::Kill);
    if is_by_it && !is_kill && death.cause.value == DeathCause::Kill {
        let revised = if last.sent().is_some() { &last } else { signal };
        death.cause.value = fatal_signal::judge(revised).cause.value;
        death.cause.basis = Basis::Inferred;
    }
}
