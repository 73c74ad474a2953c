//! Whether an exit was a failure on a terminal that had gone.

use libc::{SIGABRT, SIGHUP};

use super::{Act, edges};
use crate::{
    analysis::{
        cases::Case,
        windows::{AT_ONCE, KNOCK_ON, REACTION},
    },
    trace::{Fact, Io, OpenPipe, Pid, SECOND},
};

const BEFORE: Io = Io { reads: 10, read_bytes: 100, writes: 10, written_bytes: 100 };

/// A job that has outlived its terminal, with these descriptors pointed elsewhere.
fn survivor(redirected: &[u32]) -> (Case, Pid) {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.redirect(job, redirected);
    case.task(job).seen.io = Some(BEFORE);
    case.close(shell);
    case.wait(10 * SECOND);
    (case, job)
}

#[test]
fn an_exit_just_after_a_refusal_that_was_seen() {
    for (write, code, delay, expected) in [
        (true, 1, REACTION, "dead-terminal"),
        (true, 1, REACTION + 1, "own"),
        (true, 0, 0, "own"),
        (false, 1, REACTION, "dead-terminal"),
        (false, 1, REACTION + 1, "own"),
        (false, 0, KNOCK_ON, "dead-terminal"),
        (false, 0, KNOCK_ON + 1, "own"),
    ] {
        let (mut case, job) = survivor(&[]);
        case.header.sees_refusals = true;
        case.facts.push(Fact::Refused { time: case.now, pid: job, write });
        case.wait(delay);
        case.exit(job, code).io = Some(Io { writes: 11, ..BEFORE });
        assert_eq!(case.death(job), expected, "write {write}, status {code}, {delay} ns");
        assert_eq!(case.actor(job).is_some(), expected == "dead-terminal");
    }
}

#[test]
fn an_abort_just_after_a_refusal_is_the_terminals_doing() {
    for (delay, expected) in edges(REACTION, "dead-terminal", "crash") {
        let (mut case, job) = survivor(&[]);
        case.facts.push(Fact::Refused { time: case.now, pid: job, write: true });
        case.wait(delay);
        case.kill(job, job, SIGABRT);
        assert_eq!(case.death(job), expected);
    }
}

#[test]
fn calls_that_moved_no_bytes_show_a_refusal_that_was_not_seen() {
    let failed_write = Some(Io { writes: 11, ..BEFORE });
    let good_write = Some(Io { writes: 11, written_bytes: 150, ..BEFORE });
    let failed_read = Some(Io { reads: 11, ..BEFORE });
    let good_read = Some(Io { reads: 11, read_bytes: 150, ..BEFORE });
    let table: [(&[u32], _, _, _); 14] = [
        (&[], failed_write, 7, "dead-terminal"),
        (&[], failed_write, 0, "own"),
        (&[1, 2], failed_write, 1, "own"),
        (&[0, 1, 2], None, 1, "own"),
        (&[], None, 1, "unknown"),
        (&[], Some(BEFORE), 1, "own"),
        (&[], failed_read, 7, "dead-terminal"),
        (&[0], failed_read, 1, "own"),
        (&[], good_read, 1, "unknown"),
        (&[], good_read, 7, "own"),
        // The bytes may be its error message.
        (&[2], good_write, 1, "dead-terminal"),
        (&[2], good_write, 7, "unknown"),
        (&[], good_write, 1, "unknown"),
        (&[2], Some(BEFORE), 1, "own"),
    ];
    for (row, (redirected, io, code, expected)) in table.into_iter().enumerate() {
        let (mut case, job) = survivor(redirected);
        case.exit(job, code).io = io;
        assert_eq!(case.death(job), expected, "row {row}");
    }
}

#[test]
fn bytes_that_went_to_workers_do_not_clear_the_terminal() {
    for (writes, code, expected) in [(true, 120, "dead-terminal"), (true, 7, "unknown"), (false, 120, "unknown")] {
        let (mut case, job) = survivor(&[]);
        case.task(job).seen.pipes.push(OpenPipe { inode: 7, descriptor: 4, writes, reads: !writes });
        case.census();
        case.exit(job, code).io = Some(Io { writes: 20, written_bytes: 900, ..BEFORE });
        assert_eq!(case.death(job), expected);
    }
}

#[test]
fn the_terminal_counts_on_any_descriptor_and_even_if_the_exit_closed_it() {
    let (mut case, job) = survivor(&[]);
    case.redirect(job, &[0, 1, 2]);
    case.exit(job, 1).io = Some(Io { writes: 11, ..BEFORE });
    assert_eq!(case.death(job), "dead-terminal");

    let (mut case, job) = survivor(&[1, 2]);
    case.task(job).seen.terminals[0].descriptor = 3;
    case.census();
    case.exit(job, 1).io = Some(Io { writes: 11, ..BEFORE });
    assert_eq!(case.death(job), "dead-terminal");
}

#[test]
fn a_child_born_after_the_close_never_had_a_working_terminal() {
    let (mut case, job) = survivor(&[]);
    let child = case.fork(job);
    case.exit(child, 1).io = Some(Io { writes: 1, written_bytes: 50, ..Io::default() });
    assert_eq!(case.death(child), "unknown");
}

#[test]
fn a_reader_in_the_foreground_exits_at_the_hangup() {
    type Start = fn(&mut Case, Pid, &str) -> Pid;
    let table: [(Start, &[u32], _, _); 4] = [
        (Case::foreground, &[], AT_ONCE, "dead-terminal"),
        (Case::foreground, &[], AT_ONCE + 1, "own"),
        (Case::foreground, &[0], 0, "own"),
        (Case::background, &[], 0, "own"),
    ];
    for (start, redirected, delay, expected) in table {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = start(&mut case, shell, "cat");
        case.redirect(job, redirected);
        case.census();
        case.close(shell);
        case.wait(delay);
        case.exit(job, 0);
        assert_eq!(case.death(job), expected);
    }
}

#[test]
fn a_shell_leaves_when_its_terminal_has_gone() {
    let table: [(Act, _); 3] = [
        (|case, shell| _ = case.exit(shell, 0), "own"),
        (|case, shell| case.exit(shell, 0).terminal.as_mut().unwrap().master_closed = true, "dead-terminal"),
        (
            |case, shell| {
                case.close(shell);
                case.wait(SECOND);
                case.exit(shell, 0);
            },
            "dead-terminal",
        ),
    ];
    for (end, expected) in table {
        let mut case = Case::new();
        let shell = case.login("bash");
        case.ignore(shell, SIGHUP);
        end(&mut case, shell);
        assert_eq!(case.death(shell), expected);
    }
}
