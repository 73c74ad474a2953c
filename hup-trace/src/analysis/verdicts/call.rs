//! Whether the running task is sending this very signal with a system call.

use super::evidence::Situation;
use crate::analysis::Clue;
use crate::{analysis::Aim, arch::Call, trace::Info};

const PIDFD_SIGNAL_PROCESS_GROUP: u32 = 4;

pub enum Sending {
    Yes(&'static str),
    No,
    /// The call and the siginfo disagree, and this names both.
    Contradicted(Clue),
}

/// The saved call outlives its return, so both its signal and the siginfo must fit. The siginfo
/// alone decides nothing: from Linux 7.3 on kill(2) passes none, as the kernel's own paths may.
pub fn sending(situation: &Situation) -> Sending {
    let event = situation.event;
    let state = &event.running_state;
    let Some(call) = situation.call() else { return Sending::No };
    // A process can make up `si_code` when it signals itself.
    let any_code = event.code < 0 || event.running.pid == event.target.pid;
    let (argument, code_fits) = match call {
        Call::Kill => (state.argument, event.code == libc::SI_USER),
        Call::Tkill => (state.argument, event.code == libc::SI_TKILL),
        Call::Tgkill => (state.third_argument, event.code == libc::SI_TKILL),
        Call::RtSigqueueinfo => (state.argument, any_code),
        Call::RtTgsigqueueinfo => (state.third_argument, any_code),
        Call::PidfdSendSignal => (state.argument, any_code || matches!(event.code, libc::SI_USER)),
        _ => return Sending::No,
    };
    let unrecorded = situation.model.source.is_format_1 && matches!(call, Call::Tgkill | Call::RtTgsigqueueinfo);
    let names_it = argument == event.signal.number() as u32;
    match event.info {
        Info::Stack if code_fits && (names_it || unrecorded) => Sending::Yes(call.into()),
        Info::None if names_it => Sending::Yes(call.into()),
        Info::Stack if code_fits => Sending::Contradicted(Clue::CallNamesOtherSignal),
        // An interrupt that came during the call has its siginfo elsewhere.
        Info::Stack | Info::Privileged | Info::Unknown if names_it => Sending::Contradicted(Clue::InfoNotOfCall),
        _ => Sending::No,
    }
}

/// What the sending call names as its target. `None` if the recording lacks that argument.
pub fn aim(situation: &Situation) -> Option<Aim> {
    let state = &situation.event.running_state;
    match situation.call()? {
        Call::Kill if situation.model.source.is_format_1 => None,
        Call::Kill => Some(match state.first_argument.cast_signed() {
            1.. => Aim::Process,
            -1 => Aim::All,
            _ => Aim::Group,
        }),
        Call::PidfdSendSignal if state.pidfd_flags? & PIDFD_SIGNAL_PROCESS_GROUP != 0 => Some(Aim::Group),
        _ => Some(Aim::Process),
    }
}
