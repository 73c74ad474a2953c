//! Hands the embedded probe to the kernel.

use std::{
    error::Error,
    fs::{self, File},
    io,
    os::unix::fs::MetadataExt,
};

use aya::{Ebpf, EbpfLoader, include_bytes_aligned, programs::Program};
use hup_trace_common::{event::RING_BYTES, field::Field};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit, setrlimit};

use super::{
    btf::{KERNEL_NEEDED, KernelTypes, Offsets},
    hook::{self, EVENTS, Hook, OPEN_DEVICES, REFUSALS},
    parallel::both,
    requirements,
    settings::{self, Scope},
};
use crate::{failure::CannotTrace, machine::kernel, signal::Signal};

/// The probe with its maps made, and no program loaded yet.
pub struct Object {
    pub ebpf: Ebpf,
    /// Names the hooks.
    pub btf: aya::Btf,
    pub offsets: Offsets,
}

impl Object {
    pub fn open(needed: &[Hook], signals: &[Signal], scope: Scope, ring_bytes: u32) -> Result<Self, CannotTrace> {
        requirements::check_all()?;
        let KernelTypes { offsets, hooks } = KernelTypes::read(&[needed, &REFUSALS, &[OPEN_DEVICES]].concat())?;
        hooks.require(needed)?;
        let settings = settings::choose(signals, scope, &offsets)?;
        // A helper dates the verifier even where it is a backport. 6.1 is the oldest tested to follow plain loads.
        // x86-64 checks their addresses first. On arm64 a null pointer takes a page fault, which may reschedule.
        let code = if cfg!(target_arch = "x86_64") && offsets.has(Field::HelperOfLinux6_1) {
            include_bytes_aligned!("../../probe/hup-trace.bpf.o")
        } else {
            include_bytes_aligned!("../../probe/hup-trace-untyped.bpf.o")
        };
        let mut loader = loader_without_btf();
        if settings.has_spares == 0 {
            loader.map_max_entries("MARKS", 1);
        }
        if settings.from_outside == 0 {
            loader.map_max_entries("TALLY_TABLE", 1).map_max_entries("OPENING", 1).map_max_entries("AWAITED", 1);
        }
        loader
            .btf(None)
            .override_global("OFFSETS", &offsets.0, true)
            .override_global("SETTINGS", bytemuck::bytes_of(&settings), true)
            .map_max_entries("EVENTS", ring_bytes);
        let (btf, ebpf) = both(|| hooks.for_aya(), || loader.load(code));
        Ok(Self { ebpf: ebpf.map_err(|error| refusal("the probe's maps", &error))?, btf: btf?, offsets })
    }
}

pub struct Attached {
    pub ebpf: Ebpf,
    pub offsets: Offsets,
    pub sees_refusals: bool,
    pub device_walk: Option<File>,
}

