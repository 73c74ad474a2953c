//! Which signals have a record in a trace that follows all from outside, and which of those a report shows.

use libc::*;

use super::{Case, WORKER};
use crate::{
    analysis::{Analysis, Basis, Lean, Outcome, Record, SignalRecord},
    signal::Signal,
    testing::analyse,
    trace::{AlikeSignals, Fact, Generate, Pid, Repeats, SECOND},
};

/// What the target does about the signal before it comes.
type Prepare = fn(&mut Case, Pid, i32);

fn with_history() -> Case {
    let mut case = Case::new();
    case.header.signals = vec![Signal::HUP];
    case.header.follows_outside = true;
    case
}

/// Those that a history is given, whether or not a report shows them.
fn kept(case: &Case) -> Vec<SignalRecord> {
    let mut analysis = case.analysis();
    analysis.finish();
    let waiting = analysis.narrator.waiting_records();
    waiting.filter_map(|record| record.as_signal().cloned()).collect()
}

fn shown(case: &Case) -> usize {
    case.records().iter().filter_map(Record::as_signal).count()
}

/// The last of 1,000 alike signals since a second ago, as the probe's tally gives it.
fn tallied(case: &Case, sender: Pid, target: Pid, number: i32) -> Generate {
    let earlier = Some(AlikeSignals { count: 999, since: case.now - SECOND, from_siblings: false });
    Generate { earlier, tallied: true, ..case.by_kill(sender, target, number) }
}

#[test]
fn a_signal_from_outside_is_shown_whatever_becomes_of_it() {
    let table: [(i32, Prepare, &str); 6] = [
        (SIGUSR1, Case::handle, "handled"),
        (SIGTERM, Case::ignore, "ignored"),
        (SIGRTMIN() + 3, Case::block, "pending"),
        (SIGWINCH, Case::restore_default, "ignored"),
        (SIGUSR2, Case::restore_default, "killed"),
        (SIGTERM, |case, job, _| case.process(job).ns_pid = Some(1), "discarded"),
    ];
    for (number, prepare, outcome) in table {
        let mut case = with_history();
        let [script, job] = ["sh deploy.sh", "job"].map(|command| case.daemon(command));
        let kill = case.child(script, "kill 7");
        prepare(&mut case, job, number);
        case.kill(kill, job, number);
        let record = case.signal_record(job, number);
        assert_eq!((record.outcome.value.to_string().as_str(), record.basis()), (outcome, Basis::Observed));
        assert_eq!((record.behind.unwrap().process.pid, record.count), (script, 1));

        case.header.follows_outside = false;
        assert_eq!(kept(&case), []);
    }
}

#[test]
fn a_timer_a_signal_to_itself_and_sigchld_are_no_news() {
    let mut case = with_history();
    let [sender, job] = ["sender", "job"].map(|command| case.daemon(command));
    for number in [SIGALRM, SIGUSR1, SIGCHLD] {
        case.handle(job, number);
    }
    case.send(case.by_kernel(WORKER, job, SIGALRM));
    case.kill(job, job, SIGUSR1);
    case.kill(sender, job, SIGCHLD);
    assert_eq!(kept(&case), []);
    case.kill(sender, job, SIGALRM);
    assert_eq!(shown(&case), 1);
}

#[test]
fn only_forks_of_one_run_are_one_job_whose_signals_are_left_to_the_history() {
    for (is_fork, expected) in [(true, 0), (false, 2)] {
        let mut case = with_history();
        let server = case.daemon("postgres");
        case.handle(server, SIGUSR1);
        let [one, other] = [(); 2].map(|()| if is_fork { case.fork(server) } else { case.child(server, "postgres") });
        case.handle(other, SIGUSR1);
        case.kill(one, other, SIGUSR1);
        case.kill(one, server, SIGUSR1);
        assert_eq!(shown(&case), expected);
        assert_eq!(Vec::from_iter(kept(&case).iter().map(|record| record.within_job)), [is_fork; 2]);
    }
}

