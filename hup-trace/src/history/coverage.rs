//! When something was watching, and when nothing was.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::trace::{Moment, Pid, is_default};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub from: Moment,
    pub until: Moment,
}

impl Period {
    pub fn holds(self, moment: Moment) -> bool {
        self.from <= moment && moment <= self.until
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let shared = Self { from: self.from.max(other.from), until: self.until.min(other.until) };
        (shared.from < shared.until).then_some(shared)
    }
}

/// A time in which every end was seen and kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Span {
    /// A history numbers its spans from 1, since a clock can go back.
    pub number: u64,
    pub from: Moment,
    pub until: Moment,
    pub boot: SmolStr,
    pub ended_by: Break,
    /// The pid and start of the `watch`.
    pub watcher: (Pid, u64),
    /// A service manager would have started it again at once.
    #[serde(default, skip_serializing_if = "is_default")]
    pub supervised: bool,
}

/// Why a span ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Break {
    /// It goes on, or its watcher had no chance to say.
    #[default]
    Untold,
    Stopped,
    EventsLost,
    WriteFailed,
    ClockStepped,
    RecordingEnds,
}

impl Break {
    fn reason(self) -> &'static str {
        match self {
            Self::Untold => "hup-trace was killed, or the machine went down",
            Self::Stopped => "nothing was watching",
            Self::EventsLost => "events were lost",
            Self::WriteFailed => "the history could not be written, as on a full disk",
            Self::ClockStepped => "the clock was set forward",
            Self::RecordingEnds => "nothing was recorded",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub period: Period,
    pub reason: String,
}

/// What the sources of an answer can speak for.
#[derive(Default)]
pub struct Coverage {
    /// From the first span to the last. `None` if there is no source.
    pub period: Option<Period>,
    pub gaps: Vec<Gap>,
    /// How many matches are not shown.
    pub omitted: u64,
}

impl Coverage {
    /// Only the gaps that touch `asked` are kept. A history is meant to go on, so it has a gap if it ends before `now`.
    pub fn of(spans: &[Span], asked: Period, now: Moment) -> Self {
        let mut spans: Vec<&Span> = spans.iter().collect();
        spans.sort_by_key(|span| span.from);
        // A clock that ran ahead, and was set back, leaves spans that claim a time which has not come.
        if spans.first().is_some_and(|first| first.from <= now) {
            spans.retain(|span| span.from <= now);
        }
        let Some(&first) = spans.first() else { return Self::default() };
        let mut gaps = Vec::new();
        let mut furthest = first;
        let mut add_gap = |after: &Span, until| {
            let period = Period { from: after.until, until };
            if period.overlap(asked).is_some() {
                gaps.push(Gap { period, reason: after.ended_by.reason().into() });
            }
        };
        for &span in &spans[1..] {
            add_gap(furthest, span.from);
            if span.until >= furthest.until {
                furthest = span;
            }
        }
        if furthest.ended_by != Break::RecordingEnds {
            add_gap(furthest, now);
        }
        Self { period: Some(Period { from: first.from, until: furthest.until }), gaps, omitted: 0 }
    }

    /// The parts of `asked` that it cannot speak for.
    pub fn uncovered(&self, asked: Period) -> Vec<Period> {
        let Some(covered) = self.period else { return vec![asked] };
        let before = Period { from: Moment(0), until: covered.from };
        let after = Period { from: covered.until, until: Moment::FOR_EVER };
        let within = self.gaps.iter().filter_map(|gap| gap.period.overlap(covered));
        [before].into_iter().chain(within).chain([after]).filter_map(|period| period.overlap(asked)).collect()
    }
}
