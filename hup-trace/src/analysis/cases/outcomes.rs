//! What a signal did to its target.

use libc::{SIGCHLD, SIGCONT, SIGHUP, SIGKILL, SIGSTOP, SIGTERM, SIGTSTP, SIGUSR1};

use super::{Case, INIT};
use crate::{
    analysis::windows::{PATIENCE, QUIET, REACTION},
    report::words::clue,
    signal::Signal,
    trace::{Action, Pid, Queueing, State, Status},
};

/// The outcome of the last such signal to a daemon, once `steps` have been taken.
fn outcome(signal: i32, steps: impl FnOnce(&mut Case, Pid)) -> String {
    let mut case = Case::new();
    let job = case.daemon("job");
    steps(&mut case, job);
    case.outcome(job, signal)
}

/// The outcome of one signal, to a daemon that has been prepared for it.
fn outcome_of_kill(signal: i32, prepare: impl FnOnce(&mut Case, Pid)) -> String {
    outcome(signal, |case, job| {
        prepare(case, job);
        case.kill(INIT, job, signal);
    })
}

/// SIGHUP is queued for a handler, which has not yet run.
fn queue_for_handler(case: &mut Case, job: Pid) {
    case.handle(job, SIGHUP);
    case.generate(case.by_kill(INIT, job, SIGHUP));
}

fn queue_behind_mask(case: &mut Case, job: Pid, signal: i32) {
    case.block(job, signal);
    case.kill(INIT, job, signal);
}

#[test]
fn the_disposition_decides() {
    assert_eq!(outcome_of_kill(SIGHUP, |_, _| {}), "killed");
    assert_eq!(outcome_of_kill(SIGHUP, |case, job| case.handle(job, SIGHUP)), "handled");
    assert_eq!(outcome_of_kill(SIGHUP, |case, job| case.ignore(job, SIGHUP)), "ignored");
    assert_eq!(outcome_of_kill(SIGHUP, |case, job| case.block(job, SIGHUP)), "pending");
    assert_eq!(outcome_of_kill(SIGHUP, |case, job| case.process(job).ns_pid = Some(1)), "discarded");
    assert_eq!(outcome_of_kill(SIGCHLD, |_, _| {}), "ignored");
    assert_eq!(outcome_of_kill(SIGTSTP, |_, _| {}), "stopped");
}

#[test]
fn sigcont_resumes_only_what_was_stopped() {
    assert_eq!(outcome_of_kill(SIGCONT, |case, job| case.kill(INIT, job, SIGSTOP)), "resumed");
    assert_eq!(outcome_of_kill(SIGCONT, |_, _| {}), "no-effect");
    let second_before_it_runs = outcome(SIGCONT, |case, job| {
        case.kill(INIT, job, SIGSTOP);
        let resumes = case.by_kill(INIT, job, SIGCONT);
        case.send(resumes.clone());
        case.send(resumes);
    });
    assert_eq!(second_before_it_runs, "no-effect");
}

#[test]
fn a_recent_loss_puts_sigcont_in_doubt() {
    for (delay, if_stopped, if_not) in [(REACTION, "unknown", "unknown"), (REACTION + 1, "resumed", "no-effect")] {
        let lose = |case: &mut Case, _| {
            case.lose_events();
            case.wait(delay);
        };
        let stop_and_lose = |case: &mut Case, job| {
            case.kill(INIT, job, SIGSTOP);
            lose(case, job);
        };
        assert_eq!(outcome_of_kill(SIGCONT, stop_and_lose), if_stopped);
        assert_eq!(outcome_of_kill(SIGCONT, lose), if_not);
    }
}

#[test]
fn only_the_first_fatal_signal_kills() {
    let second = |signal| {
        outcome(signal, |case, job| {
            let mut late = case.by_kill(INIT, job, signal);
            late.target_state.dying = Some(Status(SIGTERM as u32));
            case.generate(case.by_kill(INIT, job, SIGTERM));
            case.generate(late);
        })
    };
    assert_eq!(second(SIGTERM), "already-exiting");
    assert_eq!(second(SIGHUP), "already-exiting");
    assert_eq!(outcome_of_kill(SIGTERM, |case, job| _ = case.exit(job, 0)), "already-exiting");
    let to_a_zombie_with_a_handler = outcome_of_kill(SIGTERM, |case, job| {
        case.handle(job, SIGTERM);
        case.exit(job, 0);
    });
    assert_eq!(to_a_zombie_with_a_handler, "already-exiting");
}

#[test]
fn a_target_that_was_dying_unseen_is_not_killed_again() {
    for (dying_of, result) in [(SIGKILL, Queueing::Queued), (SIGTERM, Queueing::Ignored)] {
        let late = outcome(SIGTERM, |case, job| {
            let mut event = case.by_kill(INIT, job, SIGTERM);
            event.target_state.dying = Some(Status(dying_of as u32));
            event.result = result;
            case.generate(event);
        });
        assert_eq!(late, "already-exiting");
    }
}

#[test]
fn a_signal_that_was_not_queued_is_told_by_the_result() {
    for (result, expected) in [
        (Queueing::AlreadyPending, "merged"),
        (Queueing::Overflowed, "discarded"),
        (Queueing::Ignored, "unknown"),
        (Queueing::Unknown, "unknown"),
    ] {
        let found = outcome(SIGUSR1, |case, job| {
            let mut event = case.by_kill(INIT, job, SIGUSR1);
            event.target_state.dying = None;
            event.result = result;
            case.generate(event);
        });
        assert_eq!(found, expected, "{result:?}");
    }
}

