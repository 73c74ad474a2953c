//! The outline of `why` in words, which its text and its pictures share.

use super::{
    Reply,
    logged::{self, Section},
};
use crate::{
    analysis::Goal,
    history::{Point, Worded},
    query::{Job, List, Outline},
    report::{
        Style,
        words::{self, Extent},
    },
    trace::Moment,
};

pub struct Layout<'a> {
    pub in_full: Vec<Block>,
    /// What stands in place of a list that is empty, and the line of the healthy.
    pub all_clear: Vec<String>,
    pub lists: Vec<Listing>,
    pub logged: Vec<Section<'a>>,
    /// What the sources cover, and what is not shown.
    pub limits: Vec<String>,
    pub now: Moment,
}

/// One job in full.
pub struct Block {
    pub lead: Worded,
    pub is_dead: bool,
    /// The line under its command.
    pub particulars: String,
    /// What the lead lived through and what led to its answer, in time order.
    pub timeline: Vec<Point>,
    /// Lines for the other processes of the job.
    pub members: Vec<String>,
}

pub struct Listing {
    pub title: &'static str,
    /// Each job, and its line.
    pub lines: Vec<(Block, String)>,
}

impl Reply {
    pub(super) fn layout(&self, style: Style) -> Layout<'_> {
        let extent = if style.verbose { Extent::Whole } else { Extent::Short };
        let outline = if self.is_overview {
            Outline::of_overview(&self.jobs, style.verbose)
        } else {
            Outline::of_subject(&self.jobs, self.asker, style.verbose)
        };
        let line = |job: &&Job| (block(job, extent), words::job_in_a_line(job, self.now, self.only_user));
        let listing = |(list, jobs): &(List, Vec<&Job>)| Listing {
            title: words::list_title(*list),
            lines: jobs.iter().map(line).collect(),
        };
        Layout {
            in_full: outline.in_full.iter().map(|job| block(job, extent)).collect(),
            all_clear: self.all_clear(&outline),
            lists: outline.lists.iter().map(listing).collect(),
            logged: logged::sections(&self.logged),
            limits: self.limits(&outline, style),
            now: self.now,
        }
    }

    fn all_clear(&self, outline: &Outline) -> Vec<String> {
        if !self.is_overview {
            let healthy: Vec<_> = outline.healthy.iter().flat_map(|job| &job.members).collect();
            return Vec::from_iter(words::also_running(&healthy));
        }
        let mut lines = Vec::new();
        let is_covered = self.coverage.period.and_then(|covered| covered.overlap(self.asked)).is_some();
        if !outline.has(List::Dead) && is_covered {
            lines.push(words::no_deaths(&self.coverage, self.quick_failures).into());
        }
        if !outline.has(List::Stopped) && !outline.has(List::LeftOver) && self.asked.holds(self.now) {
            lines.push("No process is stopped or left over.".into());
        }
        lines
    }

    fn limits(&self, outline: &Outline, style: Style) -> Vec<String> {
        let mut limits = words::coverage(&self.coverage, self.asked, self.now, style.verbose);
        let logged = words::logged_notes(&self.logged);
        if self.coverage.period.is_none() && !self.coverage.lacks_ledger && !logged.is_empty() {
            limits = vec!["No history or recording was read.".into()];
        }
        limits.extend(logged);
        if self.only_user.is_some() && self.coverage.period.is_some() {
            limits.push(words::ONLY_OWN.into());
        }
        let omitted = self.omitted.saturating_add(outline.omitted);
        if omitted > 0 {
            let way = if style.verbose { "narrow the question" } else { "--verbose shows more" };
            limits.push(format!("Not shown: {}; {way}.", words::count(omitted, "more match")));
        }
        if self.quick_failures > 0 {
            let failures = words::count(self.quick_failures, "failure");
            limits.push(format!("Not shown: {failures} of short commands; `hup-trace log --count` ranks them."));
        }
        limits
    }
}

fn block(job: &Job, extent: Extent) -> Block {
    let found = job.lead();
    let mut lead = words::answer(found, extent);
    if let Some(ending) = &job.ending {
        lead.remedies.retain(|remedy| remedy.goal != Goal::End);
        lead.remedies.push(words::remedy(ending));
    }
    Block {
        is_dead: found.is_dead(),
        particulars: words::particulars(found, &lead),
        timeline: words::timeline(found, &lead, extent),
        members: words::members(&job.members[1..], extent),
        lead,
    }
}
