//! What the text and the pictures of `why` show, and in which order.

use std::cmp::Reverse;

use super::logged::{Consulted, Section};
use crate::{
    analysis::answers::Topic,
    history::{Answer, Coverage, Period},
    report::{Style, words},
    trace::Moment,
};

/// Beyond this many jobs, each gets a line.
const IN_FULL: usize = 3;
/// How many lines a list may have.
const LISTED: usize = 10;

pub struct Reply {
    /// The answers about each job's processes. The first leads.
    pub jobs: Vec<Vec<Answer>>,
    pub logged: Consulted,
    pub coverage: Coverage,
    pub is_overview: bool,
    pub asked: Period,
    pub now: Moment,
    /// The user who asked, if they could read only their own part of the history.
    pub only_user: Option<u32>,
}

pub struct Outline<'a> {
    pub in_full: Vec<Block<'a>>,
    /// What stands in place of a list that is empty.
    pub all_clear: Vec<String>,
    pub lists: Vec<List<'a>>,
    pub logged: Vec<Section<'a>>,
    /// What the sources cover, and what is not shown.
    pub limits: Vec<String>,
    pub now: Moment,
}

/// One job in full.
pub struct Block<'a> {
    pub lead: &'a Answer,
    /// A line for each other process of the job.
    pub members: Vec<String>,
}

pub struct List<'a> {
    pub title: &'static str,
    /// The answer that leads each job, and the job's line.
    pub lines: Vec<(&'a Answer, String)>,
}

type JobAnswers<'a> = &'a [Answer];

impl Reply {
    pub(super) fn outline(&self, style: Style) -> Outline<'_> {
        let most = |limit| if style.verbose { usize::MAX } else { limit };
        let mut outline = Outline {
            in_full: Vec::new(),
            all_clear: Vec::new(),
            lists: Vec::new(),
            logged: self.logged.sections(),
            limits: Vec::new(),
            now: self.now,
        };
        let mut jobs: Vec<JobAnswers> = self.jobs.iter().map(Vec::as_slice).collect();
        let mut lists = Vec::new();
        if self.is_overview {
            let dead: Vec<JobAnswers> = jobs.extract_if(.., |job| job[0].is_dead()).collect();
            let stopped: Vec<JobAnswers> = jobs.extract_if(.., |job| job[0].label.topic == Topic::Stop).collect();
            if dead.is_empty() && self.coverage.period.and_then(|covered| covered.overlap(self.asked)).is_some() {
                outline.all_clear.push("Nothing was killed, crashed or failed while hup-trace was watching.".into());
            }
            if stopped.is_empty() && jobs.is_empty() && self.asked.holds(self.now) {
                outline.all_clear.push("No process is stopped or left over.".into());
            }
            lists = vec![("killed, crashed or failed", dead), ("stopped now", stopped), ("left over now", jobs)];
        } else {
            let mut rest = jobs.split_off(jobs.len().min(most(IN_FULL)));
            outline.in_full = jobs.into_iter().map(|job| block(job, most(LISTED))).collect();
            if rest.len() > most(LISTED) {
                // Routine runs must not hide the one that went wrong.
                rest.sort_by_key(|job| Reverse(job[0].label.weight));
            }
            lists.push(("other matches", rest));
        }

        let mut omitted = self.coverage.omitted;
        for (title, mut jobs) in lists.into_iter().filter(|(_, jobs)| !jobs.is_empty()) {
            let left_out = jobs.split_off(jobs.len().min(most(LISTED)));
            omitted =
                left_out.iter().copied().flatten().fold(omitted, |sum, it| sum.saturating_add(it.label.repeats()));
            let lines =
                jobs.into_iter().map(|job| (&job[0], words::job_in_a_line(job, self.now, self.only_user))).collect();
            outline.lists.push(List { title, lines });
        }
        outline.limits = words::coverage(&self.coverage, self.asked, self.now, most(IN_FULL));
        if self.coverage.period.is_none() && !self.logged.notes.is_empty() {
            outline.limits = vec!["No history or recording was read.".into()];
        }
        outline.limits.extend(self.logged.notes.iter().cloned());
        if self.only_user.is_some() && self.coverage.period.is_some() {
            outline.limits.push("Only your own processes' deaths were looked up; sudo shows everyone's.".into());
        }
        if omitted > 0 {
            let way = if style.verbose { "narrow the question" } else { "--verbose shows more" };
            outline.limits.push(format!("Not shown: {}; {way}.", words::count(omitted, "more match")));
        }
        outline
    }
}

fn block(job: &[Answer], most: usize) -> Block<'_> {
    let mut members: Vec<String> = job[1..].iter().take(most).map(words::member_of_job).collect();
    if job.len() - 1 > most {
        members.push(format!("… and {} more; --verbose lists them", job.len() - 1 - most));
    }
    Block { lead: &job[0], members }
}
