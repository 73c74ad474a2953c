//! When something was watching, and when nothing was.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::{
    analysis::account::Weight,
    trace::{Identity, Moment, is_default},
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub from: Moment,
    pub until: Moment,
}

impl Period {
    pub const ALWAYS: Self = Self { from: Moment(0), until: Moment::FOR_EVER };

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
    pub watcher: Identity,
    /// When the watcher had last dealt with all events. Format 1 lacks it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub worked: Option<Moment>,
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
    /// Only a reader finds this: the watcher lives, and does not keep up.
    Stalled,
}

impl Break {
    fn gap(self) -> GapKind {
        match self {
            Self::Untold => GapKind::BrokenOff,
            Self::Stopped => GapKind::NotWatching,
            Self::EventsLost => GapKind::EventsLost,
            Self::WriteFailed => GapKind::WriteFailed,
            Self::ClockStepped => GapKind::ClockStepped,
            Self::RecordingEnds => GapKind::NotRecorded,
            Self::Stalled => GapKind::Stalled,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub period: Period,
    pub kind: GapKind,
    /// The one user whose answers it concerns.
    pub uid: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum GapKind {
    NotWatching,
    NotRecorded,
    BrokenOff,
    ClockStepped,
    Stalled,
    EventsLost,
    WriteFailed,
    /// Answers that had been written are not there.
    Missing,
    Dropped(Weight),
    Folded,
}

impl GapKind {
    /// Whether hup-trace was watching, or should have been, and yet answers may be lacking.
    pub fn hides_answers(self) -> bool {
        match self {
            Self::NotWatching | Self::NotRecorded | Self::BrokenOff | Self::ClockStepped | Self::Folded => false,
            Self::Stalled | Self::EventsLost | Self::WriteFailed | Self::Missing | Self::Dropped(_) => true,
        }
    }
}

/// What the sources of an answer can speak for.
#[derive(Default)]
pub struct Coverage {
    /// From the first span to the last. `None` if there is no source.
    pub period: Option<Period>,
    pub gaps: Vec<Gap>,
    /// The only source is a history that has lost its spans.
    pub lacks_ledger: bool,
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
                gaps.push(Gap { period, kind: after.ended_by.gap(), uid: None });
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
        Self { period: Some(Period { from: first.from, until: furthest.until }), gaps, lacks_ledger: false }
    }

    /// Adds as much of a gap as lies in the time that is covered, if that touches `asked`.
    pub fn add(&mut self, gap: Gap, asked: Period) {
        let Some(period) = self.period.and_then(|covered| covered.overlap(gap.period)) else { return };
        if period.overlap(asked).is_some() {
            self.gaps.push(Gap { period, ..gap });
        }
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
