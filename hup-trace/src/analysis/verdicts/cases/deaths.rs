//! Why a process that called exit, or crashed, did so.

use libc::*;

use super::edges;
use crate::{
    analysis::{
        Basis,
        cases::{Case, INIT, WORKER, WRITE},
        windows::{KNOCK_ON, REACTION, SLOW_TIDY_UP, TIDY_UP},
    },
    signal::Signal,
    trace::{File, Info, Pid, SECOND, Time},
};

const HOUR: Time = 3600 * SECOND;

/// A job handles this signal from a process, and then time passes.
fn after_handling(number: i32, delay: Time) -> (Case, Pid) {
    let mut case = Case::new();
    let job = case.handler_of(number);
    let sender = case.daemon("sender");
    case.kill(sender, job, number);
    case.wait(delay);
    (case, job)
}

#[test]
fn an_exit_is_put_down_to_a_signal_by_its_time_or_its_status() {
    for (number, delay, code, expected) in [
        (SIGTERM, TIDY_UP, 0, "kill"),
        (SIGTERM, TIDY_UP + 1, 0, "unknown"),
        (SIGTERM, HOUR, 0, "unknown"),
        (SIGTERM, HOUR, 143, "kill"),
        (SIGTERM, HOUR, 129, "unknown"),
        (SIGHUP, TIDY_UP, 1, "kill"),
        (SIGHUP, SLOW_TIDY_UP, 0, "unknown"),
        (SIGHUP, SLOW_TIDY_UP + 1, 0, "own"),
        (SIGINT, KNOCK_ON, 1, "kill"),
        (SIGINT, KNOCK_ON + 1, 1, "own"),
        (SIGUSR1, 0, 1, "own"),
        (SIGALRM, 0, 1, "own"),
    ] {
        let (mut case, job) = after_handling(number, delay);
        case.exit(job, code);
        assert_eq!(case.death(job), expected, "signal {number}, {delay} ns, status {code}");
    }
}

#[test]
fn a_slow_shutdown_tells_its_signal_and_blames_nobody() {
    let (mut case, job) = after_handling(SIGTERM, 65 * SECOND);
    case.exit(job, 0);
    let death = case.exit_record(job).death;
    assert_eq!(death.chain.unwrap().sent().unwrap().signal, Signal::TERM);
    assert_eq!(death.instigator, None);
}

#[test]
fn an_exit_with_sighup_still_masked_is_inside_the_handler() {
    let (mut case, job) = after_handling(SIGHUP, HOUR);
    case.exit(job, 0).process.hup_blocked = true;
    assert_eq!(case.death(job), "kill");

    let (mut case, job) = after_handling(SIGINT, HOUR);
    case.exit(job, 0).process.hup_blocked = true;
    assert_eq!(case.death(job), "own");
}

#[test]
fn a_handler_for_the_signal_of_a_parents_death_exits_on_that() {
    for (asked, expected) in [(Signal::new(SIGUSR1), "parent-death"), (None, "own")] {
        let mut case = Case::new();
        let parent = case.daemon("parent");
        let job = case.child(parent, "job");
        case.handle(job, SIGUSR1);
        case.process(job).parent_death = asked;
        case.exit(parent, 0);
        case.send(crate::trace::Generate { info: Info::None, ..case.by_kernel(parent, job, SIGUSR1) });
        case.exit(job, 0);
        assert_eq!(case.death(job), expected);
    }
}

#[test]
fn a_shell_at_its_prompt_leaves_on_its_alarm_and_not_on_sigterm() {
    for (number, delay, expected) in
        [(SIGALRM, KNOCK_ON, "idle-timeout"), (SIGALRM, KNOCK_ON + 1, "own"), (SIGTERM, 0, "own")]
    {
        let mut case = Case::new();
        let shell = case.login("bash");
        case.handle(shell, number);
        if number == SIGALRM {
            case.send(case.by_kernel(WORKER, shell, number));
        } else {
            case.kill(INIT, shell, number);
        }
        case.wait(delay);
        case.exit(shell, 0);
        assert_eq!(case.death(shell), expected);
    }
}

