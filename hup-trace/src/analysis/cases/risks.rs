//! What may yet kill a process that has outlived a close.

use libc::{SIGHUP, SIGSTOP, SIGTERM, SIGUSR1};

use super::{Case, INIT};
use crate::{
    analysis::{
        Clue, Record,
        windows::{LOGIND_DELAY, QUIET, TIDY_UP},
    },
    report::words::clue,
    signal::Signal,
    trace::{Fact, Logind, Pid, SECOND},
};

const LOGIN_SCOPE: &str = "/user.slice/user-1000.slice/session-3.scope";

impl Case {
    /// The kinds of its risks, or `safe`.
    fn risks(&self, pid: Pid) -> String {
        let kinds = Vec::from_iter(self.survivor(pid).risks.iter().map(|risk| risk.kind.to_string()));
        if kinds.is_empty() { "safe".into() } else { kinds.join(" ") }
    }
}

/// The risks of a job that has nothing open, after `steps` and the close that follows them.
fn risks(steps: impl FnOnce(&mut Case, Pid)) -> String {
    let mut case = Case::new();
    let shell = case.login("dash");
    let job = case.quiet_job(shell);
    steps(&mut case, job);
    case.close(shell);
    case.risks(job)
}

#[test]
fn a_process_with_no_terminal_is_at_risk_from_where_its_output_goes() {
    for (reader, expected) in
        [("sshd", Some(Clue::WritesToSsh)), ("bash", Some(Clue::ReaderHasTerminal)), ("logger", None)]
    {
        let mut case = Case::new();
        let job = case.daemon("job");
        let reader = if reader == "bash" { case.login(reader) } else { case.daemon(reader) };
        case.pipe(job, reader);
        assert_eq!(case.forecast(job, job).risks.first().map(|risk| risk.detail), expected);
    }

    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.setsid(job);
    assert_eq!(case.forecast(job, job).risks[0].detail, Clue::WritesToOthersTerminal);
}

#[test]
fn the_dead_terminal_is_a_risk_to_whoever_has_it_open() {
    let mut case = Case::new();
    let shell = case.login("dash");
    let quiet = case.quiet_job(shell);
    let talkative = case.background(shell, "job");
    let reader = case.background(shell, "job");
    case.redirect(reader, &[1, 2]);
    case.close(shell);
    assert_eq!(case.risks(quiet), "safe");
    assert_eq!(case.risks(talkative), "dead-terminal");
    assert!(clue(case.survivor(reader).risks[0].detail).starts_with("its input"));
}

#[test]
fn after_a_logout_the_terminal_is_a_risk_though_it_is_not_yet_dead() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.exit(shell, 0);
    assert_eq!(case.risks(job), "dead-terminal");
}

#[test]
fn a_waiting_sighup_is_a_risk_unless_it_is_ignored() {
    let waiting = |case: &mut Case, job| {
        case.block(job, SIGHUP);
        case.task(job).seen.pending = Signal::HUP.bit();
    };
    assert_eq!(risks(waiting), "hangup");
    assert_eq!(risks(|case, job| case.block(job, SIGHUP)), "safe");
    let ignored = risks(|case, job| {
        waiting(case, job);
        case.ignore(job, SIGHUP);
    });
    assert_eq!(ignored, "safe");
}

#[test]
fn a_handler_is_taken_to_be_at_work_for_a_while() {
    for (signal, delay, expected) in [
        (SIGHUP, TIDY_UP, "hangup"),
        (SIGHUP, TIDY_UP + 1, "safe"),
        (SIGTERM, TIDY_UP, "kill"),
        (SIGUSR1, TIDY_UP, "safe"),
    ] {
        let found = risks(|case, job| {
            case.handle(job, signal);
            case.kill(INIT, job, signal);
            case.wait(delay);
        });
        assert_eq!(found, expected, "{signal} {delay}");
    }
}

#[test]
fn a_handler_that_still_masks_sighup_is_at_work_however_long_it_takes() {
    for (signal, expected) in [(SIGHUP, "hangup"), (SIGTERM, "safe")] {
        let found = risks(|case, job| {
            case.handle(job, signal);
            case.kill(INIT, job, signal);
            case.block(job, SIGHUP);
            case.wait(2 * TIDY_UP);
        });
        assert_eq!(found, expected);
    }
    let always_masked = risks(|case, job| {
        case.block(job, SIGHUP);
        case.kill(INIT, job, SIGHUP);
        case.task(job).seen.pending = 0;
        case.wait(2 * TIDY_UP);
    });
    assert_eq!(always_masked, "safe");
}

