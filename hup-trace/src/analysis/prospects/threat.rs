//! A way in which a process may end, and how sure that is.

use crate::analysis::Clue;
use crate::analysis::DeathCause;

/// How surely something follows. What follows from it in turn is no surer.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub(super) enum Odds {
    /// Only if a process goes on to do something, such as write.
    Possible,
    /// A handler or a race decides.
    Open,
    Sure,
}

/// A way in which a process would end, or in which SIGHUP would reach it.
#[derive(Clone, Copy)]
pub(super) struct Threat {
    pub odds: Odds,
    pub kind: DeathCause,
    pub detail: Clue,
    /// What would prove it wrong, and cannot be seen from outside.
    pub unless: Option<Clue>,
}

pub(super) const fn threat(odds: Odds, kind: DeathCause, detail: Clue) -> Threat {
    Threat { odds, kind, detail, unless: None }
}

pub(super) const fn hangup(odds: Odds, detail: Clue) -> Threat {
    threat(odds, DeathCause::Hangup, detail)
}

impl Threat {
    pub fn at_most(self, odds: Odds, detail: Clue) -> Self {
        if self.odds < odds { self } else { Self { odds, detail, unless: None, ..self } }
    }
}
