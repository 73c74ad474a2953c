//! Begins a trial when a stage says so, and tells what came of it.

use super::state::Trial;
use crate::{
    analysis::{Record, model::Model, stories::Narrator},
    trace::{Fact, Mark, Scene, Time},
};

/// Takes in a fact, and the marks with which a stage says what it did.
pub fn observe(narrator: &mut Narrator, model: &mut Model, scene: &Scene, fact: &Fact) {
    if let Some(trial) = &mut narrator.trial {
        trial.observe(fact);
        trial.observe_without_trace(model, fact);
    }
    let &Fact::Mark { mark, time } = fact else { return };
    match mark {
        Mark::Begin => narrator.begun = true,
        Mark::Command(shell) => narrator.trial = Some(Trial::new(scene.clone(), Some(shell), time)),
        Mark::Leader => narrator.trial = Some(Trial::new(scene.clone(), None, time)),
        Mark::Exited { pid, .. } => model.processes.bury(pid),
        _ => {}
    }
}

/// Tells what became of the command, at the last census.
pub fn conclude(narrator: &mut Narrator, model: &Model, time: Time) {
    let Some(trial) = narrator.trial.take() else { return };
    for finding in trial.findings(model, time) {
        narrator.tell(Record::Finding(finding));
    }
    for fate in trial.fates(model, &[], time) {
        narrator.tell(Record::Fate(fate));
    }
}
