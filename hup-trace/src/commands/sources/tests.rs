//! A history, a recording and a lean recording all tell what the live report told.

use libc::{SIGCONT, SIGHUP, SIGKILL, SIGSTOP, SIGTERM};
use proptest::prelude::*;

use super::Sources;
use crate::{
    analysis::{
        Analysis, Lean, Record,
        account::{Account, Label, Likeness},
        cases::Case,
    },
    history::{Answer, History, Span},
    query::{
        Matched, Matches, Query,
        cases::{from_recording, query},
    },
    report::words::{self, Extent},
    testing::{all_scenes, analyse, config},
    trace::{Fact, Header, Moment, Pid, SECOND},
};

fn keep_history(header: &Header, facts: &[Fact], folder: &std::path::Path) {
    let mut history = History::open(folder, 256 << 20, "host", Span::default()).unwrap();
    let mut analysis = Analysis::new(header);
    analysis.keep_accounts(None);
    for fact in facts.iter().map(Some).chain([None]) {
        match fact {
            Some(fact) => analysis.feed(fact.clone()),
            None => analysis.finish(),
        }
        while analysis.next_record().is_some() {}
        while let Some(account) = analysis.next_account() {
            history.add(Answer::new(account, Moment(header.start), &header.boot_id)).unwrap();
        }
    }
    history.close(Moment::FOR_EVER);
}

fn from_history(folder: &std::path::Path, query: &Query) -> Matched {
    let mut matches = Matches::new(query, "", Default::default());
    Sources::read(&[folder.into()], query, "", &mut |label, line| {
        matches.offer(label, line);
        Ok(())
    })
    .unwrap();
    matches.finish()
}

#[track_caller]
fn assert_tells_live_verdicts(header: &Header, facts: &[Fact]) {
    let parent = tempfile::tempdir().unwrap();
    let stored = parent.path().join("history");
    keep_history(header, facts, &stored);
    let mut lean = (Lean::default(), Analysis::new(header), Vec::new());
    for fact in facts {
        lean.0.feed(&mut lean.1, fact.clone(), |kept| lean.2.push(kept.clone()));
    }
    for exit in analyse(header, facts.to_vec()).iter().filter_map(Record::as_exit) {
        let query = query(Some(&exit.process.pid.to_string()));
        let live = (exit.death.cause.value.to_string(), exit.death.actor.as_ref().map(|actor| actor.pid));
        let verdict = |found: &Matched| {
            let told = found.dead.iter().find(|found| found.answer.label.start == exit.process.start)?;
            let told = words::answer(told, Extent::Whole);
            Some((told.cause.to_string(), told.actor.as_ref().map(|actor| actor.pid)))
        };
        let (kept, replayed) = (from_history(&stored, &query), from_recording(header, facts, &query));
        assert_eq!(verdict(&kept).as_ref(), Some(&live), "from a history, for {:?}", exit.process);
        let answers = |found: Matched| Vec::from_iter(found.dead.into_iter().map(|found| found.answer));
        assert_eq!(answers(kept), answers(replayed), "from a recording");
        assert_eq!(verdict(&from_recording(header, &lean.2, &query)), Some(live), "from a lean recording");
    }
}

#[test]
fn every_death_in_the_samples_gets_the_live_verdict() {
    for (header, facts) in all_scenes() {
        assert_tells_live_verdicts(header, facts);
    }
}

#[test]
fn the_answers_of_many_users_come_in_time_order_each_with_its_own_line() {
    const ANSWERS: u32 = 3000;
    let mut case = Case::new();
    let shell = case.login("bash");
    let job = case.background(shell, "train");
    case.kill(shell, job, SIGKILL);
    let exit = case.exit_record(job);
    let account = Account::of_death(&exit.process, exit.status, exit.death, exit.time);
    let parent = tempfile::tempdir().unwrap();
    let stored = [parent.path().join("history")];
    let mut history = History::open(&stored[0], 256 << 20, "host", Span::default()).unwrap();
    for pid in 0..ANSWERS {
        let mut answer = Answer::new(account.clone(), Moment(u64::from(pid) * SECOND), "boot");
        // Alike deaths would be folded.
        let likeness = Likeness::of(pid);
        answer.label = Label { pid, uid: 60_000 + pid * pid % 11, likeness, ..answer.label };
        history.add(answer).unwrap();
    }
    history.close(Moment::FOR_EVER);

    let mut pids = Vec::new();
    let read = Sources::read(&stored, &query(None), "", &mut |label, line| {
        let line: serde_json::Value = serde_json::from_slice(&line())?;
        assert_eq!(line["label"]["pid"], label.pid);
        pids.push(label.pid);
        Ok(())
    });
    assert!(read.unwrap().gaps.is_empty());
    assert_eq!(pids, Vec::from_iter(0..ANSWERS));

    let read = Sources::read(&stored, &query(None), "", &mut |_, _| anyhow::bail!("the reader has gone"));
    assert_eq!(read.err().unwrap().to_string(), "the reader has gone");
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
