//! `why` tells what the live report told, and keeps to its question.

use std::collections::BTreeMap;

use libc::{SIGCONT, SIGHUP, SIGKILL, SIGSTOP, SIGTERM};
use proptest::prelude::*;

use super::{
    jobs,
    matches::{Matched, Matches, Query, nearest},
    reading::Reading,
};
use crate::{
    analysis::{Analysis, Lean, Record, Subject, cases::Case},
    history::{Answer, History, Period, Span, Stored},
    report::words,
    testing::{all_scenes, analyse, config},
    trace::{Fact, Header, Moment, Pid, SECOND, Time},
};

const ALWAYS: Period = Period { from: Moment(0), until: Moment::FOR_EVER };

fn query(subject: Option<&str>) -> Query {
    Query { subject: subject.map(|text| text.parse().unwrap()), period: ALWAYS, uid: None, folds: true }
}

fn from_recording(header: &Header, facts: &[Fact], query: &Query) -> Matched {
    let mut matches = Matches::new(query, "", Default::default());
    let mut reading = Reading::new(header, query.subject.clone(), Some(0));
    for fact in facts {
        reading.feed(fact.clone(), &mut matches);
    }
    reading.finish(&mut matches);
    matches.finish()
}

fn keep_history(header: &Header, facts: &[Fact], folder: &std::path::Path) -> Stored {
    let mut history = History::open(folder, 256 << 20, "host", Span::default()).unwrap();
    let mut analysis = Analysis::new(header);
    analysis.keep_conclusions(None);
    for fact in facts.iter().map(Some).chain([None]) {
        match fact {
            Some(fact) => analysis.feed(fact.clone()),
            None => analysis.finish(),
        }
        while analysis.next_record().is_some() {}
        while let Some(conclusion) = analysis.next_conclusion() {
            history.add(words::answer(&conclusion, Moment(header.start), &header.boot_id));
        }
    }
    history.close(Moment::FOR_EVER);
    Stored::open(folder).unwrap().unwrap()
}

fn from_history(stored: &Stored, query: &Query) -> Matched {
    let mut matches = Matches::new(query, "", Default::default());
    for &uid in stored.users.as_ref().unwrap() {
        stored.read(uid, |label, line| matches.offer(label, || line.to_vec())).unwrap();
    }
    matches.finish()
}

#[track_caller]
fn assert_tells_live_verdicts(header: &Header, facts: &[Fact]) {
    let parent = tempfile::tempdir().unwrap();
    let stored = keep_history(header, facts, &parent.path().join("history"));
    let mut lean = (Lean::default(), Analysis::new(header), Vec::new());
    for fact in facts {
        lean.0.feed(&mut lean.1, fact.clone(), |kept| lean.2.push(kept.clone()));
    }
    for exit in analyse(header, facts.to_vec()).iter().filter_map(Record::as_exit) {
        let query = query(Some(&exit.process.pid.to_string()));
        let live = (exit.death.cause.value.to_string(), exit.death.actor.as_ref().map(|actor| actor.pid));
        let verdict = |found: &Matched| {
            let told = found.dead.iter().find(|answer| answer.label.start == exit.process.start)?;
            Some((told.cause.to_string(), told.actor.as_ref().map(|actor| actor.pid)))
        };
        let (kept, replayed) = (from_history(&stored, &query), from_recording(header, facts, &query));
        assert_eq!(verdict(&kept).as_ref(), Some(&live), "from a history, for {:?}", exit.process);
        assert_eq!(kept.dead, replayed.dead, "from a recording");
        assert_eq!(verdict(&from_recording(header, &lean.2, &query)), Some(live), "from a lean recording");
    }
}

#[test]
fn every_death_in_the_samples_gets_the_live_verdict() {
    for (header, facts) in all_scenes() {
        assert_tells_live_verdicts(header, facts);
    }
}