#[test]
fn a_signal_that_waited_is_judged_as_it_is_delivered() {
    const INIT_OF_NAMESPACE: bool = true;
    for (signal, action, unkillable, orphaned, expected) in [
        (SIGHUP, Action::Default, false, None, "killed"),
        (SIGHUP, Action::Ignore, false, None, "ignored"),
        (SIGCHLD, Action::Default, false, None, "ignored"),
        (SIGCONT, Action::Default, false, None, "no-effect"),
        (SIGHUP, Action::Default, INIT_OF_NAMESPACE, None, "discarded"),
        (SIGKILL, Action::Default, INIT_OF_NAMESPACE, None, "killed"),
        (SIGSTOP, Action::Default, INIT_OF_NAMESPACE, None, "stopped"),
        (SIGTSTP, Action::Default, false, Some(false), "stopped"),
        (SIGTSTP, Action::Default, false, Some(true), "discarded"),
        (SIGTSTP, Action::Default, false, None, "unknown"),
    ] {
        let found = outcome(signal, |case, job| {
            case.block(job, signal);
            let mut event = case.by_kill(INIT, job, signal);
            event.target_state.dying = None;
            case.generate(event);
            let delivery = case.deliver(job, signal);
            delivery.action = action;
            delivery.unkillable = unkillable;
            delivery.orphaned = orphaned;
        });
        assert_eq!(found, expected, "{signal} {action} {unkillable} {orphaned:?}");
    }
}

#[test]
fn a_signal_that_was_never_delivered_is_judged_at_the_exit() {
    let ends = |prepare: fn(&mut Case, Pid), still_pending: u64, status: u32| {
        outcome(SIGHUP, |case, job| {
            prepare(case, job);
            let exit = case.exit(job, 0);
            exit.pending = still_pending;
            exit.status = Status(status);
        })
    };
    let blocked: fn(&mut Case, Pid) = |case, job| queue_behind_mask(case, job, SIGHUP);
    let stopped: fn(&mut Case, Pid) = |case, job| {
        case.kill(INIT, job, SIGSTOP);
        case.kill(INIT, job, SIGHUP);
    };
    let blocked_in_a_thread: fn(&mut Case, Pid) = |case, job| {
        case.block(job, SIGHUP);
        let mut event = case.by_kill(INIT, job, SIGHUP);
        event.to_thread = true;
        case.generate(event);
    };
    let hup = Signal::HUP.bit();
    assert_eq!(ends(blocked, hup, 0), "pending");
    assert_eq!(ends(blocked, 0, 0), "handled");
    assert_eq!(ends(blocked, 0, SIGHUP as u32), "killed");
    assert_eq!(ends(blocked_in_a_thread, 0, 0), "unknown");
    assert_eq!(ends(stopped, hup, SIGKILL as u32), "pending");
    assert_eq!(ends(queue_for_handler, hup, 0), "already-exiting");
    assert_eq!(ends(queue_for_handler, 0, 0), "unknown");
}

#[test]
fn a_signal_that_left_the_queue_unseen_is_judged_by_proc() {
    let vanishes = |signal, prepare: fn(&mut Case, Pid)| {
        outcome(signal, |case, job| {
            prepare(case, job);
            case.task(job).seen.pending = 0;
        })
    };
    assert_eq!(vanishes(SIGHUP, |case, job| queue_behind_mask(case, job, SIGHUP)), "handled");
    assert_eq!(vanishes(SIGTSTP, |case, job| queue_behind_mask(case, job, SIGTSTP)), "unknown");
    assert_eq!(vanishes(SIGHUP, queue_for_handler), "unknown");
    let then_ignored = vanishes(SIGHUP, |case, job| {
        queue_behind_mask(case, job, SIGHUP);
        case.ignore(job, SIGHUP);
    });
    assert_eq!(then_ignored, "discarded");
}

#[test]
fn a_pending_signal_says_what_holds_it_up() {
    let evidence = |prepare: fn(&mut Case, Pid)| {
        let mut case = Case::new();
        let job = case.daemon("job");
        prepare(&mut case, job);
        clue(case.signal_record(job, SIGHUP).outcome.evidence)
    };
    assert!(evidence(|case, job| queue_behind_mask(case, job, SIGHUP)).ends_with("blocked"));
    assert!(evidence(queue_for_handler).ends_with("pending"));
    let while_stopped = evidence(|case, job| {
        case.kill(INIT, job, SIGSTOP);
        case.kill(INIT, job, SIGHUP);
    });
    assert!(while_stopped.ends_with("stopped"));
}

#[test]
fn sigcont_cancels_a_waiting_stop_signal_and_no_other() {
    for (signal, expected) in [(SIGTSTP, "discarded"), (SIGHUP, "pending")] {
        let found = outcome(signal, |case, job| {
            queue_behind_mask(case, job, signal);
            case.kill(INIT, job, SIGCONT);
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_target_that_waits_for_a_cpu_gets_longer_to_take_its_signal() {
    for (state, delay, expected) in [
        (State::Asleep, QUIET - 1, "handled"),
        (State::Asleep, QUIET, "pending"),
        (State::Busy, PATIENCE - 1, "handled"),
        (State::Busy, PATIENCE, "pending"),
    ] {
        let found = outcome(SIGHUP, |case, job| {
            case.task(job).seen.state = state;
            queue_for_handler(case, job);
            case.wait(delay);
            case.deliver(job, SIGHUP);
        });
        assert_eq!(found, expected, "{state:?} {delay}");
    }
}
