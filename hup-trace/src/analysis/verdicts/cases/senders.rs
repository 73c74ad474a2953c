//! Whether a process sent a signal, at what, and why.

use libc::*;

use super::{Act, edges};
use crate::{
    analysis::{
        Aim,
        cases::{Case, READ},
        windows::{CLEAN_UP, LOGOUT, REACTION},
    },
    trace::{Generate, Info, MILLISECOND, Pid, SECOND},
};

const TKILL: i32 = 200;
const TGKILL: i32 = 234;
const SIGQUEUE: i32 = 129;
const TGSIGQUEUE: i32 = 297;
const PIDFD: i32 = 424;

/// What makes a draft of kill(2) into the signal of a case.
type Alteration = fn(&mut Generate);

fn killed_by(mut case: Case, sender: &str, change: Alteration) -> (Case, Pid) {
    let job = case.daemon("job");
    let sender = case.daemon(sender);
    let mut event = case.by_kill(sender, job, SIGTERM);
    change(&mut event);
    case.send(event);
    (case, job)
}

fn call(event: &mut Generate, syscall: i32, code: i32) {
    event.running_state.syscall = syscall;
    event.code = code;
    if matches!(syscall, TGKILL | TGSIGQUEUE) {
        event.running_state.third_argument = std::mem::take(&mut event.running_state.argument);
    }
}

#[test]
fn the_call_its_signal_and_the_siginfo_must_all_fit() {
    let table: [(Alteration, _); 17] = [
        (|_| {}, "process kill"),
        (|it| it.info = Info::None, "process kill"),
        (|it| call(it, TKILL, SI_TKILL), "process kill"),
        (|it| call(it, TGKILL, SI_TKILL), "process kill"),
        (|it| call(it, SIGQUEUE, SI_QUEUE), "process kill"),
        (|it| call(it, TGSIGQUEUE, SI_QUEUE), "process kill"),
        (|it| call(it, PIDFD, SI_USER), "process kill"),
        (|it| call(it, PIDFD, SI_QUEUE), "process kill"),
        (|it| call(it, SIGQUEUE, SI_USER), "unknown unknown"),
        (|it| call(it, TKILL, SI_USER), "unknown unknown"),
        (|it| call(it, READ, SI_USER), "unknown unknown"),
        (|it| it.running_state.argument = 1, "unknown unknown"),
        (
            |it| {
                it.info = Info::None;
                it.running_state.argument = 1
            },
            "unknown unknown",
        ),
        (|it| it.info = Info::Privileged, "unknown unknown"),
        (
            |it| {
                it.info = Info::Privileged;
                it.running_state.argument = 1
            },
            "kernel unknown",
        ),
        (|it| it.running_state.exiting = true, "unknown unknown"),
        // A timer's interrupt came during the call.
        (
            |it| {
                it.info = Info::Elsewhere;
                it.code = SI_TIMER
            },
            "kernel armed",
        ),
    ];
    for (row, (change, expected)) in table.into_iter().enumerate() {
        let (case, job) = killed_by(Case::new(), "sender", change);
        assert_eq!(case.cause(job, SIGTERM), expected, "row {row}");
    }
}

#[test]
fn format_1_lacks_the_arguments_that_name_a_threads_signal_and_the_aim() {
    for (format, expected) in [(1, "process kill"), (2, "unknown unknown")] {
        let mut case = Case::new();
        case.header.format = format;
        let (case, job) = killed_by(case, "sender", |it| {
            call(it, TGKILL, SI_TKILL);
            it.running_state.third_argument = 0
        });
        assert_eq!(case.cause(job, SIGTERM), expected);
    }
    let mut case = Case::new();
    case.header.format = 1;
    let (case, job) = killed_by(case, "sender", |it| it.running_state.first_argument = 0);
    assert_eq!(case.exit_record(job).death.aimed_at, None);
}

#[test]
fn the_first_argument_or_the_flags_give_the_aim() {
    let table: [(Alteration, _); 8] = [
        (|_| {}, Some(Aim::Process)),
        (|it| it.running_state.first_argument = 0, Some(Aim::Group)),
        (|it| it.running_state.first_argument = (-77_i32).cast_unsigned(), Some(Aim::Group)),
        (|it| it.running_state.first_argument = u32::MAX, Some(Aim::All)),
        (|it| call(it, TKILL, SI_TKILL), Some(Aim::Process)),
        (
            |it| {
                call(it, PIDFD, SI_USER);
                it.running_state.pidfd_flags = Some(4)
            },
            Some(Aim::Group),
        ),
        (
            |it| {
                call(it, PIDFD, SI_USER);
                it.running_state.pidfd_flags = Some(2)
            },
            Some(Aim::Process),
        ),
        (|it| call(it, PIDFD, SI_USER), None),
    ];
    for (row, (change, expected)) in table.into_iter().enumerate() {
        let (case, job) = killed_by(Case::new(), "sender", change);
        assert_eq!(case.exit_record(job).death.aimed_at, expected, "row {row}");
    }
}

