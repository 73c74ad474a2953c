//! A wait for the end of a pipe that a daemon keeps open.

use super::{Case, EPOLL, INIT, POLL, READ, WAIT};
use crate::{
    analysis::{
        Basis,
        living::{PipeWait, Sign},
    },
    trace::{Fact, OpenPipe, Pid},
};

const PIPE: u64 = 7;

fn open(case: &mut Case, pid: Pid, descriptor: u32, writes: bool) {
    case.redirect(pid, &[descriptor]);
    case.task(pid).seen.pipes.push(OpenPipe { inode: PIPE, descriptor, writes, reads: !writes });
}

/// `x=$(start)`: the shell, the script, and the daemon that the script has started.
fn substitution() -> (Case, [Pid; 3]) {
    let mut case = Case::new();
    let shell = case.login("bash");
    let script = case.child(shell, "sh start");
    open(&mut case, script, 1, true);
    open(&mut case, shell, 3, false);
    case.in_call(shell, READ, [3, 0, 0]);
    let daemon = case.child(script, "server -d");
    (case, [shell, script, daemon])
}

fn wait_of(case: &mut Case, pid: Pid) -> Option<PipeWait> {
    case.census();
    // `why` knows the living from /proc alone.
    case.facts.retain(|fact| matches!(fact, Fact::Seen(seen) if seen.time == case.now));
    let process = case.process(pid).clone();
    let living = case.analysis().judge_living(&process, &[], None).unwrap();
    living.signs.into_iter().find_map(|sign| if let Sign::PipeWait(wait) = sign { Some(*wait) } else { None })
}

#[test]
fn both_ends_are_told_of_the_wait() {
    for (call, descriptor, expected) in [
        (READ, 3, Some(Basis::Observed)),
        (POLL, 0, Some(Basis::Inferred)),
        (EPOLL, 0, Some(Basis::Inferred)),
        (READ, 0, None),
        (WAIT, 3, None),
    ] {
        let (mut case, [shell, script, daemon]) = substitution();
        case.exit(script, 0);
        case.in_call(shell, call, [descriptor, 0, 0]);
        for asked in [shell, daemon] {
            let wait = wait_of(&mut case, asked).map(|wait| (wait.waiter.pid, wait.holder.pid, wait.basis));
            assert_eq!(wait, expected.map(|basis| (shell, daemon, basis)), "{call} {descriptor}");
        }
    }
}

#[test]
fn the_outermost_holder_is_named_with_each_descriptor() {
    let (mut case, [shell, script, daemon]) = substitution();
    open(&mut case, daemon, 4, true);
    let worker = case.fork(daemon);
    case.exit(script, 0);
    for asked in [shell, worker] {
        let wait = wait_of(&mut case, asked).unwrap();
        assert_eq!((wait.holder.pid, &*wait.remedy.command), (daemon, ">>server.log 4>&-"));
    }
}

#[test]
fn only_the_streams_that_are_on_the_pipe_are_redirected() {
    for (descriptors, expected) in [(&[1, 2][..], ">>server.log 2>&1"), (&[2], "2>>server.log")] {
        let (mut case, [shell, script, daemon]) = substitution();
        case.task(daemon).seen.pipes.clear();
        descriptors.iter().for_each(|&descriptor| open(&mut case, daemon, descriptor, true));
        case.exit(script, 0);
        assert_eq!(wait_of(&mut case, shell).unwrap().remedy.command, expected);
    }
}

#[test]
fn a_command_that_is_still_running_is_no_daemon() {
    let (mut case, [shell, script, daemon]) = substitution();
    assert_eq!(wait_of(&mut case, shell), None);
    case.setsid(script);
    case.process(daemon).ppid = INIT;
    assert_eq!(wait_of(&mut case, shell), None);
}

#[test]
fn a_reader_that_cannot_be_looked_into_is_said_to_be_unchecked() {
    for is_hidden in [true, false] {
        let (mut case, [shell, script, daemon]) = substitution();
        case.setsid(daemon);
        case.exit(script, 0);
        case.redirect(shell, &[3]);
        case.task(shell).seen.files_unread = is_hidden;
        case.census();
        let process = case.process(daemon).clone();
        let living = case.analysis().judge_living(&process, &[], None).unwrap();
        assert_eq!(living.signs.contains(&Sign::ReaderUnseen(PIPE)), is_hidden);
    }
}

#[test]
fn a_pipeline_that_was_left_behind_whole_waits_for_nothing() {
    let mut case = Case::new();
    let script = case.daemon("sh start");
    let [server, logger] = ["server", "logger"].map(|command| case.child(script, command));
    case.pipe(server, logger);
    case.in_call(logger, READ, [0; 3]);
    case.exit(script, 0);
    assert_eq!(wait_of(&mut case, logger), None);
}
