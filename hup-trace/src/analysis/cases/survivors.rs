//! Why a process outlived a close that was traced.

use libc::{SIGHUP, SIGSTOP};

use super::{Case, INIT, USER};
use crate::{
    analysis::{
        Escape,
        windows::{KNOCK_ON, REACTION},
    },
    trace::{Fact, Generate, Pid, Queueing, SECOND},
};

/// Why a background job of this shell has survived `steps`, which are given the shell and the job.
fn why(shell: &str, steps: impl FnOnce(&mut Case, Pid, Pid)) -> Escape {
    let mut case = Case::new();
    let shell = case.login(shell);
    let job = case.background(shell, "job");
    steps(&mut case, shell, job);
    case.survivor(job).why
}

/// Why a job has survived the hangup that bash passed on to it.
fn why_unharmed(prepare: impl FnOnce(&mut Case, Pid)) -> Escape {
    why("bash", |case, shell, job| {
        prepare(case, job);
        case.close(shell);
        case.kill(shell, job, SIGHUP);
    })
}

fn hang_up_and_die(case: &mut Case, shell: Pid, _: Pid) {
    case.close(shell);
    case.die(shell, SIGHUP);
}

fn hang_up_and_exit(case: &mut Case, shell: Pid, _: Pid) {
    case.close(shell);
    case.exit(shell, 0);
}

#[test]
fn a_job_that_was_sent_sighup_lives_by_its_disposition() {
    assert_eq!(why_unharmed(|case, job| case.ignore(job, SIGHUP)), Escape::Ignores);
    assert_eq!(why_unharmed(|case, job| case.handle(job, SIGHUP)), Escape::HandlerRan);
    assert_eq!(why_unharmed(|case, job| case.block(job, SIGHUP)), Escape::Blocks);
    assert_eq!(why_unharmed(|case, job| case.kill(INIT, job, SIGSTOP)), Escape::StillStopped);
    assert_eq!(why_unharmed(|case, job| case.process(job).ns_pid = Some(1)), Escape::NamespaceInit);
    let blocked_and_ignored = why_unharmed(|case, job| {
        case.block(job, SIGHUP);
        case.ignore(job, SIGHUP);
    });
    assert_eq!(blocked_and_ignored, Escape::Ignores);
}

#[test]
fn a_blocked_sighup_that_left_the_queue_was_read_unless_there_is_a_handler() {
    let taken = |prepare: fn(&mut Case, Pid)| {
        why("bash", |case, shell, job| {
            prepare(case, job);
            case.block(job, SIGHUP);
            case.close(shell);
            case.kill(shell, job, SIGHUP);
            case.task(job).seen.pending = 0;
        })
    };
    assert_eq!(taken(|_, _| {}), Escape::ReadFromQueue);
    assert_eq!(taken(|case, job| case.handle(job, SIGHUP)), Escape::HandlerRan);
}

#[test]
fn a_sighup_that_nothing_held_up_decides_nothing() {
    for result in [Queueing::Queued, Queueing::Overflowed] {
        let found = why("bash", |case, shell, job| {
            case.handle(job, SIGHUP);
            case.close(shell);
            case.generate(Generate { result, ..case.by_kill(shell, job, SIGHUP) });
        });
        assert_eq!(found, Escape::Undecided);
    }
}

#[test]
fn a_sighup_from_before_the_close_is_not_the_reason() {
    let found = why("dash", |case, shell, job| {
        case.ignore(job, SIGHUP);
        case.kill(INIT, job, SIGHUP);
        case.wait(SECOND);
        case.close(shell);
    });
    assert_eq!(found, Escape::NotForwarded);
}

#[test]
fn a_shell_that_forwards_left_the_job_out_unless_it_was_leaving_already() {
    assert_eq!(why("bash", hang_up_and_die), Escape::LeftOut);
    assert_eq!(why("bash", hang_up_and_exit), Escape::ShellLeftFirst);
    assert_eq!(why("zsh", hang_up_and_exit), Escape::LeftOut);
    assert_eq!(why("mksh", hang_up_and_exit), Escape::NotForwarded);
    assert_eq!(why("bash", |case, shell, _| case.close(shell)), Escape::NotForwarded);
    let while_it_signals_others = why("bash", |case, shell, _| {
        let other = case.background(shell, "other");
        case.close(shell);
        case.kill(shell, other, SIGHUP);
    });
    assert_eq!(while_it_signals_others, Escape::LeftOut);
}

