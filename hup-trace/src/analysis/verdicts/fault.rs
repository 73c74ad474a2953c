//! The fault behind the signal of a crash.

use smol_str::SmolStr;

use crate::{
    analysis::{
        Cause,
        model::{Address, Detail, Fault, FaultKind},
        windows::TIDY_UP,
    },
    trace::{Generate, LastFault},
};

/// `cause` is that of the signal.
pub(super) fn behind(event: &Generate, cause: Cause) -> Option<Detail> {
    let last = event.fault.as_deref().filter(|_| event.running.pid == event.target.pid)?;
    let is_same_signal = last.signal == event.signal;
    let raised_again = match cause {
        Cause::Fault if is_same_signal && last.code == event.code => false,
        // A runtime that has dealt with a fault may abort for another reason, but not from inside the handler.
        Cause::Kill | Cause::ReRaise if last.is_masked => true,
        Cause::Kill | Cause::ReRaise if is_same_signal && event.time.saturating_sub(last.time) <= TIDY_UP => true,
        _ => return None,
    };
    let has_address = last.code != libc::SI_KERNEL;
    let named = |name: &SmolStr| if name.is_empty() { None } else { Some(name.clone()) };
    Some(Detail::Fault(Box::new(Fault {
        signal: last.signal,
        kind: kind(last),
        address: if has_address { Some(Address(last.address)) } else { None },
        mapped_file: if has_address { named(&last.file) } else { None },
        code_file: named(&last.code_file),
        raised_again,
        core_dumped: false,
    })))
}

/// The codes are those of sigaction(2).
fn kind(fault: &LastFault) -> FaultKind {
    match (fault.signal.number(), fault.code) {
        (libc::SIGSEGV, 1) => FaultKind::Unmapped,
        (libc::SIGSEGV, 2 | 4) => FaultKind::Forbidden,
        (libc::SIGSEGV, libc::SI_KERNEL) => FaultKind::Protection,
        (libc::SIGBUS, libc::BUS_ADRALN) => FaultKind::Misaligned,
        (libc::SIGBUS, libc::BUS_ADRERR) => FaultKind::NoPage,
        (libc::SIGBUS, libc::BUS_OBJERR | libc::BUS_MCEERR_AR | libc::BUS_MCEERR_AO) => FaultKind::HardwareError,
        (libc::SIGILL, _) => FaultKind::IllegalInstruction,
        (libc::SIGFPE, 1 | 3) => FaultKind::DivisionByZero,
        (libc::SIGFPE, _) => FaultKind::Arithmetic,
        (libc::SIGTRAP, _) => FaultKind::Breakpoint,
        _ => FaultKind::Unknown,
    }
}
