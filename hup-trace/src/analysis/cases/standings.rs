//! Why a process is still running, from /proc alone.

use libc::SIGHUP;

use super::{Case, SIGWAIT};
use crate::{
    analysis::{
        Model, Reason,
        prospects::standing::{self, Standing, Standing::Outlived},
    },
    signal::Signal,
    trace::{Io, OpenTerminal, Pid},
};

impl Case {
    /// The model of one who has only read /proc.
    fn proc_alone(&self) -> Model {
        let mut now = Self { facts: Vec::new(), ..self.clone() };
        now.census();
        now.analysis().model
    }

    fn standing(&self, pid: Pid) -> Standing {
        let model = self.proc_alone();
        standing::judge(&model, model.processes.get(pid).unwrap()).value
    }

    fn abandons_terminal(&self, pid: Pid) -> bool {
        let model = self.proc_alone();
        standing::abandoned_terminal(&model, model.processes.get(pid).unwrap()).is_some()
    }

    /// The leader exits while the master stays open.
    fn log_out(&mut self, leader: Pid) {
        self.exit(leader, 0);
        self.members_of(leader).for_each(super::processes::take_terminal_from);
    }
}

/// The standing of a background job whose terminal has closed and whose shell has gone.
fn after_close(prepare: impl FnOnce(&mut Case, Pid)) -> Standing {
    let mut case = Case::new();
    let shell = case.login("dash");
    let job = case.background(shell, "job");
    prepare(&mut case, job);
    case.close(shell);
    case.standing(job)
}

#[test]
fn a_process_with_a_terminal_or_without_has_outlived_nothing() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let daemon = case.daemon("daemon");
    let worker = case.background(daemon, "worker");
    case.ignore(worker, SIGHUP);
    assert_eq!(case.standing(shell), Standing::TerminalAlive);
    let emulator = case.process(shell).ppid;
    assert_eq!(case.standing(emulator), Standing::NoTerminal);
    let left_the_session = case.background(shell, "job");
    case.setsid(left_the_session);
    assert_eq!(case.standing(left_the_session), Standing::NoTerminal);
    assert_eq!(case.standing(daemon), Standing::NoTerminal);
    assert_eq!(case.standing(worker), Standing::NoTerminal);
}

#[test]
fn a_daemon_that_forked_twice_is_no_job_even_if_it_ignores_sighup() {
    let mut case = Case::new();
    let first = case.daemon("daemon");
    let second = case.child(first, "daemon");
    case.ignore(second, SIGHUP);
    case.exit(first, 0);
    assert_eq!(case.standing(second), Standing::NoTerminal);
    // Its session began outside the pid namespace.
    case.process(second).sid = 0;
    assert_eq!(case.standing(second), Standing::NoTerminal);
}

#[test]
fn a_job_was_passed_over_only_if_sighup_would_have_killed_it() {
    assert_eq!(after_close(|_, _| {}), Outlived(Reason::Background));
    assert_eq!(after_close(|case, job| case.ignore(job, SIGHUP)), Outlived(Reason::Ignored));
    assert_eq!(after_close(|case, job| case.handle(job, SIGHUP)), Outlived(Reason::Unknown));
    assert_eq!(after_close(|case, job| case.block(job, SIGHUP)), Outlived(Reason::Unknown));
    assert_eq!(after_close(|case, job| case.in_call(job, SIGWAIT, [0; 3])), Outlived(Reason::Unknown));
    assert_eq!(after_close(|case, job| case.process(job).pgid = case.process(job).sid), Outlived(Reason::Unknown));
}

#[test]
fn a_waiting_sighup_is_the_reason_unless_it_is_ignored_too() {
    let hold = |case: &mut Case, job| {
        case.block(job, SIGHUP);
        case.task(job).seen.pending = Signal::HUP.bit();
    };
    assert_eq!(after_close(hold), Outlived(Reason::Blocked));
    let ignored_too = after_close(|case, job| {
        hold(case, job);
        case.ignore(job, SIGHUP);
    });
    assert_eq!(ignored_too, Outlived(Reason::Ignored));
}

