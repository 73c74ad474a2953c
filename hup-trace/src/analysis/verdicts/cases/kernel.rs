//! The kernel's own paths, and the deaths that they bring.

use libc::*;

use crate::{
    analysis::{
        Aim,
        cases::{Case, IOCTL, READ, WORKER, WRITE},
        model::{Detail, Exhausted, Shortage},
    },
    signal::Signal,
    trace::{File, Generate, Info, Limits, Memory, MemoryLimit, Pid, Ptracer, SECOND, Seccomp, SeccompMode},
};

const PTRACE: i32 = 101;
const IO_URING_ENTER: i32 = 426;
const MIB: u64 = 1 << 20;

/// What makes a draft of SEND_SIG_PRIV into the signal of a case.
type Variation = fn(&mut Generate);

/// Who is on the CPU.
#[derive(Clone, Copy)]
enum Running {
    Target,
    Worker,
    Other,
}
use Running::*;

fn sent_to_job(running: Running, number: i32, change: Variation) -> (Case, Pid) {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.foreground(shell, "job");
    let running = match running {
        Target => job,
        Worker => WORKER,
        Other => shell,
    };
    let mut event = case.by_kernel(running, job, number);
    change(&mut event);
    case.send(event);
    (case, job)
}

#[track_caller]
fn check(table: &[(Running, i32, Variation, &str)]) {
    for (row, &(running, number, change, expected)) in table.iter().enumerate() {
        let (case, job) = sent_to_job(running, number, change);
        let mut found = case.cause(job, number);
        if case.tasks[&job].has_exited {
            found = format!("{found} {}", case.death(job));
        }
        assert_eq!(found, expected, "row {row}");
    }
}

fn in_call(event: &mut Generate, info: Info, syscall: i32) {
    event.info = info;
    event.running_state.syscall = syscall;
}

fn with_code(event: &mut Generate, code: i32) {
    event.info = Info::Stack;
    event.code = code;
}

#[test]
fn a_terminal_signals_its_foreground_and_those_who_use_it_from_behind() {
    check(&[
        (Worker, SIGINT, |_| {}, "kernel keyboard keyboard"),
        (Worker, SIGTSTP, |_| {}, "kernel keyboard"),
        (Worker, SIGINT, |it| it.target.foreground = 7, "kernel unknown unknown"),
        (Worker, SIGINT, |it| it.target.tty = "".into(), "kernel unknown unknown"),
        (Worker, SIGWINCH, |_| {}, "kernel window-resize"),
        (Target, SIGTTIN, |it| it.running_state.syscall = READ, "kernel background-read"),
        (Target, SIGTTIN, |it| it.running_state.syscall = WRITE, "kernel unknown"),
        (Other, SIGTTIN, |it| it.running_state.syscall = READ, "kernel unknown"),
        (Target, SIGTTOU, |it| it.running_state.syscall = IOCTL, "kernel background-write"),
        (Target, SIGTTOU, |it| it.running_state.syscall = READ, "kernel unknown"),
        (Other, SIGTTOU, |it| it.running_state.syscall = WRITE, "kernel unknown"),
    ]);
}

#[test]
fn a_leader_that_gives_up_its_terminal_hangs_up_the_foreground() {
    fn detach(event: &mut Generate) {
        in_call(event, Info::None, IOCTL);
        event.running_state.argument = TIOCNOTTY as u32;
    }
    check(&[
        (Other, SIGHUP, detach, "kernel terminal-detach hangup"),
        (Target, SIGHUP, detach, "unknown unknown unknown"),
        (Other, SIGHUP, |it| in_call(it, Info::None, IOCTL), "unknown unknown unknown"),
        (
            Other,
            SIGHUP,
            |it| {
                detach(it);
                it.running_state.syscall = READ
            },
            "unknown unknown unknown",
        ),
        (
            Other,
            SIGHUP,
            |it| {
                detach(it);
                it.target.sid = 7
            },
            "unknown unknown unknown",
        ),
    ]);
}

