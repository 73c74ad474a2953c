//! The fault behind a crash.

use libc::*;

use crate::{
    analysis::{
        Address, Basis, Detail, Fault, FaultKind,
        cases::Case,
        windows::{SLOW_TIDY_UP, TIDY_UP},
    },
    signal::Signal,
    trace::{Generate, Info, LastFault, Pid, Status},
};

fn last_fault(case: &Case, number: i32, code: i32) -> Box<LastFault> {
    Box::new(LastFault {
        time: case.now,
        signal: Signal::new(number).unwrap(),
        code,
        address: 16,
        is_masked: false,
        file: "table.db".into(),
        code_file: "libdb.so".into(),
    })
}

fn fault_of(case: &Case, job: Pid) -> Option<Fault> {
    let Detail::Fault(fault) = case.exit_record(job).death.detail? else { return None };
    Some(*fault)
}

#[test]
fn a_fault_has_its_kind_its_address_and_its_core() {
    for (number, code, kind, has_core) in [
        (SIGSEGV, 1, FaultKind::Unmapped, true),
        (SIGSEGV, 2, FaultKind::Forbidden, false),
        (SIGSEGV, SI_KERNEL, FaultKind::Protection, false),
        (SIGSEGV, 77, FaultKind::Unknown, false),
        (SIGBUS, BUS_ADRALN, FaultKind::Misaligned, false),
        (SIGBUS, BUS_ADRERR, FaultKind::NoPage, false),
        (SIGBUS, BUS_MCEERR_AR, FaultKind::HardwareError, false),
        (SIGILL, 2, FaultKind::IllegalInstruction, false),
        (SIGFPE, 1, FaultKind::DivisionByZero, false),
        (SIGFPE, 4, FaultKind::Arithmetic, false),
        (SIGTRAP, 1, FaultKind::Breakpoint, false),
    ] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let fault = Some(last_fault(&case, number, code));
        case.send(Generate { info: Info::Stack, code, fault, ..case.by_kernel(job, job, number) });
        case.last_exit().status = Status(number as u32 | if has_core { 0x80 } else { 0 });
        let fault = fault_of(&case, job).unwrap();
        assert_eq!((fault.kind, fault.core_dumped, fault.raised_again), (kind, has_core, false));
        assert_eq!(fault.address, if code == SI_KERNEL { None } else { Some(Address(16)) });
        assert_eq!(fault.mapped_file.is_some(), code != SI_KERNEL);
        assert_eq!(fault.code_file.unwrap(), "libdb.so");
    }
}

#[test]
fn a_signal_is_put_down_to_a_handled_fault_only_if_it_is_the_same_and_soon_or_comes_from_the_handler() {
    for (raised, delay, is_masked, is_its) in [
        (SIGBUS, TIDY_UP, false, true),
        (SIGBUS, TIDY_UP + 1, false, false),
        (SIGABRT, SLOW_TIDY_UP, true, true),
        (SIGABRT, 0, false, false),
    ] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let fault = Some(Box::new(LastFault { is_masked, ..*last_fault(&case, SIGBUS, BUS_ADRERR) }));
        case.wait(delay);
        case.send(Generate { fault, ..case.by_kill(job, job, raised) });
        assert_eq!(case.death(job), "crash");
        assert_eq!(fault_of(&case, job).map(|fault| fault.raised_again), is_its.then_some(true));
        assert_eq!(case.exit_record(job).death.cause.basis == Basis::Inferred, is_its);
    }
}

#[test]
fn the_fault_of_a_sender_is_not_its_targets() {
    let mut case = Case::new();
    let [sender, job] = ["sender", "job"].map(|command| case.daemon(command));
    let fault = Some(last_fault(&case, SIGSEGV, 1));
    case.send(Generate { fault, ..case.by_kill(sender, job, SIGSEGV) });
    assert_eq!((case.death(job).as_str(), fault_of(&case, job)), ("kill", None));
}