/// One thing that a user, a shell or a program does. `pick` chooses whom it is done to.
fn act(case: &mut Case, shells: &mut Vec<Pid>, jobs: &mut Vec<Pid>, (kind, pick): (u8, usize)) {
    shells.retain(|&shell| !case.task(shell).has_exited);
    jobs.retain(|&job| !case.task(job).has_exited);
    if shells.is_empty() || kind == 0 {
        return shells.push(case.login(["bash", "zsh", "dash"][pick % 3]));
    }
    let shell = shells[pick % shells.len()];
    if jobs.is_empty() || kind == 1 {
        return jobs.push(case.background(shell, ["train", "timeout 9 train", "python3 a.py"][pick % 3]));
    }
    let job = jobs[pick % jobs.len()];
    let signal = [SIGHUP, SIGTERM, SIGKILL, SIGSTOP, SIGCONT][pick % 5];
    match kind {
        2 => jobs.push(case.child(job, "worker")),
        3 => case.handle(job, [SIGHUP, SIGTERM][pick % 2]),
        4 => _ = case.exit(job, (pick % 2) as u8),
        5 => case.now += [SECOND / 10, 3 * SECOND, 70 * SECOND][pick % 3],
        6 => case.wait(SECOND),
        7 if case.process(shell).has_terminal() => {
            case.close(shell);
            let sid = case.process(shell).sid;
            for &job in jobs.iter() {
                if case.process(job).sid == sid {
                    case.kill(shell, job, SIGHUP);
                }
            }
        }
        8 => case.lose_events(),
        _ => case.kill(shell, job, signal),
    }
}

proptest! {
    #![proptest_config(config(150))]

    #[test]
    fn every_death_on_a_random_machine_gets_the_live_verdict(acts in prop::collection::vec((0..12_u8, 0..60_usize), 5..50)) {
        let mut case = Case::new();
        let (mut shells, mut jobs) = (Vec::new(), Vec::new());
        for one in acts {
            act(&mut case, &mut shells, &mut jobs, one);
        }
        case.wait(SECOND);
        assert_tells_live_verdicts(&case.header, &case.facts);
    }
}

fn ask(case: &Case, query: &Query) -> Matched {
    from_recording(&case.header, &case.facts, query)
}

fn causes(found: &Matched) -> BTreeMap<&str, u64> {
    found.dead.iter().map(|answer| (answer.cause.as_str(), answer.label.repeats())).collect()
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
        assert_eq!(causes(&ask(&case, &query(subject))), [("hangup", 1), ("kill", 60)].into());
    }
    assert_eq!(ask(&case, &Query { folds: false, ..query(Some("train")) }).dead.len(), 61);
}

#[test]
fn a_question_is_narrowed_by_time_and_by_user() {
    let (case, hangup) = hangup_and_kills();
    let within = |from, until| Query { period: Period { from: Moment(from), until: Moment(until) }, ..query(None) };
    assert_eq!(causes(&ask(&case, &within(0, hangup))), [("hangup", 1)].into());
    assert_eq!(causes(&ask(&case, &within(hangup + 1, u64::MAX))), [("kill", 60)].into());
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
    assert!(found.dead.iter().any(|answer| answer.cause == "hangup"));
    assert_eq!(found.dead.iter().map(|answer| answer.label.repeats()).sum::<u64>() + found.omitted, 2561);
    assert!(found.omitted > 0);
}

fn pids(jobs: Vec<Vec<Answer>>) -> Vec<Vec<Pid>> {
    jobs.iter().map(|job| job.iter().map(|answer| answer.label.pid).collect()).collect()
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
    let told = pids(jobs::newest_first(ask(&case, &query(Some("python3"))).dead));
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
    second.label.start += 1;
    assert_eq!(pids(jobs::newest_first(vec![first.clone(), second.clone()])), [[job], [job]]);

    second.label.pid += 1;
    assert_eq!(pids(jobs::newest_first(vec![first, second])), [[job, job + 1]]);
}

#[test]
fn a_mistyped_name_gets_the_near_ones_and_no_others() {
    let names = ["train.py", "Trainer", "tar", "rsync", "bash"].map(Into::into);
    for (typed, near) in [("trian", vec!["train.py"]), ("TRAIN", vec!["train.py", "Trainer"]), ("backup", vec![])] {
        assert_eq!(nearest(&Subject::Name(typed.into()), names.iter()), near);
    }
}
