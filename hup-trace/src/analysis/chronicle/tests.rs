//! Which accounts are kept, how much each weighs, and which holds for a living process.

use libc::{SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGSEGV, SIGSTOP, SIGTERM, SIGTTOU, SIGUSR1};

use crate::{
    analysis::{
        Analysis, Outcome,
        account::{Account, Condition, Note, Topic, Weight},
        cases::{Case, INIT, IOCTL, WORKER},
        living::{Living, Recalled, Sign},
        windows::{QUIET, SHORT_LIVED},
    },
    signal::Signal,
    trace::{AlikeSignals, Fact, Generate, Io, Pid, SECOND, Seen},
};

impl Case {
    /// As a live `watch` would have drawn them by now.
    fn accounts(&self, pid: Pid) -> Vec<Account> {
        let mut analysis = Analysis::new(&self.header);
        analysis.keep_accounts(None);
        for fact in &self.facts {
            analysis.feed(fact.clone());
            while analysis.next_record().is_some() {}
        }
        analysis.conclude_due(self.now);
        let all = std::iter::from_fn(|| analysis.next_account());
        all.filter(|account| account.process.pid == pid).collect()
    }

    fn topics(&self, pid: Pid) -> Vec<Topic> {
        self.accounts(pid).iter().map(Account::topic).collect()
    }

    fn weight(&mut self, pid: Pid) -> Weight {
        self.wait(2 * SECOND);
        self.accounts(pid).last().expect("nothing was concluded").weight()
    }

    fn living(&mut self, pid: Pid, recalled: &[Recalled], earlier: Option<&Io>) -> Living {
        let mut analysis = Analysis::new(&self.header);
        for task in self.tasks.values().filter(|task| !task.has_exited) {
            analysis.feed(Fact::Seen(Box::new(Seen { time: 0, ..task.seen.clone() })));
        }
        analysis.judge_living(self.process(pid), recalled, earlier).unwrap()
    }
}

fn job(command: &str) -> (Case, Pid, Pid) {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, command);
    (case, shell, job)
}

fn recalled(topic: Topic, signal: i32) -> Recalled {
    Recalled { topic, weight: Weight::Killed, signal: Signal::new(signal), is_decided: true }
}

#[test]
fn a_signal_is_one_event_even_if_it_is_judged_both_as_it_is_sent_and_as_it_is_taken() {
    let signalled = |case: &Case, job| {
        let events = case.accounts(job).into_iter().filter(|it| matches!(it.condition, Condition::Signalled(..)));
        events.map(|event| 1 + event.repeats.map_or(0, |(earlier, _)| earlier)).sum::<u64>()
    };
    for prepare in [Case::handle, Case::block, Case::ignore] {
        let (mut case, shell, job) = job("server");
        case.header.follows_outside = true;
        prepare(&mut case, job, SIGUSR1);
        for _ in 0..2 {
            let earlier = Some(AlikeSignals { count: 9, since: case.now, from_siblings: false });
            case.generate(Generate { earlier, tallied: true, ..case.by_kill(shell, job, SIGUSR1) });
        }
        case.exit(job, 0);
        assert_eq!(signalled(&case, job), 20);
    }

    let (mut case, shell, job) = job("server");
    case.handle(job, SIGCONT);
    case.kill(shell, job, SIGSTOP);
    case.kill(shell, job, SIGCONT);
    assert_eq!(signalled(&case, job), 2);
}

#[test]
fn a_job_in_a_multiplexer_has_not_outlived_the_terminal_that_this_was_started_from() {
    let (mut case, shell, detached) = job("job");
    case.setsid(detached);
    let server = case.background(shell, "tmux");
    case.setsid(server);
    let in_pane = case.on_new_terminal(server, "job");
    case.close(shell);
    case.wait(SECOND);
    assert!(case.topics(detached).contains(&Topic::Survival));
    assert!(!case.topics(in_pane).contains(&Topic::Survival));
}

#[test]
fn an_end_of_its_own_is_kept_after_a_long_life_or_a_signal_and_a_quick_failure_is_marked() {
    let young = SHORT_LIVED - SECOND / 10;
    for (life, is_signalled, status, kept_as_quick) in [
        (young, false, 0, None),
        (young, false, 1, Some(true)),
        (young, true, 0, Some(false)),
        (young, true, 1, Some(false)),
        (SHORT_LIVED, false, 0, Some(false)),
        (SHORT_LIVED, false, 1, Some(false)),
    ] {
        let (mut case, shell, job) = job("train");
        if is_signalled {
            case.ignore(job, SIGTERM);
            case.kill(shell, job, SIGTERM);
        }
        case.wait(life);
        case.exit(job, status);
        let end = case.accounts(job).into_iter().find(|account| account.topic() == Topic::End);
        assert_eq!(end.map(|end| end.is_quick_failure()), kept_as_quick, "{life} {is_signalled} {status}");
    }
}