#[test]
fn the_executable_tells_a_shell() {
    let table: [(_, Alteration, _); 8] = [
        ("bash x.sh", |_| {}, "shell kill"),
        ("python", |it| it.running.comm = "bash".into(), "process kill"),
        ("busybox ash x.sh", |_| {}, "shell kill"),
        ("busybox kill 7", |_| {}, "process kill"),
        ("python", |it| it.running.exe = "busybox".into(), "unknown kill"),
        // From outside the pid namespace.
        ("bash", |it| it.running.pid = 0, "shell kill"),
        ("python", |it| it.running.pid = 0, "process kill"),
        (
            "python",
            |it| {
                it.running.pid = 0;
                it.running.exe = "".into()
            },
            "unknown kill",
        ),
    ];
    for (sender, change, expected) in table {
        let (case, job) = killed_by(Case::new(), sender, change);
        assert_eq!(case.cause(job, SIGTERM), expected, "{sender}");
    }
}

#[test]
fn a_hangup_from_outside_the_namespace_may_be_a_forward() {
    let mut case = Case::new();
    let job = case.daemon("job");
    let mut event = case.by_kill(1, job, SIGHUP);
    event.running.pid = 0;
    case.send(event);
    assert_eq!(case.cause(job, SIGHUP), "process unknown");
    assert_eq!(case.death(job), "unknown");
}

#[test]
fn a_forward_or_a_re_raise_follows_the_signal_that_was_taken() {
    for (delay, expected) in edges(REACTION, ["process forward", "process re-raise"], ["process kill"; 2]) {
        let mut case = Case::new();
        let relay = case.handler_of(SIGHUP);
        let job = case.child(relay, "job");
        case.kill(job, relay, SIGHUP);
        case.wait(delay);
        case.kill(relay, job, SIGHUP);
        case.restore_default(relay, SIGHUP);
        case.kill(relay, relay, SIGHUP);
        assert_eq!([case.cause(job, SIGHUP), case.cause(relay, SIGHUP)], expected);
    }
}

#[test]
fn only_a_shell_that_lost_its_terminal_may_take_its_time_to_forward() {
    for (leader, expected) in [("bash", "shell forward"), ("relay", "process kill")] {
        let mut case = Case::new();
        let leader = case.login(leader);
        case.handle(leader, SIGHUP);
        let job = case.background(leader, "job");
        case.close(leader);
        case.wait(60 * SECOND);
        case.kill(leader, job, SIGHUP);
        assert_eq!(case.cause(job, SIGHUP), expected);
    }
}

#[test]
fn a_loss_may_hide_the_signal_that_a_sender_took() {
    for (delay, expected) in edges(REACTION, "process unknown", "process kill") {
        let mut case = Case::new();
        let job = case.daemon("job");
        let sender = case.daemon("sender");
        case.lose_events();
        case.wait(delay);
        case.kill(sender, job, SIGHUP);
        case.kill(sender, sender, SIGTERM);
        assert_eq!([case.cause(job, SIGHUP), case.cause(sender, SIGTERM)], [expected; 2]);
    }
}

#[test]
fn a_shells_sigterm_after_a_hangup_goes_back_to_the_close() {
    for (is_closed, is_from_close) in [(true, true), (false, false)] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.background(shell, "job");
        if is_closed {
            case.close(shell);
        }
        case.wait(10 * SECOND);
        case.kill(shell, job, SIGTERM);
        assert_eq!(case.death(job), "kill");
        assert_eq!(case.exit_record(job).death.is_from_close(), is_from_close);
    }
}

#[test]
fn a_shells_hangup_is_a_logout_if_it_exits_at_once() {
    for (delay, expected) in edges(LOGOUT, ["shell logout", "hangup"], ["shell kill", "kill"]) {
        let mut case = Case::new();
        let shell = case.login("zsh");
        let job = case.background(shell, "job");
        case.kill(shell, job, SIGHUP);
        // No census comes between, as none does when the shell is busy.
        case.now += delay;
        case.exit(shell, 0);
        assert_eq!([case.cause(job, SIGHUP), case.death(job)], expected);
    }
}