#[test]
fn an_exit_kills_a_child_that_asked_for_it_and_a_whole_namespace() {
    fn parent_death(event: &mut Generate) {
        event.info = Info::None;
        event.running_state.exiting = true;
        event.target_state.parent_death = Some(Signal::TERM);
    }
    fn init_exits(event: &mut Generate) {
        event.running_state.exiting = true;
        event.running.ns_pid = Some(1);
        event.target.ns_pid = Some(2);
    }
    check(&[
        (Other, SIGTERM, parent_death, "kernel parent-death parent-death"),
        (Other, SIGKILL, parent_death, "unknown unknown unknown"),
        (
            Other,
            SIGTERM,
            |it| {
                parent_death(it);
                it.running_state.exiting = false
            },
            "unknown unknown unknown",
        ),
        (Other, SIGKILL, init_exits, "kernel namespace-exit namespace-exit"),
        (
            Other,
            SIGKILL,
            |it| {
                init_exits(it);
                it.running.ns_pid = Some(3)
            },
            "kernel unknown unknown",
        ),
        (
            Other,
            SIGKILL,
            |it| {
                init_exits(it);
                it.target.ns_pid = None
            },
            "kernel unknown unknown",
        ),
        (
            Other,
            SIGKILL,
            |it| {
                init_exits(it);
                it.running_state.exiting = false
            },
            "kernel unknown unknown",
        ),
    ]);
}

#[test]
fn a_broken_pipe_needs_a_call_that_writes_or_a_pipe_in_use() {
    fn holds_pipe(event: &mut Generate) {
        in_call(event, Info::None, READ);
        event.running_state.file = Some(File { pipe: 9, locked: true, ..File::default() });
    }
    check(&[
        (Target, SIGPIPE, |it| in_call(it, Info::None, WRITE), "kernel broken-pipe broken-pipe"),
        (Target, SIGPIPE, |it| in_call(it, Info::None, IO_URING_ENTER), "kernel broken-pipe broken-pipe"),
        (Target, SIGPIPE, holds_pipe, "kernel broken-pipe broken-pipe"),
        (Target, SIGPIPE, |it| in_call(it, Info::None, READ), "unknown unknown unknown"),
        (Other, SIGPIPE, |it| in_call(it, Info::None, WRITE), "unknown unknown unknown"),
    ]);
}

#[test]
fn a_write_to_cgroup_kill_is_aimed_at_the_cgroup() {
    fn write_to(event: &mut Generate, name: &str) {
        in_call(event, Info::None, WRITE);
        event.running_state.file = Some(File { cgroup_file: name.into(), ..File::default() });
    }
    check(&[
        (Other, SIGKILL, |it| write_to(it, "cgroup.kill"), "kernel cgroup-kill cgroup-kill"),
        (Other, SIGKILL, |it| write_to(it, "memory.max"), "unknown unknown unknown"),
        (
            Other,
            SIGKILL,
            |it| {
                write_to(it, "cgroup.kill");
                it.running_state.syscall = READ
            },
            "unknown unknown unknown",
        ),
    ]);
    let (case, job) = sent_to_job(Other, SIGKILL, |it| write_to(it, "cgroup.kill"));
    assert_eq!(case.exit_record(job).death.aimed_at, Some(Aim::Cgroup));
    assert_eq!(case.instigator(job), Some(case.tasks[&job].seen.process.ppid));
}

#[test]
fn the_kernels_own_siginfo_names_a_fault_a_filter_a_child_or_a_timer() {
    fn child_exits(event: &mut Generate) {
        with_code(event, CLD_EXITED);
        event.running_state.exiting = true;
        event.running.ppid = event.target.pid;
    }
    check(&[
        (Target, SIGSEGV, |it| with_code(it, 1), "kernel fault crash"),
        (Other, SIGSEGV, |it| with_code(it, SI_KERNEL), "unknown unknown unknown"),
        (Target, SIGSYS, |it| with_code(it, 1), "kernel seccomp seccomp"),
        (Target, SIGSYS, |it| with_code(it, 2), "kernel fault crash"),
        (Other, SIGSYS, |it| with_code(it, 1), "unknown unknown unknown"),
        (Other, SIGBUS, |it| with_code(it, BUS_MCEERR_AO), "unknown unknown unknown"),
        (Other, SIGABRT, |it| with_code(it, 1), "kernel armed armed"),
        (Other, SIGCHLD, |it| with_code(it, CLD_EXITED), "kernel child-status"),
        (Other, SIGUSR1, child_exits, "unknown unknown unknown"),
        (
            Other,
            SIGUSR1,
            |it| {
                child_exits(it);
                it.running.ppid = 7
            },
            "kernel armed armed",
        ),
        (
            Other,
            SIGUSR1,
            |it| {
                child_exits(it);
                it.running_state.exiting = false
            },
            "kernel armed armed",
        ),
        (Other, SIGHUP, |it| with_code(it, SI_TIMER), "kernel armed armed"),
        (Other, SIGALRM, |_| {}, "kernel armed armed"),
        (Other, SIGALRM, |it| it.info = Info::Unknown, "unknown unknown unknown"),
    ]);
}

