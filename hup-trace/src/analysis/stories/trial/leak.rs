//! Finds out why a process runs on that was meant to end.

use crate::{
    analysis::{
        Leak, Outcome, Trail,
        leaks::{self, Stoppage},
        model::{Entry, Link, Model, Who},
    },
    signal::Signal,
    trace::Time,
};

impl Leak {
    /// For a living process, whose command was signalled at the time `ending`.
    pub(super) fn of(model: &Model, entry: &Entry, ending: Time) -> Self {
        if model.losses.touch(entry, ending) {
            return Self::EventsLost;
        }
        if let Some((signal, outcome)) = request_since(entry, ending) {
            return Self::Withstood { signal, outcome };
        }
        if let Some(stoppage) = leaks::follow_any(model, entry) {
            return Self::StoppedAt(stoppage);
        }
        for above in model.processes.ancestors(entry) {
            if let Some((signal, outcome)) = request_since(above, ending) {
                return Self::HeldBy { process: above.who.clone(), signal, outcome };
            }
            if let Some(end) = &above.end {
                let parent = above.who.clone();
                return if end.time < ending { Self::Detached { parent } } else { Self::Abandoned { parent } };
            }
        }
        if model.processes.all().all(|other| request_since(other, ending).is_none()) {
            Self::NoSignal
        } else if entry.born > ending {
            Self::StartedLater
        } else {
            Self::Bypassed
        }
    }

    pub fn stopped_at(&self) -> Option<&Who> {
        match self {
            Self::StoppedAt(Stoppage { process, .. }) | Self::HeldBy { process, .. } => Some(process),
            _ => None,
        }
    }

    /// The process above it that is to blame, if one is.
    pub fn culprit(&self) -> Option<&Who> {
        match self {
            Self::Detached { parent } | Self::Abandoned { parent } | Self::Untraced(Trail::LeftBy(parent)) => {
                Some(parent)
            }
            _ => self.stopped_at(),
        }
    }

    /// Whether both went wrong in the same way, leaving aside at which process.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::StoppedAt(one), Self::StoppedAt(other)) => one.signal == other.signal,
            (
                Self::HeldBy { signal, outcome, .. },
                Self::HeldBy { signal: other_signal, outcome: other_outcome, .. },
            ) => (signal, outcome) == (other_signal, other_outcome),
            (Self::Detached { .. }, Self::Detached { .. })
            | (Self::Abandoned { .. }, Self::Abandoned { .. })
            | (Self::Untraced(Trail::LeftBy(_)), Self::Untraced(Trail::LeftBy(_))) => true,
            _ => self == other,
        }
    }

    /// The signal that came nearest to it.
    pub(super) fn last_signal<'a>(&'a self, model: &'a Model, entry: &'a Entry) -> Option<&'a Link> {
        let target = match self {
            Self::StoppedAt(stoppage) => return Some(&stoppage.arrival),
            Self::Withstood { .. } => entry,
            Self::HeldBy { process, .. } => model.processes.find(process)?,
            _ => return None,
        };
        target.activity().last_request.as_ref().map(|(link, _)| link)
    }
}

fn request_since(entry: &Entry, since: Time) -> Option<(Signal, Outcome)> {
    let (link, outcome) = entry.activity().last_request.as_ref()?;
    if link.time < since {
        return None;
    }
    Some((link.sent()?.signal, *outcome))
}
