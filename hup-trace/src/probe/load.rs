//! Hands the embedded probe to the kernel.

use std::{error::Error, io, process, thread};

use aya::{Btf, Ebpf, EbpfLoader, include_bytes_aligned, programs::BtfTracePoint};

use super::{Scope, btf, requirements};
use crate::{failure::CannotTrace, machine, signal::Signal};

/// In the order of attachment, which lets no signal be seen without what follows from it.
const TRACEPOINTS: [&str; 5] =
    ["sched_process_exit", "sched_process_exec", "sched_process_fork", "signal_deliver", "signal_generate"];

pub fn load_and_attach(signals: &[Signal], scope: Scope) -> Result<Ebpf, CannotTrace> {
    requirements::check_all()?;
    let namespace = machine::pid_namespace()?;
    let mask = signals.iter().fold(0_u64, |mask, signal| mask | signal.bit());
    let ancestor = if scope == Scope::OwnDescendants { process::id() } else { 0 };

    // Parsing BTF is most of the start-up time, so the two libraries do theirs side by side.
    let (offsets, types, mut loader) = thread::scope(|threads| {
        let offsets = threads.spawn(btf::offsets);
        let (types, loader) = (Btf::from_sys_fs(), EbpfLoader::new());
        (offsets.join().unwrap_or_else(|_| Err(btf::unreadable("it is malformed"))), types, loader)
    });
    let (offsets, types) = (offsets?, types.map_err(btf::unreadable)?);

    let mut ebpf = loader
        .btf(None)
        .override_global("OFFSETS", &offsets, true)
        .override_global("SIGNALS", &mask, true)
        .override_global("PID_NAMESPACE", &namespace, true)
        .override_global("ANCESTOR", &ancestor, true)
        .load(include_bytes_aligned!("../../probe/hup-trace.bpf.o"))
        .map_err(|error| refusal("the probe's maps", &error))?;
    for name in TRACEPOINTS {
        let program = ebpf.program_mut(name).map(<&mut BtfTracePoint>::try_from);
        let Some(Ok(program)) = program else {
            let problem = format!("the embedded probe has no program for {name}");
            return Err(CannotTrace::new(problem, "Rebuild it with `cargo xtask ebpf`."));
        };
        program.load(name, &types).map_err(|error| refusal(name, &error))?;
        program.attach().map_err(|error| refusal(name, &error))?;
        log::info!("attached to {name}");
    }
    Ok(ebpf)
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
        _ => "hup-trace needs x86-64 Linux 5.15 or later with CONFIG_BPF_EVENTS=y.",
    };
    CannotTrace::new(format!("the kernel refused {what}: {full}"), remedy)
}