#[test]
fn a_notice_about_a_file_is_no_timer() {
    let table: [(i32, Variation, _); 5] = [
        (SIGALRM, |_| {}, Some(Detail::Timer)),
        (SIGIO, |it| with_code(it, SI_TIMER), Some(Detail::Timer)),
        (SIGIO, |_| {}, Some(Detail::Notification)),
        (SIGUSR1, |it| with_code(it, SI_MESGQ), Some(Detail::Notification)),
        (SIGIO, |it| it.target_state.lease_breaking = true, Some(Detail::LeaseBroken)),
    ];
    for (number, change, expected) in table {
        let (case, job) = sent_to_job(Other, number, change);
        assert_eq!(case.detail(job), expected);
        assert_eq!(case.actor(job), None);
    }
}

#[test]
fn a_limit_needs_to_have_been_reached() {
    fn used(event: &mut Generate, cpu_used: u64) {
        event.target_state.limits = Some(Limits { cpu_soft: Some(2), cpu_hard: Some(3), cpu_used, file_size: None });
    }
    fn file_limit(event: &mut Generate) {
        in_call(event, Info::None, WRITE);
        event.target_state.limits = Some(Limits { file_size: Some(512), ..Limits::default() });
    }
    check(&[
        (Target, SIGXCPU, |it| used(it, 2 * SECOND), "kernel limit limit"),
        (Target, SIGXCPU, |it| used(it, 2 * SECOND - 1), "kernel unknown unknown"),
        (Target, SIGKILL, |it| used(it, 3 * SECOND), "kernel limit limit"),
        (Target, SIGKILL, |it| used(it, 3 * SECOND - 1), "kernel unknown unknown"),
        (Other, SIGKILL, |it| used(it, 3 * SECOND), "kernel unknown unknown"),
        (Target, SIGXFSZ, file_limit, "kernel limit limit"),
        // An older recording has no limits.
        (Target, SIGXFSZ, |it| in_call(it, Info::None, WRITE), "unknown unknown unknown"),
        (Target, SIGXCPU, |_| {}, "kernel unknown unknown"),
    ]);
    let (case, job) = sent_to_job(Target, SIGKILL, |it| used(it, 3 * SECOND));
    assert_eq!(case.detail(job), Some(Detail::CpuLimit { seconds: 3 }));
}

#[test]
fn a_tracer_kills_with_a_call_or_by_exiting() {
    fn ptrace(event: &mut Generate, request: u32) {
        in_call(event, Info::None, PTRACE);
        event.running_state.first_argument = request;
    }
    fn exits(event: &mut Generate, tracer: Ptracer) {
        event.running_state.exiting = true;
        event.target_state.tracer = Some(tracer);
    }
    fn exit_kill(event: &mut Generate) {
        exits(event, Ptracer { pid: event.running.pid, exit_kill: true });
    }
    check(&[
        (Other, SIGKILL, |it| ptrace(it, PTRACE_KILL), "kernel tracer tracer"),
        (Other, SIGKILL, |it| ptrace(it, PTRACE_CONT), "unknown unknown unknown"),
        (
            Other,
            SIGKILL,
            |it| {
                ptrace(it, PTRACE_KILL);
                it.running_state.syscall = READ
            },
            "unknown unknown unknown",
        ),
        (Other, SIGKILL, exit_kill, "kernel tracer tracer"),
        (
            Other,
            SIGKILL,
            |it| {
                exit_kill(it);
                it.running_state.exiting = false
            },
            "kernel unknown unknown",
        ),
        (Other, SIGKILL, |it| exits(it, Ptracer { pid: 7, exit_kill: true }), "kernel unknown unknown"),
        (Other, SIGKILL, |it| exits(it, Ptracer { pid: it.running.pid, exit_kill: false }), "kernel unknown unknown"),
    ]);
}

