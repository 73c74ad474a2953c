//! What is matched, grouped, counted and ranked first, for facts from the pretend kernel.

use std::collections::BTreeMap;

use libc::{SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM};

use super::{
    Match, Matched, Matches, Outline, Query, jobs,
    log::{Counts, Selection, Timeline},
    nearest,
};
use crate::{
    analysis::{
        Subject,
        cases::{Case, USER},
    },
    commands::sources::{Sink, reading::Reading},
    history::Period,
    report::words::{self, Extent},
    signal::Signal,
    trace::{Fact, Header, Moment, Pid, SECOND, Time},
};

pub fn query(subject: Option<&str>) -> Query {
    let subject = subject.map(|text| text.parse().unwrap());
    Query { subject, period: Period::ALWAYS, uid: None, cgroups: Vec::new(), folds: true }
}

fn replay(header: &Header, facts: &[Fact], subject: Option<Subject>, sink: Sink) {
    let mut reading = Reading::new(header, subject, Some(0));
    for fact in facts {
        reading.feed(fact.clone(), sink).unwrap();
    }
    reading.finish(sink).unwrap();
}

pub fn from_recording(header: &Header, facts: &[Fact], query: &Query) -> Matched {
    let mut matches = Matches::new(query, "", Default::default());
    replay(header, facts, query.subject.clone(), &mut |label, line| {
        matches.offer(label, line);
        Ok(())
    });
    matches.finish()
}

fn ask(case: &Case, query: &Query) -> Matched {
    from_recording(&case.header, &case.facts, query)
}

fn causes(found: &Matched) -> BTreeMap<String, u64> {
    found.dead.iter().map(|found| (found.answer.cause(), found.answer.label.repeats())).collect()
}

/// One hangup of `train`, and then 60 kills of it, a second apart. Returns the time of the hangup too.
fn hangup_and_kills() -> (Case, Time) {
    let mut case = Case::new();
    let first = case.login("bash");
    let job = case.background(first, "train");
    case.close(first);
    case.kill(first, job, SIGHUP);
    let hangup = case.now;
    let second = case.login("bash");
    for round in 0..60 {
        case.now += SECOND;
        let job = case.background(second, &format!("train {round}"));
        case.kill(second, job, SIGTERM);
    }
    (case, hangup)
}

#[test]
fn alike_deaths_are_one_answer_and_hide_no_other() {
    let (case, _) = hangup_and_kills();
    for subject in [Some("train"), None] {
        assert_eq!(causes(&ask(&case, &query(subject))), [("hangup".into(), 1), ("kill".into(), 60)].into());
    }
    assert_eq!(ask(&case, &Query { folds: false, ..query(Some("train")) }).dead.len(), 61);
}

#[test]
fn a_question_is_narrowed_by_time_and_by_user() {
    let (case, hangup) = hangup_and_kills();
    let within = |from, until| Query { period: Period { from: Moment(from), until: Moment(until) }, ..query(None) };
    assert_eq!(causes(&ask(&case, &within(0, hangup))), [("hangup".into(), 1)].into());
    assert_eq!(causes(&ask(&case, &within(hangup + 1, u64::MAX))), [("kill".into(), 60)].into());
    assert_eq!(causes(&ask(&case, &Query { uid: Some(7), ..query(None) })), [].into());
}

#[test]
fn what_is_beyond_the_limit_is_counted_and_is_never_the_loss() {
    let (mut case, _) = hangup_and_kills();
    let shell = case.login("bash");
    for round in 0..2500 {
        let job = case.background(shell, &format!("job-{round}"));
        case.kill(shell, job, SIGKILL);
    }
    let found = ask(&case, &query(None));
    assert!(found.dead.iter().any(|found| found.answer.cause() == "hangup"));
    assert_eq!(found.dead.iter().map(|found| found.answer.label.repeats()).sum::<u64>() + found.omitted, 2561);
    assert!(found.omitted > 0);
}

fn pids(matches: Vec<Match>) -> Vec<Vec<Pid>> {
    let jobs = jobs::latest_first(matches, None);
    jobs.iter().map(|job| job.members.iter().map(|member| member.answer.label.pid).collect()).collect()
}

