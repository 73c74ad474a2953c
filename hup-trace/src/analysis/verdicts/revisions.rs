//! The steps in which a later fact revises a verdict.

use super::death;
use crate::analysis::{
    Basis, DeathCause,
    model::{Death, Link},
};

/// A job can die before its shell has shown `signal` to be part of a logout.
pub fn after_logout(death: &mut Death, signal: &Link) {
    let Some(last) = death.chain.clone() else { return };
    let is_by_it = last.chain().any(|step| std::ptr::eq(step, &**signal));
    if is_by_it && death.cause.value == DeathCause::Kill {
        let revised = if last.sent().is_some() { &last } else { signal };
        death.cause.value = death::of_signal(revised).cause.value;
        death.cause.basis = Basis::Inferred;
    }
}
