//! Puts together the answers about the processes of one job, and orders the jobs.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::{
    history::Answer,
    trace::{MILLISECOND, Moment, SECOND},
};

/// A signal to a group reaches all its members within this long.
const ONE_ACT: u64 = 10 * MILLISECOND;
/// The members of a pipeline that end further apart than this are told apart.
const TOGETHER: u64 = 2 * SECOND;

/// The living first, then the dead.
pub fn newest_first(answers: Vec<Answer>) -> Vec<Vec<Answer>> {
    let mut jobs = group(answers);
    jobs.sort_by_key(|job| Reverse(job.iter().map(recency).max()));
    jobs
}

pub fn heaviest_first(answers: Vec<Answer>) -> Vec<Vec<Answer>> {
    // The dead and the living are listed apart.
    let (dead, living): (Vec<_>, Vec<_>) = answers.into_iter().partition(Answer::is_dead);
    let mut jobs = newest_first(dead);
    jobs.sort_by_key(|job| Reverse(job.iter().map(|answer| answer.label.weight).max()));
    jobs.extend(newest_first(living));
    jobs
}

fn recency(answer: &Answer) -> (Moment, u64, u32) {
    let time = if answer.is_dead() { answer.label.time } else { Moment::FOR_EVER };
    (time, answer.label.start, answer.label.pid)
}

/// In each job the dead come before the living, the top process before those below it, and then the first to die.
fn group(mut answers: Vec<Answer>) -> Vec<Vec<Answer>> {
    answers.sort_by_key(|answer| (answer.label.start, answer.label.pid));
    let mut jobs: Vec<Vec<Answer>> = Vec::new();
    let mut jobs_of_group: HashMap<_, Vec<usize>> = HashMap::default();
    for answer in answers {
        let candidates = jobs_of_group.entry((answer.label.boot.clone(), answer.process.pgid)).or_default();
        match candidates.iter().rfind(|&&index| jobs[index].iter().any(|member| are_one_job(member, &answer))) {
            Some(&index) => jobs[index].push(answer),
            None => {
                candidates.push(jobs.len());
                jobs.push(vec![answer]);
            }
        }
    }
    for job in &mut jobs {
        let pids: Vec<u32> = job.iter().map(|member| member.label.pid).collect();
        job.sort_by_cached_key(|member| {
            let died = if member.is_dead() { member.label.time } else { Moment::FOR_EVER };
            (!member.is_dead(), pids.contains(&member.parent), died)
        });
    }
    jobs
}

/// For two of one process group. Without job control, a script has all its commands in one.
fn are_one_job(older: &Answer, younger: &Answer) -> bool {
    // Two that had one pid never lived at the same time, however close their deaths.
    if older.label.pid == younger.label.pid && older.label.start != younger.label.start {
        return false;
    }
    if !older.is_dead() && !younger.is_dead() && older.cause != younger.cause {
        return false;
    }
    if younger.parent == older.label.pid {
        return true;
    }
    let began = |answer: &Answer| if answer.is_decided() { answer.chain.first()?.when } else { None };
    let has_one_origin = began(older).zip(began(younger)).is_some_and(|(one, other)| apart(one, other) <= ONE_ACT);
    let is_pipeline = older.label.pid == older.process.pgid && older.parent == younger.parent;
    has_one_origin || (is_pipeline && apart(older.label.time, younger.label.time) <= TOGETHER)
}

fn apart(one: Moment, other: Moment) -> u64 {
    one.0.abs_diff(other.0)
}