#[test]
fn a_crash_just_after_a_hangup_is_the_hangups_doing() {
    for (delay, expected) in edges(TIDY_UP, "hangup", "crash") {
        let mut case = Case::new();
        let node = case.login("node");
        case.handle(node, SIGHUP);
        case.close(node);
        case.wait(delay);
        case.kill(node, node, SIGABRT);
        assert_eq!(case.death(node), expected);
        let death = case.exit_record(node).death;
        assert_eq!(death.cause.basis == Basis::Inferred, expected == "hangup");
    }
}

#[test]
fn a_crash_after_an_order_to_reload_is_a_crash() {
    let (mut case, job) = after_handling(SIGHUP, 0);
    case.kill(job, job, SIGABRT);
    assert_eq!(case.death(job), "crash");
}

#[test]
fn a_crash_signal_from_someone_else_is_a_kill() {
    let (mut case, job) = after_handling(SIGTERM, 0);
    let other = case.daemon("other");
    case.kill(other, job, SIGABRT);
    assert_eq!(case.death(job), "kill");
    assert_eq!(case.actor(job), Some(other));
}

#[test]
fn a_loss_puts_an_exit_in_doubt_and_not_a_kill_that_was_seen() {
    for (delay, expected) in edges(SLOW_TIDY_UP, "unknown", "own") {
        let mut case = Case::new();
        let [exits, killed] = ["exits", "killed"].map(|name| case.daemon(name));
        case.lose_events();
        case.wait(delay);
        case.kill(exits, killed, SIGKILL);
        case.exit(exits, 0);
        assert_eq!([case.death(exits), case.death(killed)], [expected, "kill"]);
    }
}

fn write_to_broken_pipe(case: &mut Case, writer: Pid, pipe: u64) {
    let mut event = case.by_kernel(writer, writer, SIGPIPE);
    event.info = Info::None;
    event.running_state.syscall = WRITE;
    event.running_state.first_argument = 5;
    event.running_state.file = Some(File { pipe, ..File::default() });
    case.send(event);
}

#[test]
fn an_exit_just_after_a_failed_write_to_a_pipe_is_that_pipes_doing() {
    for (delay, code, expected) in
        [(KNOCK_ON, 0, "broken-pipe"), (KNOCK_ON + 1, 0, "own"), (REACTION, 1, "broken-pipe"), (REACTION + 1, 1, "own")]
    {
        let mut case = Case::new();
        let [writer, reader] = ["writer", "reader"].map(|name| case.daemon(name));
        let pipe = case.pipe(writer, reader);
        case.ignore(writer, SIGPIPE);
        case.exit(reader, 0);
        write_to_broken_pipe(&mut case, writer, pipe);
        case.wait(delay);
        case.exit(writer, code);
        assert_eq!(case.death(writer), expected);
        assert_eq!(case.actor(writer) == Some(reader), expected == "broken-pipe");
    }
}

#[test]
fn a_failed_write_to_a_client_is_no_reason_for_a_servers_exit() {
    let mut case = Case::new();
    let server = case.daemon("server");
    case.ignore(server, SIGPIPE);
    write_to_broken_pipe(&mut case, server, 0);
    case.exit(server, 1);
    assert_eq!(case.death(server), "own");
}

#[test]
fn a_reader_ends_with_a_writer_that_a_close_killed() {
    for (number, delay, expected) in
        [(SIGHUP, KNOCK_ON, "broken-pipe"), (SIGHUP, KNOCK_ON + 1, "own"), (SIGKILL, 0, "own")]
    {
        let mut case = Case::new();
        let writer = case.login("writer");
        let reader = case.daemon("reader");
        case.pipe(writer, reader);
        case.census();
        if number == SIGHUP {
            case.close(writer)
        } else {
            case.kill(reader, writer, number)
        }
        case.wait(delay);
        case.exit(reader, 0);
        assert_eq!(case.death(reader), expected);
    }
}

