//! Matches, groups, counts and ranks answers, for `why` and `log` alike. It does no I/O, and has no words.

#[cfg(test)]
pub mod cases;
mod found;
pub mod jobs;
pub mod log;
mod matches;
mod names;
mod outline;
pub mod system_log;
pub mod unended;

pub use found::{Life, Match, Now, Unended, Usage};
pub use jobs::Job;
#[cfg(test)]
pub use matches::Matched;
pub use matches::{Matches, ProcessKey};
pub use names::nearest;
pub use outline::{List, Outline};

use crate::{
    analysis::{Party, Subject, account::Label},
    history::{Answer, Gap, GapKind, Period},
    trace::Pid,
};

/// The line of an answer, which is copied or made only if it is wanted.
pub type Line<'a> = &'a dyn Fn() -> Vec<u8>;

pub struct Query {
    /// `None` for every process.
    pub subject: Option<Subject>,
    pub period: Period,
    pub uid: Option<u32>,
    /// Any of these, or if there are none, any cgroup.
    pub cgroups: Vec<String>,
    /// Alike deaths become one answer.
    pub folds: bool,
}

/// An answer that is parsed only if it is told.
struct Unparsed {
    label: Label,
    line: Vec<u8>,
}

impl Unparsed {
    fn parse(self) -> Option<Answer> {
        Answer::parse(self.label, &self.line)
    }
}

impl Query {
    pub fn is_overview(&self) -> bool {
        self.subject.is_none()
    }

    pub fn pid(&self) -> Option<Pid> {
        if let Some(Subject::Pid(pid)) = self.subject { Some(pid) } else { None }
    }

    /// Whether a living process is asked about. A pid may be the one that it has in its container.
    pub fn is_about(&self, process: &Party) -> bool {
        let is_subject =
            |subject: &Subject| subject.is(process) || process.ns_pid.is_some_and(|pid| self.pid() == Some(pid));
        self.uid.is_none_or(|uid| uid == process.uid)
            && self.subject.as_ref().is_none_or(is_subject)
            && (self.cgroups.is_empty() || self.cgroups.iter().any(|cgroup| process.is_in_cgroup(cgroup)))
    }

    /// The same, for a stored answer.
    fn admits(&self, label: &Label, line: Line) -> bool {
        let is_subject = match &self.subject {
            None => true,
            Some(Subject::Pid(pid)) => label.ns_pid == Some(*pid) || label.identities().any(|it| it.0 == *pid),
            Some(name) => name.fits(label.pid, &label.names),
        };
        let is_in_cgroup = || {
            let answer = Answer::parse(label.clone(), &line());
            answer.is_some_and(|answer| self.cgroups.iter().any(|cgroup| answer.is_in_cgroup(cgroup)))
        };
        is_subject && self.uid.is_none_or(|uid| uid == label.uid) && (self.cgroups.is_empty() || is_in_cgroup())
    }

    fn is_in_period(&self, label: &Label) -> bool {
        label.time >= self.period.from && label.began() <= self.period.until
    }

    /// Whether `why` would have told any of what a gap lacks.
    pub fn minds(&self, gap: &Gap) -> bool {
        match gap.kind {
            GapKind::Dropped(crate::analysis::account::Weight::Routine) => !self.is_overview(),
            GapKind::Folded => self.pid().is_some(),
            _ => true,
        }
    }
}
