//! What would follow from each exit that the close brings about.

use libc::{SIGHUP, SIGSTOP, SIGTERM};

use super::of_job;
use crate::{
    analysis::cases::{Case, INIT, READ, WAIT, WRITE},
    report::words::clue,
    signal::Signal,
    trace::{OpenPipe, OpenTerminal, Pid},
};

/// Makes a process's own end sure, open or out of the question, given that SIGHUP reaches it.
type Setup = fn(&mut Case, Pid);
const DIES: Setup = |case, pid| case.restore_default(pid, SIGHUP);
const MAY_DIE: Setup = |case, pid| case.handle(pid, SIGHUP);
const LIVES: Setup = |case, pid| case.ignore(pid, SIGHUP);

/// The outlook of a job of bash's that ignores SIGHUP. `tie` is given it, and another job of this fate.
fn tied_to(fate: Setup, tie: impl FnOnce(&mut Case, Pid, Pid)) -> String {
    of_job("bash", |case, shell, job| {
        let other = case.quiet_job(shell);
        fate(case, other);
        LIVES(case, job);
        tie(case, job, other);
    })
}

#[test]
fn the_foreground_is_hung_up_as_surely_as_the_leader_exits() {
    for (fate, expected) in [(DIES, "dies hangup"), (MAY_DIE, "unknown hangup"), (LIVES, "survives hangup")] {
        let found = of_job("leader", |case, leader, job| {
            fate(case, leader);
            case.give_terminal_to(job);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn the_exit_of_a_job_does_not_hang_up_the_foreground() {
    let found = of_job("sudo job", |case, relay, front| {
        case.handle(relay, SIGHUP);
        case.quiet_job(relay);
        let keeps_it_waiting = case.quiet_job(relay);
        LIVES(case, keeps_it_waiting);
        case.process(front).ppid = INIT;
        case.give_terminal_to(front);
    });
    assert_eq!(found, "survives hangup");
}

#[test]
fn a_stopped_job_is_terminated_by_bash_and_hung_up_by_the_kernel() {
    let stopped = |shell, prepare: Setup| {
        of_job(shell, |case, _, job| {
            prepare(case, job);
            case.kill(INIT, job, SIGSTOP);
        })
    };
    assert_eq!(stopped("bash", LIVES), "dies kill");
    assert_eq!(stopped("dash", LIVES), "safe ignored");
    assert_eq!(stopped("dash", DIES), "dies hangup");
    let ignores_both = stopped("bash", |case, job| {
        LIVES(case, job);
        case.ignore(job, SIGTERM);
    });
    assert_eq!(ignores_both, "safe ignored");
}

#[test]
fn kernels_differ_over_the_running_members_of_a_stopped_group() {
    let found = of_job("dash", |case, _, job| {
        let child = case.child(job, "child");
        LIVES(case, child);
        case.kill(INIT, child, SIGSTOP);
    });
    assert_eq!(found, "unknown hangup");
}

#[test]
fn zsh_may_hang_up_its_jobs_as_it_exits_where_bash_does_not() {
    assert_eq!(of_job("zsh", |case, shell, _| LIVES(case, shell)), "unknown hangup");
    assert_eq!(of_job("bash", |case, shell, _| LIVES(case, shell)), "safe background");
}

#[test]
fn a_parent_death_signal_follows_the_parent() {
    let bound = |parents: Setup, signal, own: Setup| {
        tied_to(parents, |case, job, parent| {
            case.process(job).ppid = parent;
            case.setsid(job);
            case.process(job).parent_death = Signal::new(signal);
            own(case, job);
        })
    };
    assert_eq!(bound(DIES, SIGTERM, MAY_DIE), "dies parent-death");
    assert_eq!(bound(DIES, SIGHUP, DIES), "dies parent-death");
    assert_eq!(bound(DIES, SIGHUP, MAY_DIE), "unknown parent-death");
    assert_eq!(bound(DIES, SIGHUP, LIVES), "safe other-session");
    assert_eq!(bound(MAY_DIE, SIGTERM, DIES), "unknown parent-death");
    assert_eq!(bound(LIVES, SIGTERM, DIES), "safe other-session");
}

#[test]
fn all_in_a_pid_namespace_go_with_its_init() {
    for (ns_pid, expected) in [(1, "unknown namespace-exit"), (2, "safe ignored")] {
        let found = tied_to(MAY_DIE, |case, job, top| {
            case.process(top).ns_pid = Some(ns_pid);
            let between = case.child(top, "between");
            LIVES(case, between);
            case.process(job).ppid = between;
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_parent_ends_with_its_child_as_far_as_it_waits_for_it() {
    for (command, call, other_child, expected) in [
        ("su user", Some(READ), None, "dies hangup"),
        ("su user", Some(READ), Some(LIVES), "safe ignored"),
        ("bash run.sh", Some(READ), None, "unknown hangup"),
        ("bash run.sh", Some(READ), Some(LIVES), "survives hangup"),
        ("make", Some(WAIT), None, "unknown hangup"),
        ("make", Some(WAIT), Some(LIVES), "survives hangup"),
        ("node", Some(READ), None, "survives hangup"),
        ("node", None, Some(LIVES), "survives hangup"),
        ("node", Some(READ), Some(LIVES), "safe ignored"),
        ("sshd", Some(WAIT), None, "safe ignored"),
    ] {
        let found = of_job("bash", |case, _, parent| {
            case.exec(parent, command);
            case.child(parent, "child");
            if let Some(fate) = other_child {
                let other = case.child(parent, "other");
                fate(case, other);
            }
            LIVES(case, parent);
            if let Some(call) = call {
                case.in_call(parent, call, [9, 0, 0]);
            }
        });
        assert_eq!(found, expected, "{command} {call:?}");
    }
}

#[test]
fn only_an_init_does_not_wait_for_a_child_in_another_session() {
    for (ns_pid, expected) in [(1, "unknown hangup"), (2, "survives hangup")] {
        let found = of_job("bash", |case, _, parent| {
            case.process(parent).ns_pid = Some(ns_pid);
            case.child(parent, "child");
            let daemon = case.child(parent, "daemon");
            case.setsid(daemon);
            LIVES(case, parent);
            case.in_call(parent, WAIT, [0; 3]);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_shell_that_gets_its_prompt_back_finds_the_end_of_its_input() {
    for (fate, expected) in [(DIES, "dies dead-terminal"), (LIVES, "survives dead-terminal")] {
        let mut case = Case::new();
        let outer = case.login("dash");
        let inner = case.foreground(outer, "dash");
        let front = case.foreground(inner, "front");
        LIVES(&mut case, inner);
        fate(&mut case, front);
        assert_eq!(case.outlook(outer, inner), expected);
    }
}

#[test]
fn a_writer_is_at_risk_once_every_reader_may_die() {
    let detail = |fate: Setup| {
        let mut case = Case::new();
        let shell = case.login("bash");
        let [first, middle, last] = [(); 3].map(|()| case.quiet_job(shell));
        case.pipe(first, middle);
        case.pipe(middle, last);
        LIVES(&mut case, first);
        fate(&mut case, middle);
        LIVES(&mut case, last);
        [first, last].map(|pid| clue(case.forecast(shell, pid).risks[0].detail))
    };
    assert!(detail(DIES).iter().all(|detail| detail.contains("is left with no")));
    assert!(detail(MAY_DIE).iter().all(|detail| detail.contains("may die")));
    assert_eq!(tied_to(DIES, |case, job, reader| _ = case.pipe(job, reader)), "survives broken-pipe");
    assert_eq!(tied_to(LIVES, |case, job, reader| _ = case.pipe(job, reader)), "safe ignored");
    let with_a_second_reader = tied_to(DIES, |case, job, reader| {
        case.pipe(job, reader);
        let second = case.child(reader, "second");
        LIVES(case, second);
    });
    assert_eq!(with_a_second_reader, "safe ignored");
}

#[test]
fn only_a_reader_of_that_very_pipe_keeps_it_whole() {
    for (other_pipe, expected) in [(0, "survives dead-terminal"), (1, "survives dead-terminal broken-pipe")] {
        let found = tied_to(DIES, |case, job, reader| {
            let shell = case.process(job).ppid;
            case.task(job).seen.terminals = vec![case.task(shell).seen.terminals[2].clone()];
            let inode = case.pipe(job, reader) + other_pipe;
            case.task(job).seen.pipes.push(OpenPipe { inode, descriptor: 5, reads: true, writes: false });
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_reader_of_stdin_finishes_with_its_last_writer() {
    for (fate, call, expected) in [
        (DIES, READ, "dies broken-pipe"),
        (DIES, WRITE, "survives broken-pipe"),
        (MAY_DIE, READ, "unknown broken-pipe"),
        (LIVES, READ, "safe ignored"),
    ] {
        let found = tied_to(fate, |case, job, writer| {
            case.pipe(writer, job);
            case.in_call(job, call, [0; 3]);
        });
        assert_eq!(found, expected);
    }
    let on_another_descriptor = tied_to(DIES, |case, job, writer| {
        case.pipe(writer, job);
        case.task(job).seen.pipes[0].descriptor = 5;
    });
    assert_eq!(on_another_descriptor, "safe ignored");
}

#[test]
fn an_inner_terminal_hangs_up_when_all_who_hold_its_master_die() {
    let inner = |alter: fn(&mut OpenTerminal)| {
        let mut case = Case::new();
        let shell = case.login("bash");
        let [owner, other] = [(); 2].map(|()| case.quiet_job(shell));
        let inner = case.on_new_terminal(owner, "job");
        LIVES(&mut case, other);
        let master = case.task(owner).seen.terminals[0].clone();
        let mut held = master.clone();
        alter(&mut held);
        case.task(other).seen.terminals = vec![held, OpenTerminal { master: false, ..master }];
        case.outlook(shell, inner)
    };
    assert_eq!(inner(|_| {}), "safe other-session");
    assert_eq!(inner(|held| held.master = false), "dies hangup dead-terminal");
    assert_eq!(inner(|held| held.devpts += 1), "dies hangup dead-terminal");
    assert_eq!(inner(|held| held.name = "pts/0".into()), "dies hangup dead-terminal");
}

#[test]
fn the_owner_of_the_terminal_does_not_die_of_its_own_close_unless_it_is_an_init() {
    for (ns_pid, expected) in [(2, "safe ignored"), (1, "survives namespace-exit")] {
        let found = of_job("bash", |case, shell, job| {
            let owner = case.process(shell).ppid;
            case.process(owner).ns_pid = Some(ns_pid);
            LIVES(case, job);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_lesser_threat_does_not_replace_a_surer_one_of_its_kind() {
    let found = of_job("zsh", |case, _, job| {
        let child = case.child(job, "child");
        case.block(child, SIGHUP);
    });
    assert_eq!(found, "dies hangup");
}

#[test]
fn a_process_whose_files_cannot_be_read_is_not_called_safe() {
    assert_eq!(of_job("dash", |case, _, job| case.task(job).seen.files_unread = true), "survives unknown");
}
