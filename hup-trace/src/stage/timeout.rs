//! How long a sleeping thread has asked to sleep, which tells start-up work from `sleep 600`.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    time::Duration,
};

use nix::time::{ClockId, clock_gettime};

use crate::trace::Pid;

/// Where a system call has its timeout: in an argument, or at the address in one.
enum Timeout {
    Milliseconds(u64),
    Timespec(u64),
    #[cfg(target_arch = "x86_64")]
    Timeval(u64),
    /// A timespec that is a time on this clock.
    Until(u64, libc::clockid_t),
}

/// At most how much longer it will sleep. `None` if it set no limit, or that cannot be read.
pub fn of(pid: Pid, thread: Pid) -> Option<Duration> {
    let folder = format!("/proc/{pid}/task/{thread}");
    let call = fs::read_to_string(format!("{folder}/syscall")).ok()?;
    let mut words = call.split(' ');
    let number = words.next()?.parse().ok()?;
    let arguments = words.take(6).map(|word| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok());
    let arguments = arguments.collect::<Option<Vec<_>>>()?.try_into().ok()?;
    let read = |address: u64, unit: fn(u64) -> Duration| {
        let mut pair = [0_u64; 2];
        File::open(format!("{folder}/mem")).ok()?.read_exact_at(bytemuck::bytes_of_mut(&mut pair), address).ok()?;
        Duration::from_secs(pair[0]).checked_add(unit(pair[1]))
    };
    match locate(number, arguments)? {
        Timeout::Milliseconds(count) => u64::try_from(count as i32).ok().map(Duration::from_millis),
        Timeout::Timespec(address) => read(address, Duration::from_nanos),
        #[cfg(target_arch = "x86_64")]
        Timeout::Timeval(address) => read(address, Duration::from_micros),
        Timeout::Until(address, clock) => {
            let now = clock_gettime(ClockId::from_raw(clock)).ok()?;
            Some(read(address, Duration::from_nanos)?.saturating_sub(now.into()))
        }
    }
}

fn locate(number: libc::c_long, arguments: [u64; 6]) -> Option<Timeout> {
    let flags = arguments[1] as i32;
    Some(match number {
        libc::SYS_nanosleep => Timeout::Timespec(arguments[0]),
        libc::SYS_clock_nanosleep if flags & libc::TIMER_ABSTIME != 0 => {
            Timeout::Until(arguments[2], arguments[0] as _)
        }
        libc::SYS_clock_nanosleep | libc::SYS_ppoll | libc::SYS_rt_sigtimedwait => Timeout::Timespec(arguments[2]),
        libc::SYS_pselect6 => Timeout::Timespec(arguments[4]),
        libc::SYS_epoll_pwait => Timeout::Milliseconds(arguments[3]),
        libc::SYS_epoll_pwait2 => Timeout::Timespec(arguments[3]),
        libc::SYS_futex => match (flags & libc::FUTEX_CMD_MASK, flags & libc::FUTEX_CLOCK_REALTIME) {
            (libc::FUTEX_WAIT, _) => Timeout::Timespec(arguments[3]),
            (libc::FUTEX_WAIT_BITSET, 0) => Timeout::Until(arguments[3], libc::CLOCK_MONOTONIC),
            (libc::FUTEX_WAIT_BITSET, _) => Timeout::Until(arguments[3], libc::CLOCK_REALTIME),
            _ => return None,
        },
        #[cfg(target_arch = "x86_64")]
        libc::SYS_poll => Timeout::Milliseconds(arguments[2]),
        #[cfg(target_arch = "x86_64")]
        libc::SYS_epoll_wait => Timeout::Milliseconds(arguments[3]),
        #[cfg(target_arch = "x86_64")]
        libc::SYS_select => Timeout::Timeval(arguments[4]),
        _ => return None,
    })
}