#[test]
fn a_shell_may_find_the_end_of_its_input_before_any_hangup() {
    let reads_end_of_input = |case: &mut Case, shell, _| {
        case.exit(shell, 0).terminal.as_mut().unwrap().master_closed = true;
    };
    assert_eq!(why("bash", reads_end_of_input), Escape::ShellLeftFirst);
    assert_eq!(why("zsh", reads_end_of_input), Escape::NotForwarded);
    assert_eq!(why("bash", |case, shell, _| _ = case.exit(shell, 0)), Escape::AfterLogout);
}

#[test]
fn an_inner_shell_left_with_the_hangup_only_if_it_left_just_then() {
    for (delay, expected) in [(KNOCK_ON, Escape::ShellLeftFirst), (KNOCK_ON + 1, Escape::NotForwarded)] {
        let mut case = Case::new();
        let outer = case.login("dash");
        let inner = case.background(outer, "bash");
        let job = case.background(inner, "job");
        case.exit(inner, 0);
        case.wait(delay);
        case.close(outer);
        assert_eq!(case.survivor(job).why, expected);
    }
}

#[test]
fn only_a_shells_own_living_jobs_can_be_left_out() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    let in_its_group = case.child(job, "child");
    let in_another = case.background(job, "child");
    let finished = case.background(shell, "job");
    let left_behind = case.child(finished, "child");
    case.exit(finished, 0);
    hang_up_and_die(&mut case, shell, job);
    assert_eq!(case.survivor(in_its_group).why, Escape::LeftOut);
    assert_eq!(case.survivor(in_another).why, Escape::NotForwarded);
    assert_eq!(case.survivor(left_behind).why, Escape::NotForwarded);
    assert_eq!(case.survivor(left_behind).stopped_at.unwrap().pid, shell);
}

#[test]
fn only_roots_shell_can_signal_another_users_job() {
    for (shells, jobs, expected) in [(USER, 0, Escape::OtherUser), (0, USER, Escape::LeftOut)] {
        let found = why("bash", |case, shell, job| {
            case.process(shell).uid = shells;
            case.process(job).uid = jobs;
            hang_up_and_die(case, shell, job);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_living_process_above_it_may_hold_the_hangup_back() {
    let ignoring = |case: &mut Case, shell, _| {
        case.ignore(shell, SIGHUP);
        case.close(shell);
    };
    assert_eq!(why("dash", ignoring), Escape::HeldAbove);
    let and_gone = why("dash", |case, shell, job| {
        ignoring(case, shell, job);
        case.exit(shell, 0);
    });
    assert_eq!(and_gone, Escape::NotForwarded);
}

#[test]
fn the_foreground_is_shielded_for_as_long_as_the_leader_lives() {
    let in_front = |then: fn(&mut Case, Pid, Pid)| {
        why("bash", |case, shell, job| {
            case.give_terminal_to(job);
            then(case, shell, job);
        })
    };
    assert_eq!(in_front(|case, shell, _| case.close(shell)), Escape::LeaderAlive);
    assert_eq!(in_front(hang_up_and_die), Escape::Undecided);
}

#[test]
fn another_session_is_one_that_it_moved_to_or_one_that_only_has_the_terminal_open() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let moved = case.background(shell, "job");
    let stranger = case.daemon("daemon");
    case.setsid(moved);
    case.task(stranger).seen.terminals = case.task(shell).seen.terminals.clone();
    case.close(shell);
    assert_eq!(case.survivor(moved).why, Escape::LeftSession);
    assert_eq!(case.survivor(moved).stopped_at, None);
    assert_eq!(case.survivor(stranger).why, Escape::HoldsTerminal);
}

#[test]
fn a_loss_near_the_close_hides_the_reason() {
    for (delay, expected) in [(REACTION, Escape::EventsLost), (REACTION + 1, Escape::NotForwarded)] {
        let found = why("dash", |case, shell, _| {
            case.lose_events();
            case.wait(delay);
            case.close(shell);
        });
        assert_eq!(found, expected);
    }
    let after_its_sighup = why("bash", |case, shell, job| {
        case.ignore(job, SIGHUP);
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        case.facts.push(Fact::Flood { time: case.now, until: case.now, sender: shell, target: job });
    });
    assert_eq!(after_its_sighup, Escape::EventsLost);
}