#[test]
fn a_failed_child_is_an_event_of_a_parent_that_turns_out_to_be_worth_keeping() {
    for (life, count) in [(SECOND, None), (SHORT_LIVED + SECOND, Some(3))] {
        let (mut case, _, manager) = job("manager");
        for status in [1, 0, 1, 1] {
            let worker = case.child(manager, "worker");
            case.exit(worker, status);
        }
        case.wait(life);
        case.exit(manager, 0);
        let event = case.accounts(manager).into_iter().find(|account| account.condition == Condition::ChildEnded);
        assert_eq!(event.and_then(|event| event.repeats).map(|(earlier, _)| earlier + 1), count);
    }
}

#[test]
fn a_process_that_is_already_killed_does_not_live_through_the_end_of_its_parent_or_child() {
    for (signal, count) in [(SIGKILL, 0), (SIGCONT, 2)] {
        let (mut case, shell, parent) = job("manager");
        let middle = case.child(parent, "worker");
        let child = case.child(middle, "helper");
        case.wait(SHORT_LIVED + SECOND);
        case.generate(case.by_kill(shell, middle, signal));
        case.exit(child, 1);
        case.exit(parent, 0);
        case.wait(SECOND);
        let is_an_end = |event: &&Account| matches!(event.condition, Condition::ParentEnded | Condition::ChildEnded);
        assert_eq!(case.accounts(middle).iter().filter(is_an_end).count(), count);
    }
}

#[test]
fn a_request_to_end_that_stopped_at_the_init_is_noted_and_one_that_was_passed_on_is_not() {
    for is_passed_on in [false, true] {
        let mut case = Case::new();
        let [runtime, init] = ["runtime", "sh start.sh"].map(|command| case.daemon(command));
        let server = case.child(init, "node server.js");
        case.process(init).ns_pid = Some(1);
        case.process(server).ns_pid = Some(7);
        case.handle(init, SIGTERM);
        case.ignore(server, SIGTERM);
        case.kill(runtime, init, SIGTERM);
        if is_passed_on {
            case.kill(init, server, SIGTERM);
        }
        case.wait(10 * SECOND);
        case.kill(runtime, init, SIGKILL);
        case.send(case.by_kernel(init, server, SIGKILL));
        case.wait(SECOND);
        assert_eq!(case.death(server), "namespace-exit");
        let end = case.accounts(server).pop().unwrap();
        assert_eq!(end.unheard_request().map(|(_, outcome)| outcome), (!is_passed_on).then_some(Outcome::Handled));
    }
}

#[test]
fn a_process_is_noted_as_running_once_it_has_lived_that_long() {
    let (mut case, _, job) = job("train");
    case.wait(SHORT_LIVED / 2);
    assert_eq!(case.topics(job), []);
    case.wait(SHORT_LIVED);
    assert_eq!(case.topics(job), [Topic::AtWork]);
}

#[test]
fn a_death_weighs_by_what_its_owner_would_want_to_hear_of() {
    type End = fn(&mut Case, Pid, Pid);
    let ends: [(End, Weight); 6] = [
        (|case, _, job| _ = case.exit(job, 0), Weight::Routine),
        (|case, _, job| _ = case.exit(job, 1), Weight::Failed),
        (|case, shell, job| case.kill(shell, job, SIGKILL), Weight::Killed),
        (|case, _, job| case.kill(job, job, SIGSEGV), Weight::Crashed),
        (
            |case, _, job| {
                case.give_terminal_to(job);
                case.send(case.by_kernel(WORKER, job, SIGINT));
            },
            Weight::Routine,
        ),
        (
            |case, shell, job| {
                case.close(shell);
                case.kill(shell, job, SIGHUP);
            },
            Weight::Lost,
        ),
    ];
    for (index, (end, weight)) in ends.into_iter().enumerate() {
        let (mut case, shell, job) = job("train");
        case.wait(SHORT_LIVED);
        end(&mut case, shell, job);
        assert_eq!(case.weight(job), weight, "case {index}");
    }
}

#[test]
fn what_is_meant_to_end_with_its_terminal_is_no_loss() {
    for command in ["ssh elsewhere", "sudo -i", "bash"] {
        let (mut case, shell, job) = job(command);
        case.restore_default(job, SIGHUP);
        case.close(shell);
        case.kill(shell, job, SIGHUP);
        assert_eq!(case.weight(job), Weight::Routine, "{command}");
    }
}

#[test]
fn a_service_that_is_stopped_is_routine_unless_it_has_to_be_forced() {
    for (signal, weight) in [(SIGTERM, Weight::Routine), (SIGKILL, Weight::Killed)] {
        let mut case = Case::new();
        let service = case.daemon("server");
        case.move_to_cgroup(service, "/system.slice/server.service");
        case.kill(INIT, service, signal);
        assert_eq!(case.weight(service), weight);
    }
}

