//! What `try` asks while it waits.

use crate::{
    analysis::{Analysis, FateRecord, stories::ending},
    trace::{Question, Time},
};

impl Analysis {
    /// Asks about all that the command of `try` has started. The answer ends no story.
    pub fn question_of_trial(&self, now: Time) -> Question {
        let mut question = self.question(now, false);
        question.pids.extend(self.model.processes.living().filter(|entry| entry.born > 0).map(|entry| entry.who.pid));
        question
    }

    /// The fates that `try` would report if its last census had been the end.
    pub fn fates_so_far(&self) -> Vec<FateRecord> {
        let Some(trial) = &self.narrator.trial else { return Vec::new() };
        let survivors = ending::survivors_so_far(&self.narrator, &self.model);
        trial.fates(&self.model, &survivors, self.model.now)
    }
}
