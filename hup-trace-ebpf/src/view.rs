//! The machine as the loader sees it: process ids in its pid namespace, and what it asked for.

use aya_ebpf::{Global, macros::map, maps::Array};
use hup_trace_common::field::Field;

use crate::kernel::{Address, Object, POINTER, element, offset};

/// Bit `n - 1` is set if signal `n` is traced.
#[unsafe(no_mangle)]
static SIGNALS: Global<u64> = Global::new(0);

/// The inode of the loader's pid namespace, or 0 for the initial one.
#[unsafe(no_mangle)]
static PID_NAMESPACE: Global<u32> = Global::new(0);

/// If not 0, only the descendants of this process are traced.
#[unsafe(no_mangle)]
static ANCESTOR: Global<u32> = Global::new(0);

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

/// The kernel's `enum pid_type`.
#[derive(Clone, Copy)]
pub enum Id {
    Process = 1,
    Group = 2,
    Session = 3,
}

#[inline(always)]
pub fn traces(signal: u64) -> bool {
    SIGNALS.load() >> (signal.wrapping_sub(1) & 63) & 1 != 0
}

#[inline(always)]
pub fn is_kernel_thread(task: Object) -> bool {
    task.read::<u32>(Field::TaskFlags) & PF_KTHREAD != 0
}

/// The `struct pid` behind one of a task's ids.
#[inline(always)]
pub fn pid_of(task: Object, id: Id) -> Object {
    Object(task.follow(Field::TaskSignal).read_at(Field::SignalPids, id as usize * POINTER))
}

#[inline(always)]
pub fn id(task: Object, id: Id) -> u32 {
    number(pid_of(task, id))
}

#[inline(always)]
pub fn number(pid: Object) -> u32 {
    if PID_NAMESPACE.load() == 0 {
        pid.read_at(Field::PidNumbers, offset(Field::UpidNumber))
    } else {
        number_at(pid.untyped())
    }
}

#[inline(never)]
pub fn number_at(pid: Address) -> u32 {
    if PID_NAMESPACE.load() == 0 {
        return upid(pid, 0).read(Field::UpidNumber);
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
        0 => pid.read_at(Field::PidNumbers, offset(Field::UpidNumber)),
        level => upid(pid.untyped(), level as usize).read(Field::UpidNumber),
    }
}

#[inline(always)]
fn upid(pid: Address, level: usize) -> Address {
    pid.plus(element(Field::PidNumbers, level, Field::UpidSize))
}

/// Whether events about this task go to the loader.
#[inline(never)]
pub fn includes(task: Object) -> bool {
    if PID_NAMESPACE.load() != 0 {
        find_namespace(task);
    }
    if is_kernel_thread(task) || id(task, Id::Process) == 0 {
        return false;
    }
    ANCESTOR.load() == 0 || descends_from_loader(task)
}

/// Staged orphans are adopted by a child of the loader, so this needs no table of pids.
#[inline(always)]
fn descends_from_loader(mut task: Object) -> bool {
    for _ in 0..MAX_ANCESTORS {
        task = task.follow(Field::TaskParent);
        match id(task, Id::Process) {
            0 => return false,
            pid if pid == ANCESTOR.load() => return true,
            _ => {}
        }
    }
    // Too deep to tell; the loader knows its own from their forks.
    true
}

#[inline(always)]
fn find_namespace(task: Object) -> Option<()> {
    let ours = NAMESPACE.get_ptr_mut(0)?;
    // SAFETY: a map value is always valid, and racing writers store the same values.
    if unsafe { (*ours).address } != 0 {
        return None;
    }
    let pid = pid_of(task, Id::Process);
    let deepest = pid.read::<u32>(Field::PidLevel) as usize;
    for level in 1..=MAX_NAMESPACE_LEVEL {
        if level > deepest {
            break;
        }
        let namespace = upid(pid.untyped(), level).follow(Field::UpidNamespace);
        if namespace.read::<u32>(Field::NamespaceInode) == PID_NAMESPACE.load() {
            // SAFETY: as above. The address goes last, as it marks the value complete.
            unsafe {
                (&raw mut (*ours).level).write_volatile(level);
                (&raw mut (*ours).address).write_volatile(namespace.0);
            }
            break;
        }
    }
    None
}
