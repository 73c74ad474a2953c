//! Reads every process's PR_SET_PDEATHSIG, which /proc does not show.

use std::io::Read;

use anyhow::Context;
use aya::programs::Iter;
use foldhash::HashMap;
use hup_trace_common::event::ParentDeath;

use super::{
    Scope,
    hook::PARENT_DEATH_SIGNALS,
    load::{LockedMemory, Object, refusal},
};
use crate::{failure::CannotTrace, signal::Signal, trace::Pid};

/// It loads a program of its own, so a [`super::Probe`] may or may not be attached.
pub fn parent_death_signals() -> Result<HashMap<Pid, Signal>, CannotTrace> {
    let (hook, _limit) = (PARENT_DEATH_SIGNALS, LockedMemory::unlimit());
    // The smallest ring there is, as nothing is sent through it.
    let mut object = Object::open(&[hook], &[], Scope::Machine, 1)?;
    object.types.require(hook)?;
    let mut bytes = Vec::new();
    let mut read = || {
        let program = object.ebpf.program_mut(hook.name()).context("the embedded probe lacks it")?;
        hook.load(program, &object.types.hooks()?)?;
        let program: &mut Iter = program.try_into()?;
        let link = program.attach()?;
        anyhow::Ok(program.take_link(link)?.into_file()?.read_to_end(&mut bytes)?)
    };
    read().map_err(|error| refusal("a walk over its tasks", &*error))?;
    let threads = bytes.chunks_exact(size_of::<ParentDeath>()).map(bytemuck::pod_read_unaligned::<ParentDeath>);
    Ok(threads.filter_map(|thread| Some((thread.pid, Signal::new(thread.signal)?))).collect())
}
