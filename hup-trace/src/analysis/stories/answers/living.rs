//! A living process: what /proc shows, and which of the stored conclusions about it still holds.

use super::{
    conclusion::{Conclusion, Note, Topic},
    weight::Weight,
};
use crate::signal::Signal;

/// As much of a stored conclusion as it takes to choose among them.
pub struct Recalled {
    pub topic: Topic,
    pub weight: Weight,
    pub signal: Option<Signal>,
    /// Its cause is not `unknown`.
    pub is_decided: bool,
}

pub struct Living {
    /// From /proc alone, but for its remedies.
    pub conclusion: Conclusion,
    /// The index of the stored conclusion that says more, and takes its place.
    pub recalled: Option<usize>,
    /// What it is doing now, whichever conclusion is told.
    pub present: Vec<Note>,
    /// It is stopped, or was left behind other than on purpose.
    pub needs_attention: bool,
}
