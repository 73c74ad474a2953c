//! The windows that decide what a story tells.

use libc::{SIGHUP, SIGPIPE};

use super::{Case, INIT, WRITE};
use crate::{
    analysis::{
        Record,
        windows::{HEAD_START, SHORT_LIVED},
    },
    signal::Signal,
    trace::{Fact, File, Info, Mark, Pid, Time},
};

#[test]
fn a_broken_pipe_is_news_only_if_the_writer_had_lived_for_a_while() {
    for (age, exits_told) in [(SHORT_LIVED - 1, 0), (SHORT_LIVED, 1)] {
        let mut case = Case::new();
        case.header.signals = vec![Signal::HUP];
        let born = case.now;
        let writer = case.daemon("yes");
        case.wait(born + age - case.now);
        let mut event = case.by_kernel(writer, writer, SIGPIPE);
        event.info = Info::None;
        event.running_state.syscall = WRITE;
        event.running_state.file = Some(File { pipe: 7, locked: true, ..File::default() });
        case.send(event);
        assert_eq!(case.death(writer), "broken-pipe");
        assert_eq!(case.records().iter().filter_map(Record::as_exit).count(), exits_told);
    }
}

#[test]
fn a_story_lists_its_sessions_as_they_closed_whatever_their_pids() {
    let mut case = Case::new();
    let owner = case.daemon("owner");
    let mut leaders = Vec::from_iter((0..3).map(|_| case.on_new_terminal(owner, "job")));
    leaders.rotate_left(1);
    case.handle(owner, SIGHUP);
    case.kill(INIT, owner, SIGHUP);
    for &leader in &leaders {
        case.close(leader);
        case.wait(1);
    }
    let Some(Record::Episode(story)) = case.records().pop() else { panic!("the last record is no story") };
    assert_eq!(Vec::from_iter(story.sessions.iter().map(|session| session.sid)), leaders);
}

/// Whether `try --leader` sees a race, if the leader exits `delay` after `prepare` has been done to its fork.
fn is_race(delay: Time, prepare: fn(&mut Case, Pid)) -> bool {
    let mut case = Case::new();
    let owner = case.daemon("owner");
    case.facts.push(Fact::Mark { time: case.now, mark: Mark::Leader });
    let leader = case.on_new_terminal(owner, "sh run.sh");
    let born = case.now;
    let child = case.fork(leader);
    case.now = born;
    prepare(&mut case, child);
    case.wait(delay);
    case.exit(leader, 0);
    case.send(case.by_leader_exit(leader, child));
    case.records().iter().filter_map(Record::as_fate).any(|fate| fate.process.pid == child && fate.race)
}

#[test]
fn a_child_races_its_leader_only_if_that_exits_soon() {
    let still_starting: fn(&mut Case, Pid) = |_, _| {};
    let protected: fn(&mut Case, Pid) = |case, child| {
        case.ignore(child, SIGHUP);
        case.exec(child, "job");
    };
    for prepare in [still_starting, protected] {
        assert!(is_race(HEAD_START - 1, prepare));
        assert!(!is_race(HEAD_START, prepare));
    }
}