#[test]
fn a_leader_that_outlives_the_hangup_only_puts_off_that_of_the_foreground() {
    let mut case = Case::new();
    let leader = case.login("leader");
    case.redirect(leader, &[0, 1, 2]);
    let front = case.child(leader, "front");
    let back = case.quiet_job(leader);
    case.ignore(leader, SIGHUP);
    case.close(leader);
    assert_eq!(case.risks(front), "hangup");
    assert_eq!(case.risks(back), "safe");
}

#[test]
fn a_parent_that_outlives_the_close_is_no_risk_to_its_stopped_child() {
    let mut case = Case::new();
    let shell = case.login("dash");
    let parent = case.quiet_job(shell);
    let child = case.quiet_job(parent);
    case.kill(INIT, child, SIGSTOP);
    case.close(shell);
    assert_eq!(case.risks(child), "safe");
}

#[test]
fn a_pipe_is_a_risk_once_the_close_has_killed_all_at_its_other_end() {
    for (dies_of, expected) in [(SIGHUP, "broken-pipe"), (SIGUSR1, "safe")] {
        let mut case = Case::new();
        let shell = case.login("bash");
        let [first, middle, last] = [(); 3].map(|()| case.quiet_job(shell));
        case.pipe(first, middle);
        case.pipe(middle, last);
        case.wait(SECOND);
        if dies_of == SIGUSR1 {
            case.kill(INIT, middle, SIGUSR1);
        }
        case.close(shell);
        if dies_of == SIGHUP {
            case.kill(shell, middle, SIGHUP);
        }
        case.die(shell, SIGHUP);
        assert_eq!(case.risks(first), expected);
        assert_eq!(case.risks(last), expected);
    }
}

#[test]
fn a_pipe_that_has_a_survivor_at_each_end_is_no_risk() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let [writer, reader] = [(); 2].map(|()| case.quiet_job(shell));
    case.pipe(writer, reader);
    let others = [writer, reader].map(|pid| case.fork(pid));
    case.close(shell);
    for other in others {
        case.kill(shell, other, SIGHUP);
    }
    case.die(shell, SIGHUP);
    assert_eq!(case.risks(writer), "safe");
    assert_eq!(case.risks(reader), "safe");
}

#[test]
fn what_was_not_seen_is_a_risk() {
    assert_eq!(risks(|case, job| case.task(job).seen.files_unread = true), "unknown");
    assert_eq!(risks(|case, job| case.task(job).seen.socket_unread = true), "unknown");
    assert_eq!(risks(|case, _| case.lose_events()), "unknown");
    assert_eq!(risks(|case, _| case.header.format = 1), "unknown");
}

#[test]
fn logind_is_a_risk_to_a_login_whose_processes_it_is_set_to_kill() {
    for (kill_user_processes, cgroup, expected) in [
        (true, LOGIN_SCOPE, "session-cleanup"),
        (false, LOGIN_SCOPE, "safe"),
        (true, "/system.slice/a.service", "safe"),
    ] {
        let found = risks(|case, job| {
            case.facts.push(Fact::Logind(Logind { kill_user_processes, ..Logind::default() }));
            case.move_to_cgroup(job, cgroup);
        });
        assert_eq!(found, expected, "{kill_user_processes} {cgroup}");
    }
}

#[test]
fn survivors_are_looked_for_later_where_logind_may_yet_kill_them() {
    for (kill_user_processes, window) in [(false, QUIET), (true, LOGIND_DELAY)] {
        for (delay, survivors) in [(window - 1, 0), (window, 1)] {
            let mut case = Case::new();
            case.facts.push(Fact::Logind(Logind { kill_user_processes, ..Logind::default() }));
            let shell = case.login("dash");
            case.move_to_cgroup(shell, LOGIN_SCOPE);
            let job = case.quiet_job(shell);
            case.wait(SECOND);
            case.close(shell);
            case.wait(delay);
            case.kill(INIT, job, SIGTERM);
            assert_eq!(case.records().iter().filter_map(Record::as_survivor).count(), survivors, "{delay}");
        }
    }
}