#[test]
fn with_no_terminal_open_only_nohup_shows_that_it_was_a_job() {
    assert_eq!(after_close(|case, job| case.redirect(job, &[0, 1, 2])), Standing::NoTerminal);
    let under_nohup = after_close(|case, job| {
        case.redirect(job, &[0, 1, 2]);
        case.ignore(job, SIGHUP);
    });
    assert_eq!(under_nohup, Outlived(Reason::Ignored));
}

#[test]
fn a_leader_that_handled_the_hangup_shields_its_own_group() {
    let mut case = Case::new();
    let leader = case.login("leader");
    let same_group = case.child(leader, "same");
    let other_group = case.background(leader, "other");
    case.redirect(same_group, &[0, 1, 2]);
    case.handle(leader, SIGHUP);
    case.handle(other_group, SIGHUP);
    case.close(leader);
    assert_eq!(case.standing(leader), Outlived(Reason::Handled));
    assert_eq!(case.standing(same_group), Outlived(Reason::LeaderAlive));
    assert_eq!(case.standing(other_group), Outlived(Reason::Unknown));

    case.restore_default(leader, SIGHUP);
    case.block(leader, SIGHUP);
    assert_eq!(case.standing(leader), Outlived(Reason::Unknown));
}

#[test]
fn a_leader_that_sighup_would_kill_did_not_control_the_dead_terminal() {
    assert_eq!(after_close(|case, job| case.setsid(job)), Outlived(Reason::OtherSession));
}

#[test]
fn nor_did_one_whose_parent_has_the_same_terminal_open() {
    for (parents_terminal, parents_devpts, expected) in
        [(None, None, Reason::OtherSession), (Some("pts/9"), None, Reason::Handled), (None, Some(9), Reason::Handled)]
    {
        let mut case = Case::new();
        let shell = case.login("dash");
        let parent = case.background(shell, "parent");
        let job = case.child(parent, "job");
        case.setsid(job);
        case.handle(job, SIGHUP);
        case.close(shell);
        let open = &mut case.task(parent).seen.terminals[0];
        open.name = parents_terminal.map_or(open.name.clone(), Into::into);
        open.devpts = parents_devpts.unwrap_or(open.devpts);
        assert_eq!(case.standing(job), Outlived(expected));
    }
}

#[test]
fn a_job_that_keeps_a_pty_open_after_a_logout_has_outlived_its_session() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "job");
    case.login("bash");
    assert!(!case.abandons_terminal(job));
    case.log_out(shell);
    assert_eq!(case.standing(job), Outlived(Reason::Background));
}

#[test]
fn only_a_living_pty_on_a_standard_stream_counts_as_abandoned() {
    let abandons = |alter: fn(&mut OpenTerminal)| {
        let mut case = Case::new();
        let shell = case.login("bash");
        let job = case.background(shell, "job");
        case.redirect(job, &[0, 1]);
        alter(&mut case.task(job).seen.terminals[0]);
        case.log_out(shell);
        case.abandons_terminal(job)
    };
    assert!(abandons(|_| {}));
    assert!(!abandons(|open| open.descriptor = 3));
    assert!(!abandons(|open| open.master = true));
    assert!(!abandons(|open| open.deleted = true));
    assert!(!abandons(|open| open.name = "ttyS0".into()));
}

#[test]
fn a_hundred_calls_that_move_no_byte_are_a_spin() {
    let earlier = Io { reads: 7, read_bytes: 70, writes: 9, written_bytes: 90 };
    for (now, spins) in [
        (Io { reads: 107, ..earlier }, true),
        (Io { reads: 106, ..earlier }, false),
        (Io { reads: 107, read_bytes: 71, ..earlier }, false),
        (Io { writes: 109, ..earlier }, true),
        (Io { writes: 108, ..earlier }, false),
        (Io { writes: 109, written_bytes: 91, ..earlier }, false),
    ] {
        let mut case = Case::new();
        let job = case.daemon("job");
        case.task(job).seen.io = Some(now);
        assert_eq!(standing::spins(case.proc_alone().processes.get(job).unwrap(), &earlier), spins, "{now:?}");
    }
}
