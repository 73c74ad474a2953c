//! Which jobs are told in full, which get a line, and which are only counted.

use std::cmp::Reverse;

use super::Job;
use crate::analysis::account::Topic;

/// Beyond this many jobs, each gets a line.
const IN_FULL: usize = 3;
/// How many lines a list may have.
const LISTED: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum List {
    Dead,
    Stopped,
    LeftOver,
    OtherMatches,
}

#[derive(Default)]
pub struct Outline<'a> {
    pub in_full: Vec<&'a Job>,
    /// None is empty.
    pub lists: Vec<(List, Vec<&'a Job>)>,
    /// They are alive and well, and share one line.
    pub healthy: Vec<&'a Job>,
    /// How many matches the lists have no room for.
    pub omitted: u64,
}

impl<'a> Outline<'a> {
    /// The jobs are ranked already.
    pub fn of_overview(jobs: &'a [Job], verbose: bool) -> Self {
        let list_of = |job: &Job| match job.lead().answer.label.topic {
            Topic::End => List::Dead,
            Topic::Stop => List::Stopped,
            Topic::Event | Topic::Survival | Topic::Orphaning | Topic::Request | Topic::AtWork => List::LeftOver,
        };
        let mut outline = Self::default();
        for list in [List::Dead, List::Stopped, List::LeftOver] {
            outline.add_list(list, jobs.iter().filter(|job| list_of(job) == list).collect(), verbose);
        }
        outline
    }

    /// For a question about one name or pid.
    pub fn of_subject(jobs: &'a [Job], asker: Option<u32>, verbose: bool) -> Self {
        let mut outline = Self::default();
        let has_own = jobs.first().is_some_and(|first| first.is_of(asker));
        let mut rest = Vec::new();
        for (index, job) in jobs.iter().enumerate() {
            let is_well = job.happened().is_none();
            let is_aside = is_well || (has_own && !job.is_of(asker));
            if verbose || index == 0 || (!is_aside && outline.in_full.len() < IN_FULL) {
                outline.in_full.push(job);
            } else if is_well {
                outline.healthy.push(job);
            } else {
                rest.push(job);
            }
        }
        if rest.len() > LISTED {
            // Routine runs must not hide the one that went wrong.
            rest.sort_by_key(|job| Reverse((job.is_of(asker), job.weight())));
        }
        outline.add_list(List::OtherMatches, rest, verbose);
        outline
    }

    pub fn has(&self, wanted: List) -> bool {
        self.lists.iter().any(|(list, _)| *list == wanted)
    }

    fn add_list(&mut self, list: List, mut jobs: Vec<&'a Job>, verbose: bool) {
        if !verbose && jobs.len() > LISTED {
            self.omitted = jobs.drain(LISTED..).fold(self.omitted, |sum, job| sum.saturating_add(job.size()));
        }
        if !jobs.is_empty() {
            self.lists.push((list, jobs));
        }
    }
}
