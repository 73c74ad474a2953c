//! Hands the embedded probe to the kernel.

use std::{error::Error, io, panic, process, thread};

use aya::{Ebpf, EbpfLoader, include_bytes_aligned, programs::BtfTracePoint};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::{Scope, TRACEPOINTS, btf::KernelTypes, requirements};
use crate::{failure::CannotTrace, machine, signal::Signal};

pub fn load_and_attach(signals: &[Signal], scope: Scope) -> Result<Ebpf, CannotTrace> {
    requirements::check_all()?;
    let namespace = machine::pid_namespace()?;
    let mask = Signal::mask(signals);
    let logs = u32::from(log::log_enabled!(log::Level::Info));
    let ancestor = if scope == Scope::OwnDescendants { process::id() } else { 0 };

    let types = KernelTypes::read()?;
    let (offsets, tracepoints) = (types.offsets()?, types.tracepoints()?);
    let mut ebpf = loader_without_btf()
        .btf(None)
        .override_global("OFFSETS", &offsets, true)
        .override_global("SIGNALS", &mask, true)
        .override_global("PID_NAMESPACE", &namespace, true)
        .override_global("ANCESTOR", &ancestor, true)
        .override_global("LOGS", &logs, true)
        .load(include_bytes_aligned!("../../probe/hup-trace.bpf.o"))
        .map_err(|error| refusal("the probe's maps", &error))?;

    let mut programs: Vec<(usize, &str, &mut BtfTracePoint)> = ebpf
        .programs_mut()
        .filter_map(|(name, program)| {
            Some((TRACEPOINTS.iter().position(|&ours| ours == name)?, name, program.try_into().ok()?))
        })
        .collect();
    if programs.len() != TRACEPOINTS.len() {
        return Err(CannotTrace::new("the embedded probe lacks a program", "Rebuild it with `cargo xtask ebpf`."));
    }
    programs.sort_by_key(|(order, ..)| *order);
    // The verifier takes half of the start-up time, and can work on several programs at once.
    thread::scope(|threads| {
        let loads = programs.iter_mut().map(|(_, name, program)| {
            threads.spawn(|| program.load(name, &tracepoints).map_err(|error| refusal(name, &error)))
        });
        let loads: Vec<_> = loads.collect();
        loads.into_iter().try_for_each(|load| load.join().unwrap_or_else(|panic| panic::resume_unwind(panic)))
    })?;
    for (_, name, program) in programs {
        program.attach().map_err(|error| refusal(name, &error))?;
        log::info!("attached to {name}");
    }
    Ok(ebpf)
}

/// A new loader parses all of the kernel's BTF, for CO-RE relocations of which the probe has none,
/// unless it cannot open the file. No other thread exists yet to be denied a descriptor.
fn loader_without_btf<'a>() -> EbpfLoader<'a> {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return EbpfLoader::new() };
    // A soft limit can always be lowered, and raised again up to the hard one.
    let _ = setrlimit(Resource::RLIMIT_NOFILE, 0, hard);
    let loader = EbpfLoader::new();
    let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
    loader
}

fn refusal(what: &str, error: &(dyn Error + 'static)) -> CannotTrace {
    let causes = || std::iter::successors(Some(error), |&error| error.source());
    let full = causes().map(ToString::to_string).collect::<Vec<_>>().join(": ");
    log::info!("{full}");
    let errno = causes().find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    let verifier_spoke = full.lines().count() > 3;
    if verifier_spoke {
        let last: Vec<&str> = full.lines().rev().take(8).collect();
        let last: Vec<&str> = last.into_iter().rev().collect();
        return CannotTrace::new(
            format!("the kernel's verifier refused {what}:\n{}", last.join("\n")),
            "Please report this, with the kernel's version and the output of `hup-trace -v doctor`.",
        );
    }
    let remedy = match errno {
        Some(libc::EPERM | libc::EACCES) => {
            "CAP_BPF and CAP_PERFMON must be held on the host, not in a user namespace, and no \
             seccomp filter or security module may forbid bpf(2). Run hup-trace with sudo on the host."
        }
        _ => "hup-trace needs x86-64 Linux 5.17 or later with CONFIG_BPF_EVENTS=y.",
    };
    CannotTrace::new(format!("the kernel refused {what}: {full}"), remedy)
}