#[test]
fn a_hangup_that_was_typed_is_no_logout() {
    let table: [(_, Act, _); 5] = [
        (
            "zsh",
            |case, shell| {
                case.task(shell).input += 5;
                case.exit(shell, 0);
            },
            "shell kill",
        ),
        ("zsh", |case, shell| _ = case.die(shell, SIGKILL), "shell kill"),
        ("dash", |case, shell| _ = case.exit(shell, 0), "shell kill"),
        ("zsh x.zsh", |case, shell| _ = case.exit(shell, 0), "shell kill"),
        (
            "zsh",
            |case, shell| {
                case.take_terminal(shell);
                case.exit(shell, 0).input = 0
            },
            "shell unknown",
        ),
    ];
    for (row, (shell, then, expected)) in table.into_iter().enumerate() {
        let mut case = Case::new();
        let shell = case.login(shell);
        case.task(shell).input = 10;
        let job = case.background(shell, "job");
        case.kill(shell, job, SIGHUP);
        then(&mut case, shell);
        assert_eq!(case.cause(job, SIGHUP), expected, "row {row}");
    }
}

#[test]
fn a_logout_reaches_only_the_shells_own_jobs_with_what_its_kind_sends() {
    let table: [(_, i32, Alteration, _); 8] = [
        ("bash", SIGTERM, |it| it.target_state.stopped = true, "shell logout"),
        ("bash", SIGTERM, |_| {}, "shell kill"),
        ("bash", SIGCONT, |_| {}, "shell logout"),
        ("bash", SIGCONT, |it| it.running.foreground = it.target.pgid, "shell kill"),
        ("dash", SIGCONT, |_| {}, "shell kill"),
        ("zsh", SIGHUP, |it| it.target.sid = 7, "shell kill"),
        ("zsh", SIGHUP, |it| it.target.pgid = it.running.pgid, "shell kill"),
        ("zsh", SIGUSR1, |_| {}, "shell kill"),
    ];
    for (row, (shell, number, change, expected)) in table.into_iter().enumerate() {
        let mut case = Case::new();
        let shell = case.login(shell);
        let job = case.background(shell, "job");
        let mut event = case.by_kill(shell, job, number);
        change(&mut event);
        case.generate(event);
        case.exit(shell, 0);
        assert_eq!(case.cause(job, number), expected, "row {row}");
    }
}

#[test]
fn a_shell_that_found_its_master_closed_is_logging_out() {
    let mut case = Case::new();
    let shell = case.login("zsh");
    let job = case.background(shell, "job");
    let mut event = case.by_kill(shell, job, SIGHUP);
    event.running_state.master_closed = true;
    case.send(event);
    assert_eq!(case.cause(job, SIGHUP), "shell logout");
}

#[test]
fn a_runtime_forwards_the_hangup_that_a_containers_client_took() {
    for (delay, expected) in edges(2 * REACTION, "process forward", "process kill") {
        let mut case = Case::new();
        let job = case.daemon("job");
        let shim = case.daemon("conmon");
        let client = case.daemon("docker run image");
        case.handle(client, SIGHUP);
        case.kill(job, client, SIGHUP);
        case.wait(delay);
        case.kill(shim, job, SIGHUP);
        assert_eq!(case.cause(job, SIGHUP), expected);
    }
}

#[test]
fn runc_may_be_slow_if_it_was_started_in_time() {
    let mut case = Case::new();
    let job = case.daemon("job");
    let client = case.daemon("docker run image");
    case.handle(client, SIGHUP);
    case.kill(job, client, SIGHUP);
    case.wait(MILLISECOND);
    let runc = case.daemon("runc kill");
    case.wait(10 * SECOND);
    case.kill(runc, job, SIGHUP);
    assert_eq!(case.cause(job, SIGHUP), "process forward");
}

#[test]
fn an_owner_that_kills_what_its_close_left_goes_on_with_that_close() {
    for (delay, expected) in edges(CLEAN_UP, true, false) {
        let mut case = Case::new();
        let shell = case.login("bash");
        let owner = case.process(shell).ppid;
        let job = case.background(shell, "job");
        let stranger = case.daemon("stranger");
        case.close(shell);
        case.wait(delay);
        case.kill(owner, job, SIGKILL);
        case.kill(stranger, shell, SIGKILL);
        assert_eq!(case.exit_record(job).death.is_from_close(), expected);
        assert!(!case.exit_record(shell).death.is_from_close());
    }
}