#[test]
fn a_parent_and_its_worker_are_one_job_and_so_is_a_pipeline_but_two_runs_are_not() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let parent = case.background(shell, "python3 fit.py");
    let worker = case.fork(parent);
    case.kill(shell, worker, SIGKILL);
    case.kill(shell, parent, SIGTERM);

    let writer = case.background(shell, "python3 produce.py");
    let reader = case.background(shell, "python3 consume.py");
    case.process(reader).pgid = writer;
    case.kill(shell, reader, SIGKILL);
    case.now += 1;
    case.kill(shell, writer, SIGTERM);

    let script = case.background(shell, "sh nightly.sh");
    let runs = [SIGTERM, SIGKILL].map(|signal| {
        case.now += 60 * SECOND;
        let run = case.child(script, "python3 step.py");
        case.kill(shell, run, signal);
        run
    });
    let told = pids(ask(&case, &query(Some("python3"))).dead);
    assert_eq!(told, [vec![runs[1]], vec![runs[0]], vec![reader, writer], vec![parent, worker]]);
}

#[test]
fn two_processes_that_had_one_pid_are_two_jobs_however_close_their_deaths() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "train");
    case.kill(shell, job, SIGKILL);
    let first = ask(&case, &query(Some("train"))).dead.remove(0);
    let mut second = first.clone();
    second.answer.label.start += 1;
    assert_eq!(pids(vec![first.clone(), second.clone()]), [[job], [job]]);

    second.answer.label.pid += 1;
    assert_eq!(pids(vec![first, second]), [[job, job + 1]]);
}

#[test]
fn a_mistyped_name_gets_the_near_ones_and_no_others() {
    let names = ["train.py", "Trainer", "tar", "rsync", "bash"].map(Into::into);
    for (typed, near) in [("trian", vec!["train.py"]), ("TRAIN", vec!["train.py", "Trainer"]), ("backup", vec![])] {
        assert_eq!(nearest(&Subject::Name(typed.into()), names.iter()), near);
    }
}

/// Without pids.
fn headline(found: &Match) -> String {
    words::answer(found, Extent::Short).summary.split(['[', ']']).step_by(2).collect()
}

#[test]
fn a_headline_tells_of_a_signal_before_the_end_if_that_is_recent() {
    type End = fn(&mut Case, Pid, Pid);
    let exit: End = |case, _, job| _ = case.exit(job, 3);
    let kill: End = |case, monit, job| case.kill(monit, job, SIGKILL);
    for (signal, pause, end, expected) in [
        (SIGTERM, 3, kill, "job was killed by monit; 3.0 s before, it handled SIGTERM from monit."),
        (SIGINT, 1, exit, "job exited with status 3, 1.0 s after it handled SIGINT from monit."),
        (SIGTERM, 1, exit, "job exited with status 3 after it handled SIGTERM from monit."),
        (SIGINT, 9000, exit, "job exited with status 3."),
        (SIGHUP, 9000, kill, "job was killed by monit."),
    ] {
        let mut case = Case::new();
        let [job, monit] = ["job", "monit"].map(|command| case.daemon(command));
        case.handle(job, signal);
        case.kill(monit, job, signal);
        case.wait(pause * SECOND);
        end(&mut case, monit, job);
        let found = ask(&case, &query(Some("job"))).dead.remove(0);
        assert_eq!(headline(&found), expected);
        assert_eq!(found.life.events.len(), 1);
    }
}

#[test]
fn a_parent_that_ends_many_children_is_one_line_after_the_kill_and_one_that_ends_few_is_not() {
    for (children, expected) in [(1100, vec![(false, 1), (true, 1100)]), (3, vec![(false, 1); 4])] {
        let mut case = Case::new();
        let [job, monit, runner] = ["job", "monit", "runner"].map(|command| case.daemon(command));
        case.kill(monit, job, SIGKILL);
        for number in 0..children {
            case.now += 3 * SECOND;
            let test = case.child(runner, &format!("test-{number}"));
            case.kill(runner, test, SIGKILL);
        }
        let found = ask(&case, &query(None));
        let jobs = jobs::heaviest_first(found.dead, None);
        assert_eq!(Vec::from_iter(jobs.iter().map(|job| (job.lead().is_crowd, job.size()))), expected);
        assert_eq!(found.omitted, 0);
    }
}

#[test]
fn a_daemon_is_one_job_that_the_death_leads_which_set_the_rest_off() {
    let mut case = Case::new();
    let [server, monit] = ["server", "monit"].map(|command| case.daemon(command));
    let workers = [(); 3].map(|()| case.fork(server));
    for worker in workers {
        case.process(worker).pgid = worker;
    }
    case.kill(monit, workers[2], SIGKILL);
    case.kill(server, workers[0], SIGQUIT);
    case.kill(server, workers[1], SIGQUIT);
    for subject in [Some("server"), None] {
        assert_eq!(pids(ask(&case, &query(subject)).dead), [[workers[2], workers[1]]]);
    }
}

