//! Reads from every process the signals that /proc does not show.

use std::io::Read;

use anyhow::Context;
use foldhash::HashMap;
use hup_trace_common::event::Hidden;

use super::{
    hook::HIDDEN_SIGNALS,
    load::{LockedMemory, Object, refusal},
    settings::Scope,
};
use crate::{failure::CannotTrace, signal::Signal, trace::Pid};

#[derive(Default)]
pub struct HiddenSignals {
    /// Each process's PR_SET_PDEATHSIG.
    pub parent_death: HashMap<Pid, Signal>,
    /// What stopped each stopped process. /proc forgets it once the parent has been told.
    pub stopped_by: HashMap<Pid, Signal>,
}

/// It loads a program of its own, so a [`super::Probe`] may or may not be attached.
pub fn hidden_signals() -> Result<HiddenSignals, CannotTrace> {
    let hook = HIDDEN_SIGNALS;
    let _limit = LockedMemory::unlimit();
    // The smallest ring there is, as nothing is sent through it.
    let mut object = Object::open(&[hook], &[], Scope::Machine, 1)?;
    let mut bytes = Vec::new();
    let mut read = || {
        let program = object.ebpf.program_mut(hook.name()).context("the embedded probe lacks it")?;
        anyhow::Ok(hook.open_walk(program, &object.btf)?.read_to_end(&mut bytes)?)
    };
    read().map_err(|error| refusal("a walk over its tasks", &*error))?;
    let mut found = HiddenSignals::default();
    for thread in bytes.chunks_exact(size_of::<Hidden>()).map(bytemuck::pod_read_unaligned::<Hidden>) {
        found.parent_death.extend(Signal::new(thread.parent_death_signal).map(|signal| (thread.pid, signal)));
        found.stopped_by.extend(Signal::new(thread.stop_signal).map(|signal| (thread.pid, signal)));
    }
    Ok(found)
}