pub fn load_and_attach(signals: &[Signal], scope: Scope) -> Result<Attached, CannotTrace> {
    let _limit = LockedMemory::unlimit();
    let Object { mut ebpf, ref btf, offsets } = Object::open(&EVENTS, signals, scope, RING_BYTES)?;

    let mut programs: Vec<_> = ebpf.programs_mut().collect();
    let mut take = |hook: Hook| {
        let index = programs.iter().position(|(name, _)| *name == hook.name());
        let stale = || CannotTrace::new("the embedded probe lacks a program", "Rebuild it with `cargo xtask ebpf`.");
        Ok((hook, programs.swap_remove(index.ok_or_else(stale)?).1))
    };
    let mut events = EVENTS.map(&mut take).into_iter().collect::<Result<Vec<_>, CannotTrace>>()?;
    let mut spares = hook::spares().iter().copied().map(&mut take).collect::<Result<Vec<_>, CannotTrace>>()?;
    let refusals = REFUSALS.map(&mut take).into_iter().collect::<Result<Vec<_>, CannotTrace>>()?;
    let (_, devices) = take(OPEN_DEVICES)?;

    // The verifier takes most of the start-up time. The last program is as much work as all the others.
    let load_all = |programs: &mut [(Hook, &mut Program)]| {
        let mut programs = programs.iter_mut();
        programs.try_for_each(|(hook, program)| hook.load(program, btf).map_err(|error| refusal(hook.name(), &error)))
    };
    let (others, longest) = events.split_at_mut(EVENTS.len() - 1);
    let mut sees_refusals = false;
    let mut device_walk = None;
    let load_the_rest = || {
        load_all(longest)?;
        sees_refusals = attach_optional(refusals, btf)
            .inspect_err(|error| log::info!("uses of a dead terminal will be inferred, not seen: {error:#}"))
            .is_ok();
        if scope != Scope::OwnDescendants {
            let walk = OPEN_DEVICES.open_walk(devices, btf);
            device_walk = walk.inspect_err(|error| log::info!("no walk over open devices: {error:#}")).ok();
        }
        Ok(())
    };
    let (first, (second, third)) = both(|| load_all(others), || both(|| load_all(&mut spares), load_the_rest));
    first.and(second).and(third)?;
    for (hook, program) in events.into_iter().chain(spares) {
        hook.attach(program).map_err(|error| refusal(hook.name(), &error))?;
    }
    Ok(Attached { ebpf, offsets, sees_refusals, device_walk })
}

fn attach_optional(programs: Vec<(Hook, &mut Program)>, btf: &aya::Btf) -> anyhow::Result<()> {
    for (hook, program) in programs {
        hook.load(program, btf)?;
        hook.attach(program)?;
    }
    Ok(())
}

/// Linux 5.10 charges maps and programs to RLIMIT_MEMLOCK as they are made. The old limit comes back
/// when this is dropped, so that a staged command does not inherit the new one.
pub struct LockedMemory(Option<(libc::rlim_t, libc::rlim_t)>);

impl LockedMemory {
    pub fn unlimit() -> Self {
        let before = getrlimit(Resource::RLIMIT_MEMLOCK).ok();
        // Without CAP_SYS_RESOURCE the hard limit stays, and a refusal then says so.
        let _ = setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY)
            .or_else(|error| before.map_or(Err(error), |(_, hard)| setrlimit(Resource::RLIMIT_MEMLOCK, hard, hard)));
        Self(before)
    }
}

impl Drop for LockedMemory {
    fn drop(&mut self) {
        // Lowering a limit cannot fail.
        let _ = self.0.map(|(soft, hard)| setrlimit(Resource::RLIMIT_MEMLOCK, soft, hard));
    }
}

fn locks_too_little() -> bool {
    kernel::is_before((5, 11)) && getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft != RLIM_INFINITY)
}

/// A new loader parses all of the kernel's BTF, for CO-RE relocations of which the probe has none,
/// unless it cannot open the file. That is arranged only if no other thread could be denied a descriptor.
fn loader_without_btf<'a>() -> EbpfLoader<'a> {
    let is_alone = fs::metadata("/proc/self/task").is_ok_and(|threads| threads.nlink() == 3);
    if !is_alone {
        return EbpfLoader::new();
    }
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return EbpfLoader::new() };
    // A soft limit can always be lowered, and raised again up to the hard one.
    let _ = setrlimit(Resource::RLIMIT_NOFILE, 0, hard);
    let loader = EbpfLoader::new();
    let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
    loader
}

pub fn refusal(what: &str, error: &(dyn Error + 'static)) -> CannotTrace {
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
        Some(libc::EPERM) if locks_too_little() => {
            "Linux 5.10 counts BPF maps as locked memory. Allow more with `ulimit -l unlimited` or \
             LimitMEMLOCK=infinity, or run hup-trace with sudo."
        }
        Some(libc::EPERM | libc::EACCES) => {
            "CAP_BPF and CAP_PERFMON must be held on the host, not in a user namespace, and no \
             seccomp filter or security module may forbid bpf(2). Run hup-trace as root on the host."
        }
        _ => KERNEL_NEEDED,
    };
    CannotTrace::new(format!("the kernel refused {what}: {full}"), remedy)
}
