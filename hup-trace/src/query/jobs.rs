//! Puts together the matches of one job, and ranks the jobs.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::Match;
use crate::{
    analysis::{
        Remedy,
        account::{Topic, Weight},
    },
    history::Answer,
    trace::{MILLISECOND, Moment, Pid, SECOND, Time},
};

/// A signal to a group reaches all its members within this long.
const ONE_ACT: Time = 10 * MILLISECOND;
/// The members of a pipeline, or the workers of a daemon, that end further apart than this are told apart.
const TOGETHER: Time = 2 * SECOND;
/// A death this long before a job's last is an older story.
const ONE_INCIDENT: Time = 60 * SECOND;

#[derive(Debug)]
pub struct Job {
    /// The first leads.
    pub members: Vec<Match>,
    /// One line that ends all the members that are left over.
    pub ending: Option<Remedy>,
}

impl Job {
    pub fn lead(&self) -> &Match {
        &self.members[0]
    }

    /// When something last happened to any member. `None` if all are alive and well.
    pub fn happened(&self) -> Option<Moment> {
        self.members.iter().filter_map(Match::happened).max()
    }

    pub fn weight(&self) -> Weight {
        self.members.iter().map(|member| member.answer.label.weight).max().unwrap_or(Weight::Routine)
    }

    /// `asker` is `None` for root, to whom all are alike.
    pub fn is_of(&self, asker: Option<u32>) -> bool {
        asker.is_none_or(|asker| self.members.iter().any(|member| member.answer.label.uid == asker))
    }

    /// How many deaths and living processes it stands for.
    pub fn size(&self) -> u64 {
        self.members.iter().fold(0, |sum, member| sum.saturating_add(member.answer.label.repeats()))
    }
}

/// The asker's own first; among those, what has happened before what has not, and the latest first.
pub fn latest_first(matches: Vec<Match>, asker: Option<u32>) -> Vec<Job> {
    let mut jobs = group(matches);
    jobs.sort_by_cached_key(|job| {
        let label = &job.lead().answer.label;
        Reverse((job.is_of(asker), job.lead().counted_pid.is_none(), job.happened(), label.start, label.pid))
    });
    jobs
}

/// For the overview, which lists the dead and the living apart.
pub fn heaviest_first(matches: Vec<Match>, asker: Option<u32>) -> Vec<Job> {
    let (dead, living): (Vec<_>, Vec<_>) = matches.into_iter().partition(Match::is_dead);
    let mut jobs = latest_first(dead, asker);
    jobs.sort_by_key(|job| Reverse((job.is_of(asker), !job.lead().is_crowd, job.weight())));
    jobs.extend(latest_first(living, asker));
    jobs
}

/// Where to look for the rest of a process's job.
#[derive(PartialEq, Eq, Hash)]
enum Tie {
    Group(Pid),
    /// The pid of a parent, under which the parent and its forks are found.
    Family(Pid),
}

fn group(mut matches: Vec<Match>) -> Vec<Job> {
    matches.sort_by_key(|it| (it.answer.label.start, it.answer.label.pid, it.answer.label.time));
    let mut jobs: Vec<Vec<Match>> = Vec::new();
    let mut tied: HashMap<_, Vec<usize>> = HashMap::default();
    for found in matches {
        let Answer { label, .. } = &found.answer;
        let ties = [Tie::Group(found.answer.group()), Tie::Family(found.answer.parent()), Tie::Family(label.pid)];
        let keys = ties.map(|tie| (label.boot.clone(), tie));
        let candidates = keys.iter().filter_map(|key| tied.get(key)).flat_map(|all| all.iter().rev().copied());
        let is_its = |&index: &usize| jobs[index].iter().any(|member| are_one_job(&member.answer, &found.answer));
        let index = candidates.into_iter().find(is_its).unwrap_or(jobs.len());
        for key in keys {
            let all = tied.entry(key).or_default();
            if all.last() != Some(&index) {
                all.push(index);
            }
        }
        match jobs.get_mut(index) {
            Some(job) => job.push(found),
            None => jobs.push(vec![found]),
        }
    }
    jobs.into_iter().map(|members| Job { members: in_order(members), ending: None }).collect()
}

/// The rule for what a job is. Without job control, a script has all its commands in one process group.
fn are_one_job(older: &Answer, younger: &Answer) -> bool {
    let is_stopped = |answer: &Answer| answer.label.topic == Topic::Stop;
    // Two that had one pid never lived at the same time, however close their deaths.
    if older.label.pid == younger.label.pid && older.label.start != younger.label.start {
        return false;
    }
    if !older.is_dead() && !younger.is_dead() && is_stopped(older) != is_stopped(younger) {
        return false;
    }
    let is_one_group = older.group() == younger.group();
    if younger.parent() == older.label.pid {
        return is_one_group || is_worker(younger);
    }
    let are_siblings = older.parent() == younger.parent();
    let went_together = apart(older.label.time, younger.label.time) <= TOGETHER;
    if are_siblings && is_worker(older) && is_worker(younger) && older.is_dead() && younger.is_dead() && went_together {
        return true;
    }
    let origin = |answer: &Answer| answer.origin().filter(|_| answer.is_decided());
    let has_one_origin = origin(older).zip(origin(younger)).is_some_and(|(one, other)| apart(one, other) <= ONE_ACT);
    let is_pipeline = are_siblings && older.label.pid == older.group();
    is_one_group && (has_one_origin || (is_pipeline && went_together))
}

/// A fork that goes on running its parent's program. That of a shell is a job.
fn is_worker(answer: &Answer) -> bool {
    answer.account().is_some_and(|account| account.process.is_fork && account.process.shell().is_none())
}

fn apart(one: Moment, other: Moment) -> Time {
    one.0.abs_diff(other.0)
}

/// The lead is the death that set the rest off, or else the top process.
fn in_order(mut members: Vec<Match>) -> Vec<Match> {
    let pids: HashSet<Pid> = members.iter().map(|member| member.answer.label.pid).collect();
    let is_top = |member: &Match| !pids.contains(&member.answer.parent());
    let is_cause =
        |member: &Match| member.is_casualty() && member.answer.label.family.is_none_or(|it| !pids.contains(&it));
    let deaths = members.iter().filter(|member| is_cause(member)).map(|member| member.answer.label.time);
    let blows = members.iter().filter(|member| is_top(member)).filter_map(Match::last_blow);
    let last_blow = blows.filter(|blow| blow.label.family.is_none()).map(|blow| blow.label.time).max();
    let lately = deaths.max().map(|last| last.minus(ONE_INCIDENT)).max(last_blow);
    members.sort_by_cached_key(|member| {
        let label = &member.answer.label;
        let leads = is_cause(member) && Some(label.time) >= lately;
        let died = if member.is_dead() { label.time } else { Moment::FOR_EVER };
        let is_well = member.happened().is_none();
        (!leads, leads && label.family.is_some(), !leads && !member.needs_attention(), !is_top(member), is_well, died)
    });
    members
}