#[test]
fn a_daemon_that_forked_before_the_trace_is_one_job_with_its_workers_and_not_with_another() {
    let mut case = with_history();
    let [master, other] = [(); 2].map(|()| case.daemon("nginx"));
    let worker = case.fork(master);
    for daemon in [master, other] {
        case.task(daemon).seen.is_fork = true;
    }
    case.facts.clear();
    case.census();
    let model = case.analysis().model;
    assert_eq!([worker, other].map(|pid| model.are_one_job(master, pid)), [true, false]);
}

#[test]
fn a_count_is_one_record_for_the_history_and_its_outcome_is_inferred() {
    let table: [(i32, Prepare, Outcome); 3] = [
        (SIGUSR1, Case::handle, Outcome::Handled),
        (SIGUSR1, Case::block, Outcome::Handled),
        // These may be piling up.
        (SIGRTMIN(), Case::block, Outcome::Unknown),
    ];
    for (number, prepare, outcome) in table {
        let mut case = with_history();
        let [sender, job] = ["sender", "job"].map(|command| case.daemon(command));
        prepare(&mut case, job, number);
        case.generate(tallied(&case, sender, job, number));
        let [record] = &kept(&case)[..] else { panic!("not one record") };
        assert_eq!((record.count, record.first, record.time), (1000, case.now - SECOND, case.now));
        assert_eq!(record.outcome.value, outcome);
        assert_eq!(record.basis() == Basis::Inferred, outcome == Outcome::Handled);
        assert_eq!(shown(&case), 0);
    }
}

#[test]
fn a_count_that_comes_late_does_not_undo_an_exec() {
    let mut case = with_history();
    let [sender, job] = ["sender", "job"].map(|command| case.daemon(command));
    case.handle(job, SIGUSR1);
    let late = tallied(&case, sender, job, SIGUSR1);
    case.now += SECOND;
    case.exec(sender, "next step");
    case.generate(late);
    assert_eq!(case.analysis().model.processes.get(sender).unwrap().who.command(), Some("next step"));
}

#[test]
fn chatter_hides_no_signal_from_outside_and_takes_no_room_in_a_lean_recording() {
    let mut case = with_history();
    let [script, server] = ["sh rotate.sh", "server"].map(|command| case.daemon(command));
    case.handle(server, SIGUSR1);
    let [one, other] = [(); 2].map(|()| case.fork(server));
    case.kill(one, other, SIGUSR1);
    case.kill(script, server, SIGUSR1);
    for _ in 0..100 {
        case.kill(one, other, SIGUSR1);
        case.generate(tallied(&case, one, server, SIGUSR1));
        case.task(server).seen.pending = 0;
    }
    case.facts.push(Fact::Repeats(Repeats {
        time: case.now,
        since: 0,
        count: 100_000,
        signal: Signal::new(SIGUSR1).unwrap(),
        sender_comm: "server".into(),
        sender_pid: one,
        target_pid: server,
        target_comm: "server".into(),
    }));

    let (mut lean, mut analysis, mut facts) = (Lean::default(), Analysis::new(&case.header), Vec::new());
    case.facts.iter().for_each(|fact| lean.feed(&mut analysis, fact.clone(), |fact| facts.push(fact.clone())));
    assert_eq!(facts.iter().filter(|fact| matches!(fact, Fact::Generate(_) | Fact::Repeats(_))).count(), 1);
    assert_eq!(analyse(&case.header, facts), analyse(&case.header, case.facts.clone()));

    let activity = analysis.model.processes.get(server).unwrap().activity();
    for signal in [&activity.taken[0].link, activity.last_from_outside.as_ref().unwrap()] {
        assert_eq!(signal.instigator.as_ref().unwrap().process.pid, script);
    }
}

#[test]
fn a_process_in_a_pid_namespace_has_its_inner_pid_from_the_probe_and_from_proc() {
    let mut case = with_history();
    let [outer, init] = ["job", "init"].map(|command| case.daemon(command));
    case.process(init).ns_pid = Some(1);
    case.census();
    let inner = case.fork(init);
    case.process(inner).ns_pid = Some(43);
    case.exec(inner, "job");
    let analysis = case.analysis();
    let inner_pid = |pid| analysis.model.processes.get(pid).unwrap().who.ns_pid;
    assert_eq!([outer, init, inner].map(inner_pid), [None, Some(1), Some(43)]);
}