#[test]
fn a_death_with_no_signal_is_seccomps_or_a_tracers_only_on_the_exits_evidence() {
    let seccomp = |mode, took_signal| Some(Seccomp { mode, syscall: 110, took_signal });
    let tracer = Some(Ptracer { pid: 1, exit_kill: false });
    for (seccomp, tracer, expected) in [
        (seccomp(SeccompMode::Strict, false), None, "seccomp"),
        (seccomp(SeccompMode::Dead, true), None, "seccomp"),
        (seccomp(SeccompMode::Filter, true), None, "unknown"),
        (seccomp(SeccompMode::Filter, false), None, "unknown"),
        (seccomp(SeccompMode::Strict, true), None, "unknown"),
        (None, tracer, "tracer"),
        (None, None, "unknown"),
    ] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let exit = case.die(job, SIGKILL);
        exit.seccomp = seccomp;
        exit.tracer = tracer;
        assert_eq!(case.death(job), expected);
        assert_eq!(case.exit_record(job).death.detail().is_some(), expected == "seccomp");
    }
}

#[test]
fn only_the_mark_on_its_exit_makes_a_sigkill_the_oom_killers() {
    let (mut case, job) = sent_to_job(Worker, SIGKILL, |_| {});
    assert_eq!(case.death(job), "unknown");
    case.last_exit().oom_victim = true;
    assert_eq!(case.death(job), "out-of-memory");
    assert_eq!(case.instigator(job), None);

    // The OOM killer also marks a process that is dying already.
    let mut case = Case::new();
    let job = case.daemon("job");
    let sender = case.daemon("sender");
    case.kill(sender, job, SIGKILL);
    case.last_exit().oom_victim = true;
    assert_eq!(case.death(job), "kill");
}

#[test]
fn memory_ran_out_in_the_cgroup_that_is_full_or_else_in_the_machine() {
    let limit = |max, usage, ooms, levels_up| Some(MemoryLimit { max, usage, ooms, levels_up });
    let cgroup = |path: Option<&str>, limit| Exhausted::Cgroup { path: path.map(String::from), limit };
    for (limit, limits_unread, expected) in [
        (limit(32 * MIB, 28 * MIB, 1, Some(0)), false, cgroup(Some("/a.slice/b.service"), 32 * MIB)),
        (limit(32 * MIB, 28 * MIB - 1, 1, Some(0)), false, Exhausted::Unknown),
        (limit(1000 * MIB, 980 * MIB, 1, Some(1)), false, cgroup(Some("/a.slice"), 1000 * MIB)),
        (limit(1000 * MIB, 979 * MIB, 1, Some(1)), false, Exhausted::Unknown),
        (limit(32 * MIB, 32 * MIB, 1, Some(2)), false, cgroup(None, 32 * MIB)),
        (limit(32 * MIB, 32 * MIB, 0, Some(0)), false, Exhausted::Unknown),
        (limit(32 * MIB, MIB, 0, Some(0)), false, Exhausted::Machine),
        (None, false, Exhausted::Machine),
        (None, true, Exhausted::Unknown),
    ] {
        let mut case = Case::new();
        let job = case.daemon("job");
        case.move_to_cgroup(job, "/a.slice/b.service");
        let mut event = case.by_kernel(job, job, SIGKILL);
        event.target_state.memory = Some(Memory { resident: 20 * MIB, limit, limits_unread });
        case.send(event);
        case.last_exit().oom_victim = true;
        let shortage = Shortage { exhausted: expected, resident: Some(20 * MIB) };
        assert_eq!(case.detail(job), Some(Detail::Shortage(shortage)));
    }
}

#[test]
fn a_sigkill_into_a_full_cgroup_is_taken_for_the_oom_killers_until_the_exit_tells() {
    for (usage, expected) in [(32 * MIB, "kernel out-of-memory"), (MIB, "kernel unknown")] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let mut event = case.by_kernel(job, job, SIGKILL);
        let limit = Some(MemoryLimit { max: 32 * MIB, usage, ooms: 1, levels_up: None });
        event.target_state.memory = Some(Memory { limit, ..Memory::default() });
        case.generate(event);
        assert_eq!(case.cause(job, SIGKILL), expected);
        case.die(job, SIGKILL);
        assert_eq!(case.death(job), "unknown");
    }
}
