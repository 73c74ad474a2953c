//! The machine as the loader sees it: process ids in its pid namespace, and what it asked for.

use aya_ebpf::{Global, macros::map, maps::Array};
use hup_trace_common::{field::Field, settings::Settings};

use crate::kernel::{Address, Object, checked_once, element};

#[unsafe(no_mangle)]
pub static SETTINGS: Global<Settings> = Global::new(UNSET);

// SAFETY: the settings are plain integers.
const UNSET: Settings = unsafe { core::mem::zeroed() };

/// One of the [`Settings`]. The verifier sees it as a constant, and drops the code that it rules out.
macro_rules! setting {
    ($name:ident) => {{
        let settings = (&raw const $crate::view::SETTINGS).cast::<hup_trace_common::settings::Settings>();
        // SAFETY: `Global` is a transparent wrapper.
        unsafe { (&raw const (*settings).$name).read_volatile() }
    }};
}
pub(crate) use setting;

/// Where the loader's namespace is, learnt from the first task seen in it.
#[repr(C)]
struct Namespace {
    level: usize,
    address: usize,
}

#[map]
static NAMESPACE: Array<Namespace> = Array::with_max_entries(1, 0);

const MAX_NAMESPACE_LEVEL: usize = 32;
const MAX_ANCESTORS: usize = 32;
const PF_KTHREAD: u32 = 0x0020_0000;

#[inline(always)]
pub fn is_kernel_thread(task: Object) -> bool {
    task.read::<u32>(Field::TaskFlags) & PF_KTHREAD != 0
}

#[inline(always)]
pub fn pid(task: Object) -> u32 {
    number(task.follow(Field::TaskSignal).follow(Field::SignalProcess))
}

/// What the loader calls a `struct pid`.
#[inline(always)]
pub fn number(pid: Object) -> u32 {
    if setting!(pid_namespace) == 0 { pid.read(Field::PidFirstNumber) } else { number_at(pid.untyped()) }
}

#[inline(never)]
pub fn number_at(pid: Address) -> u32 {
    if setting!(pid_namespace) == 0 {
        return pid.read(Field::PidFirstNumber);
    }
    let Some(ours) = NAMESPACE.get(0) else { return 0 };
    let upid = upid(pid, ours.level);
    let inside =
        pid.read::<u32>(Field::PidLevel) as usize >= ours.level && upid.follow(Field::UpidNamespace).0 == ours.address;
    if inside { upid.read(Field::UpidNumber) } else { 0 }
}

#[inline(always)]
pub fn innermost_number(pid: Object) -> u32 {
    match pid.read::<u32>(Field::PidLevel) {
        0 => pid.read(Field::PidFirstNumber),
        level => upid(pid.untyped(), level as usize).read(Field::UpidNumber),
    }
}

#[inline(always)]
fn upid(pid: Address, level: usize) -> Address {
    pid.plus(element(Field::PidNumbers, level, Field::UpidSize))
}

/// Whether events about this task go to the loader.
#[inline(always)]
pub fn includes(task: Object) -> bool {
    if setting!(pid_namespace) != 0 {
        find_namespace(task.untyped().follow(Field::TaskSignal).0);
    }
    if is_kernel_thread(task) || pid(task) == 0 {
        return false;
    }
    setting!(ancestor) == 0 || descends_from_loader(task.untyped().follow(Field::TaskParent).0) != 0
}

checked_once! {
    /// Staged orphans are adopted by a child of the loader, so this needs no table of pids.
    fn descends_from_loader(parent) {
        let mut task = Address(parent);
        for _ in 0..MAX_ANCESTORS {
            match pid_at(task.0) as u32 {
                0 => return 0,
                pid if pid == setting!(ancestor) => return 1,
                _ => task = task.follow(Field::TaskParent),
            }
        }
        // Too deep to tell; the loader knows its own from their forks.
        1
    }

    pub fn pid_at(task) {
        number_at(Address(task).follow(Field::TaskSignal).follow(Field::SignalProcess)) as usize
    }

    fn find_namespace(process) {
        let Some(ours) = NAMESPACE.get_ptr_mut(0) else { return 0 };
        // SAFETY: a map value is always valid, and racing writers store the same values.
        if unsafe { (*ours).address } != 0 {
            return 1;
        }
        let pid = Address(process).follow(Field::SignalProcess);
        for level in 1..=MAX_NAMESPACE_LEVEL {
            let namespace = loaders_namespace_at(pid.0, level);
            if namespace != 0 {
                // SAFETY: as above. The address goes last, as it marks the value complete.
                unsafe {
                    (&raw mut (*ours).level).write_volatile(level);
                    (&raw mut (*ours).address).write_volatile(namespace);
                }
                return 1;
            }
        }
        0
    }

    fn loaders_namespace_at(pid, level) {
        if level > Address(pid).read::<u32>(Field::PidLevel) as usize {
            return 0;
        }
        let namespace = upid(Address(pid), level).follow(Field::UpidNamespace);
        if namespace.read::<u32>(Field::NamespaceInode) == setting!(pid_namespace) { namespace.0 } else { 0 }
    }
}