#[test]
fn the_askers_own_job_comes_first_and_other_users_get_a_line() {
    let mut case = Case::new();
    let shell = case.login("bash");
    let own = case.background(shell, "train");
    let [other, monit] = ["train", "monit"].map(|command| case.daemon(command));
    case.kill(monit, own, SIGKILL);
    case.now += SECOND;
    case.kill(monit, other, SIGKILL);
    for (asker, in_full) in [(Some(USER), vec![own]), (None, vec![other, own])] {
        let jobs = jobs::latest_first(ask(&case, &query(Some("train"))).dead, asker);
        let outline = Outline::of_subject(&jobs, asker, false);
        assert_eq!(Vec::from_iter(outline.in_full.iter().map(|job| job.lead().answer.label.pid)), in_full);
    }
}

#[test]
fn a_restart_loop_is_in_the_overview_and_a_command_that_answers_no_is_only_counted() {
    for (is_supervised, runs, listed, counted) in [(true, 25, 25, 0), (true, 2, 0, 2), (false, 25, 0, 25)] {
        let mut case = Case::new();
        let parent = if is_supervised { case.daemon("supervisor") } else { case.login("bash") };
        for _ in 0..runs {
            let worker = case.child(parent, "worker");
            case.exit(worker, 1);
        }
        let found = ask(&case, &query(None));
        assert_eq!((causes(&found).into_values().sum::<u64>(), found.quick_failures), (listed, counted));
    }
}

#[test]
fn a_process_is_found_by_the_pid_in_its_container_and_narrowed_by_cgroup() {
    let mut case = Case::new();
    let [web, database, monit] = ["web", "database", "monit"].map(|command| case.daemon(command));
    for (process, cgroup) in [(web, "/system.slice/web.service"), (database, "/system.slice/database.service")] {
        case.process(process).ns_pid = Some(43_000);
        case.move_to_cgroup(process, cgroup);
        case.now += SECOND;
        case.kill(monit, process, SIGKILL);
    }
    assert_eq!(pids(ask(&case, &query(Some("43000"))).dead), [[database], [web]]);
    assert_eq!(pids(ask(&case, &Query { cgroups: vec!["web.service".into()], ..query(Some("43000")) }).dead), [[web]]);
    assert!(ask(&case, &query(Some("43001"))).dead.is_empty());
}

#[test]
fn the_log_is_in_time_order_and_its_counts_are_ranked() {
    let mut case = Case::new();
    let [server, deploy, monit] = ["server", "deploy", "monit"].map(|command| case.daemon(command));
    case.handle(server, SIGHUP);
    case.handle(server, SIGINT);
    for (sender, signal) in [(monit, SIGINT), (deploy, SIGHUP), (monit, SIGHUP), (deploy, SIGHUP)] {
        case.wait(100 * SECOND);
        case.kill(sender, server, signal);
    }
    let query = query(Some("server"));
    let selection = Selection { query: &query, signals: &[Signal::HUP] };
    let (mut timeline, mut counts) = (Timeline::default(), Counts::default());
    replay(&case.header, &case.facts, None, &mut |label, line| {
        if selection.admits(&label, line) {
            timeline.add(label.clone(), line);
            counts.add(label, line);
        }
        Ok(())
    });
    timeline.end();
    let sender = |event: &crate::history::Answer| event.account().unwrap().actor.as_ref().unwrap().pid;
    let senders = std::iter::from_fn(|| timeline.next_ready()).map(|event| sender(&event));
    assert_eq!(Vec::from_iter(senders), [deploy, monit, deploy]);
    let (groups, has_more) = counts.take();
    assert_eq!(
        Vec::from_iter(groups.iter().map(|group| (sender(group), group.label.repeats()))),
        [(deploy, 2), (monit, 1)]
    );
    assert!(!has_more);
}

#[test]
fn more_kinds_than_memory_holds_are_all_counted_in_further_readings() {
    let (case, _) = hangup_and_kills();
    let answer = ask(&case, &query(None)).dead.remove(0).answer;
    let line = answer.line();
    let (mut counts, mut told) = (Counts::default(), Vec::new());
    loop {
        for uid in (0..10_050).chain([10_049]) {
            let label = crate::analysis::account::Label { uid, earlier: 0, ..answer.label.clone() };
            counts.add(label, &|| line.clone());
        }
        let (groups, has_more) = counts.take();
        told.extend(groups.iter().map(|group| (group.label.uid, group.label.repeats())));
        if !has_more {
            break;
        }
    }
    assert_eq!((told.len(), told[0]), (10_050, (10_049, 2)));
}
