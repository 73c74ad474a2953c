//! What the rounds of one line amount to, for `try --fix`.

use serde::Serialize;

use super::round::Round;
use crate::analysis::DeathCause;

/// A command line that `--fix` tried.
#[derive(Serialize)]
pub struct Attempt {
    pub command: String,
    pub safe: bool,
    /// Only a trace could tell whether it is safe.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub undecided: bool,
    /// Of each death, and of each that may still come, once.
    #[serde(skip)]
    pub causes: Vec<DeathCause>,
    #[serde(skip)]
    pub is_race: bool,
}

impl Attempt {
    pub fn new(command: &str, rounds: &[Round]) -> Self {
        let mut causes = Vec::new();
        for cause in rounds.iter().flat_map(Round::dangers) {
            if !causes.contains(&cause) {
                causes.push(cause);
            }
        }
        let safe = rounds.iter().all(Round::is_safe);
        Self {
            command: command.into(),
            safe,
            undecided: !safe && rounds.iter().all(|round| round.is_safe() || round.doubt_of_safety().is_some()),
            causes,
            is_race: rounds.iter().any(Round::is_race),
        }
    }
}