#[test]
fn a_stop_is_kept_only_if_it_lasts() {
    for (pause, is_kept) in [(QUIET / 2, false), (2 * QUIET, true)] {
        let (mut case, shell, job) = job("train");
        case.kill(shell, job, SIGSTOP);
        case.wait(pause);
        case.census();
        case.kill(shell, job, SIGCONT);
        case.wait(SECOND);
        assert_eq!(case.topics(job).contains(&Topic::Stop), is_kept);
    }
}

#[test]
fn a_child_that_took_the_foreground_is_named_and_the_shell_that_holds_it_is_not() {
    for is_taken in [true, false] {
        let (mut case, shell, job) = job("node tool.js");
        let child = case.child(job, "bash -ci env");
        case.process(child).pgid = child;
        case.give_terminal_to(if is_taken { child } else { shell });
        case.exit(child, 0);
        let mut signal = case.by_kernel(job, job, SIGTTOU);
        signal.running_state.syscall = IOCTL;
        case.send(signal);
        case.wait(SECOND);
        let stop = case.accounts(job).pop().unwrap();
        assert_eq!(matches!(&stop.notes[..], [Note::ForegroundTakenBy(it)] if it.pid == child), is_taken);
    }
}

#[test]
fn a_request_to_end_that_was_handled_or_ignored_is_an_event() {
    type Setting = fn(&mut Case, Pid, i32);
    for (setting, exits, topics) in [
        (Case::handle as Setting, false, vec![Topic::Event]),
        (Case::ignore, false, vec![Topic::Event]),
        (Case::handle, true, vec![Topic::Event, Topic::End]),
    ] {
        let (mut case, shell, job) = job("server");
        setting(&mut case, job, SIGTERM);
        case.kill(shell, job, SIGTERM);
        if exits {
            case.exit(job, 0);
        }
        case.wait(SECOND);
        assert_eq!(case.topics(job), topics);
    }
}

#[test]
fn a_child_is_orphaned_once_by_a_kill_of_its_parent_and_not_by_an_exit() {
    for is_killed in [true, false] {
        let (mut case, shell, wrapper) = job("npm start");
        let server = case.child(wrapper, "node server.js");
        if is_killed {
            case.kill(shell, wrapper, SIGTERM);
        } else {
            case.exit(wrapper, 0);
        }
        case.wait(SECOND);
        let other = case.background(shell, "other");
        case.kill(shell, other, SIGTERM);
        case.wait(SECOND);
        assert_eq!(case.topics(server), if is_killed { vec![Topic::Event, Topic::Orphaning] } else { vec![] });
    }
}

#[test]
fn the_latest_stored_account_that_still_holds_is_told_of_a_running_process() {
    let (mut case, _, job) = job("server");
    for (stored, chosen) in [
        (vec![], None),
        (vec![recalled(Topic::Orphaning, SIGTERM), recalled(Topic::Request, SIGTERM)], Some(1)),
        (vec![recalled(Topic::Orphaning, SIGTERM), recalled(Topic::Stop, SIGSTOP)], Some(0)),
        // It has a terminal now.
        (vec![recalled(Topic::Survival, SIGHUP)], None),
    ] {
        let living = case.living(job, &stored, None);
        assert_eq!(living.recalled, chosen);
        assert_eq!(living.needs_attention, chosen.is_some());
    }
}

#[test]
fn a_stored_stop_is_told_only_if_proc_does_not_contradict_it() {
    for (shown, chosen) in [(None, Some(0)), (Some(Signal::STOP), Some(0)), (Signal::new(libc::SIGTSTP), None)] {
        let (mut case, shell, job) = job("train");
        case.kill(shell, job, SIGSTOP);
        case.task(job).seen.stopped_by = shown;
        assert_eq!(case.living(job, &[recalled(Topic::Stop, SIGSTOP)], None).recalled, chosen);
    }
}

#[test]
fn a_helper_without_a_parent_spins_only_if_its_writes_move_nothing() {
    for (written_bytes, spins) in [(0, true), (5000, false)] {
        let (mut case, _, parent) = job("editor");
        let helper = case.child(parent, "helper");
        case.exit(parent, 0);
        case.process(helper).ppid = INIT;
        case.task(helper).seen.io = Some(Io { writes: 5000, written_bytes, ..Io::default() });
        let living = case.living(helper, &[], Some(&Io::default()));
        assert_eq!(matches!(living.signs[..], [.., Sign::ParentGone, Sign::Spins]), spins);
        assert_eq!(living.needs_attention, spins);
    }
}

#[test]
fn a_crowd_that_the_model_cannot_hold_is_a_loss_and_pushes_out_no_job_on_a_terminal() {
    let (mut case, shell, job) = job("train --epochs 9");
    let server = case.daemon("server");
    for _ in 0..30_100 {
        case.fork(server);
    }
    case.close(shell);
    case.kill(shell, job, SIGHUP);
    assert!(case.analysis().losses() > 0);
    assert_eq!(case.exit_record(job).process.command(), Some("train --epochs 9"));
}
