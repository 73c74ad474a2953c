//! Who sent a signal, and why. It rests on task state alone: no stacks, no symbols, no `si_pid`.

use super::{
    call::{self, Sending},
    closing,
    evidence::{Provenance, Situation},
    fault, kernel, requests, sender, systemd,
};
use crate::{
    analysis::{Cause, Origin, observed},
    programs::Role,
};

pub fn provenance(situation: &Situation) -> Provenance {
    let mut provenance = match call::sending(situation) {
        Sending::Yes(via) => Provenance { aimed_at: call::aim(situation), ..sender::judge(situation, via) },
        Sending::No => kernel::judge(situation),
        Sending::Contradicted(evidence) => Provenance::new(Origin::Unknown, Some(observed(Cause::Unknown, evidence))),
    };
    if let Some(fault) = provenance.cause.and_then(|cause| fault::behind(situation.event, cause.value)) {
        provenance.detail = Some(fault);
    }
    let is_deliberate = provenance.cause.is_some_and(|cause| matches!(cause.value, Cause::Kill | Cause::CgroupKill));
    if is_deliberate && let Some(sender) = situation.running {
        match sender.who.role() {
            Some(Role::ServiceManager) => systemd::explain(situation, sender, &mut provenance),
            Some(Role::ContainerRuntime) => provenance.asked = requests::for_container(situation),
            Some(Role::Emulator) => closing::explain_kill(situation, &mut provenance),
            _ => {}
        }
    }
    provenance
}
