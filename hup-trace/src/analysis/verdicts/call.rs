//! Whether the running task is sending this very signal with a system call.

use super::Situation;
use crate::{arch::Call, trace::Info};

pub enum Sending {
    Yes(&'static str),
    No,
    /// The call and the siginfo disagree, and this names both.
    Contradicted(&'static str),
}

/// The saved call outlives its return, so both its signal and the siginfo must fit. The siginfo
/// alone decides nothing: from Linux 7.3 on kill(2) passes none, as the kernel's own paths may.
pub fn sending(situation: &Situation) -> Sending {
    let (event, state) = (situation.event, &situation.event.running_state);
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
        Info::Stack if code_fits => Sending::Contradicted(
            "the siginfo is that of a system call that sends signals, but the running task's call names another signal",
        ),
        // An interrupt that came during the call has its siginfo elsewhere.
        Info::Stack | Info::Privileged | Info::Unknown if names_it => Sending::Contradicted(
            "the running task is in a system call that sends this signal, but the siginfo is not one that the call makes",
        ),
        _ => Sending::No,
    }
}
