//! `--expect`, which must hold in every round.

use crate::{
    analysis::{Clue, trial::Round},
    checks::Check,
    cli::Expectation,
    report::words,
    trace::Scene,
};

/// What one round says of an expectation.
#[derive(PartialEq)]
enum Showing {
    Holds,
    Fails,
    Doubt(Clue),
}

pub fn check(expected: Expectation, rounds: &[Round], shell: &str) -> Check {
    let claim = match expected {
        Expectation::Survives => "some process that the command started survives",
        Expectation::Dies => "no process that the command started survives",
        Expectation::Safe => "all that the command left running survives, with no risk",
        Expectation::Clean => "all that the command started ends, and leaves the terminal as it was",
    };
    let mut check = Check {
        scenario: Scene::TRIAL.into(),
        shell: shell.into(),
        claim: claim.into(),
        held: Some(true),
        varies: false,
        detail: None,
    };
    let showings: Vec<Showing> = rounds.iter().map(|round| showing(expected, round)).collect();
    let failed = showings.iter().filter(|showing| **showing == Showing::Fails).count();
    if failed > 0 {
        check.held = Some(false);
        if rounds.len() > 1 {
            check.detail = Some(format!("in {failed} of {} runs", rounds.len()));
        }
    } else if let Some(&Showing::Doubt(doubt)) = showings.iter().find(|showing| **showing != Showing::Holds) {
        check.held = None;
        check.detail = Some(words::clue(doubt).into());
    }
    check
}

fn showing(expected: Expectation, round: &Round) -> Showing {
    if let Some(doubt) = doubt(expected, round) {
        return Showing::Doubt(doubt);
    }
    let holds = match expected {
        Expectation::Survives => round.has_survivor(),
        Expectation::Dies => !round.has_survivor(),
        Expectation::Safe => round.is_safe(),
        Expectation::Clean => round.is_clean(),
    };
    if holds { Showing::Holds } else { Showing::Fails }
}

fn doubt(expected: Expectation, round: &Round) -> Option<Clue> {
    if expected == Expectation::Clean {
        return if round.flaws().is_empty() { round.doubt_of_clean() } else { None };
    }
    if !round.was_running() {
        return Some(Clue::NothingWasRunning);
    }
    if round.lost && (expected == Expectation::Safe || !round.has_survivor()) {
        return Some(Clue::TrialLostEvents);
    }
    if expected == Expectation::Safe { round.doubt_of_safety() } else { round.doubt_of_survival() }
}
