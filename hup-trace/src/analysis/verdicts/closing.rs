//! What happened to a terminal, to make the holder of its master close it.

use super::{
    evidence::{Provenance, Situation},
    requests,
};
use crate::{
    analysis::{
        How,
        model::{Closing, Detail, Order},
    },
    programs::Role,
    signal::Signal,
};

/// For the kernel's signals of a hangup.
pub fn explain_hangup(situation: &Situation, provenance: &mut Provenance) {
    let Some(owner) = situation.running else { return };
    if provenance.how != Some(How::MasterClosed) {
        return;
    }
    let was_made_to = provenance.because.as_ref().is_some_and(|step| !step.is_own_exit());
    let has_failed = owner.status.is_some_and(|status| status.0 != 0);
    let closing = match owner.who.role() {
        _ if was_made_to => Closing::OwnerEnded,
        // sshd exits with an error when a connection drops.
        Some(Role::SshServer) => Closing::ConnectionEnded,
        _ if has_failed => Closing::OwnerEnded,
        Some(Role::Multiplexer) if let Some(request) = requests::for_multiplexer(situation) => {
            provenance.asked = Some(requests::asked(request));
            if request.order == Order::KillServer { Closing::ServerKilled } else { Closing::PaneKilled }
        }
        _ if owner.status.is_some() => Closing::OwnerEnded,
        _ => return,
    };
    provenance.detail = Some(Detail::Closing(closing));
}

/// Many terminal emulators send a window's SIGHUP themselves.
pub fn explain_kill(situation: &Situation, provenance: &mut Provenance) {
    let event = situation.event;
    let leader = situation.model.processes.leader_of(&event.target);
    let is_own_window = leader.is_some_and(|leader| leader.who.ppid == event.running.pid);
    if event.signal == Signal::HUP && is_own_window && provenance.because.is_none() {
        provenance.detail = Some(Detail::Closing(Closing::WindowClosed));
    }
}