/// A stranger kills the child of this command.
fn after_childs_death(command: &str) -> (Case, Pid) {
    let mut case = Case::new();
    let parent = case.daemon(command);
    let worker = case.child(parent, "worker");
    let stranger = case.daemon("stranger");
    case.kill(stranger, worker, SIGKILL);
    (case, parent)
}

#[test]
fn a_parent_shares_its_childs_cause_only_if_it_passes_on_the_status() {
    for (command, delay, code, expected) in [
        ("bash run.sh", KNOCK_ON, 137, "kill"),
        ("bash run.sh", KNOCK_ON + 1, 137, "unknown"),
        ("python pool.py", 0, 1, "unknown"),
        ("python pool.py", TIDY_UP, 1, "unknown"),
        ("python pool.py", TIDY_UP + 1, 1, "own"),
        ("python pool.py", 0, 0, "own"),
        ("bash", 0, 137, "own"),
    ] {
        let (mut case, parent) = after_childs_death(command);
        case.wait(delay);
        case.exit(parent, code);
        assert_eq!(case.death(parent), expected, "{command}, {delay} ns, status {code}");
        assert_eq!(case.exit_record(parent).death.chain.is_some(), expected != "own");
    }
}

#[test]
fn a_wrapper_that_dies_of_its_childs_signal_did_not_kill_itself() {
    for (number, is_own) in [(SIGKILL, false), (SIGTERM, true)] {
        let (mut case, sudo) = after_childs_death("sudo worker");
        case.kill(sudo, sudo, number);
        assert_eq!(case.actor(sudo) == Some(sudo), is_own);
    }
}

#[test]
fn a_child_that_its_parent_killed_or_that_ended_as_usual_explains_nothing() {
    let table: [fn(&mut Case, Pid, Pid); 4] = [
        |case, parent, child| case.kill(parent, child, SIGKILL),
        |case, parent, child| {
            let kill = case.child(parent, "kill -9 7");
            case.kill(kill, child, SIGKILL);
        },
        |case, _, child| write_to_broken_pipe(case, child, 9),
        |case, _, child| _ = case.exit(child, 1),
    ];
    for end in table {
        let mut case = Case::new();
        let parent = case.daemon("bash run.sh");
        let child = case.child(parent, "worker");
        end(&mut case, parent, child);
        case.exit(parent, 1);
        assert_eq!(case.death(parent), "own");
    }
}

#[test]
fn in_a_close_a_wrapper_or_a_failing_script_goes_with_its_child() {
    for (command, code, delay, expected) in [
        ("time job", 0, KNOCK_ON, "hangup"),
        ("time job", 0, KNOCK_ON + 1, "own"),
        ("bash run.sh", 1, 0, "hangup"),
        ("bash run.sh", 0, 0, "own"),
    ] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let parent = case.background(shell, command);
        case.redirect(parent, &[0, 1, 2]);
        case.census();
        let job = case.child(parent, "job");
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        case.wait(delay);
        case.exit(parent, code);
        assert_eq!(case.death(parent), expected, "{command}, status {code}");
    }
}

#[test]
fn sudo_loses_nothing_when_it_closes_its_own_terminal_after_its_command() {
    for (owner, has_ended, expected) in
        [("sudo true", true, "own"), ("sudo true", false, "hangup"), ("xterm", true, "hangup")]
    {
        let mut case = Case::new();
        let sudo = case.daemon(owner);
        let monitor = case.on_new_terminal(sudo, "sudo true");
        let command = case.child(monitor, "true");
        if has_ended {
            case.exit(command, 0);
        }
        case.close(monitor);
        assert_eq!(case.death(monitor), expected);
        assert_eq!(case.exit_record(monitor).death.is_from_close(), expected == "hangup");
    }
}

#[test]
fn a_program_that_kills_for_memory_makes_an_oom_kill() {
    for (sender, expected) in [("earlyoom", "out-of-memory"), ("systemd-oomd", "out-of-memory"), ("monit", "kill")] {
        let mut case = Case::new();
        let job = case.daemon("job");
        let sender = case.daemon(sender);
        case.kill(sender, job, SIGKILL);
        assert_eq!(case.death(job), expected);
        assert_eq!(case.actor(job), Some(sender));
    }
}
