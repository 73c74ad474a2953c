//! What `why` tells: conclusions that are drawn as a trace goes on, and those that /proc allows about the living.

mod chronicle;
mod conclusion;
mod ignored;
mod living;
mod running;
mod stopped;
#[cfg(test)]
mod tests;
mod weight;

pub use chronicle::Chronicle;
pub use conclusion::{Conclusion, Condition, Note, Topic};
pub use living::{Living, Recalled};
use smol_str::SmolStr;
pub use weight::Weight;

pub use crate::analysis::{
    prospects::standing::Standing,
    verdicts::stop::{Stop, Touch},
};
use crate::{
    analysis::{Analysis, Remedy, Subject, stories::remedies},
    trace::{Io, Process, State, Time},
};

impl Analysis {
    /// From here on it draws conclusions as well. Those on the `subject` include even the shortest lives.
    pub fn keep_conclusions(&mut self, subject: Option<Subject>) {
        self.narrator.chronicle = Some(Chronicle::new(subject));
    }

    /// That on a death is ready only once its record has been taken.
    pub fn next_conclusion(&mut self) -> Option<Conclusion> {
        self.narrator.chronicle.as_mut()?.next()
    }

    pub fn next_conclusion_due(&self) -> Option<Time> {
        self.narrator.chronicle.as_ref()?.next_due()
    }

    /// Every fact until `now` has been fed.
    pub fn conclude_due(&mut self, now: Time) {
        if let Some(chronicle) = &mut self.narrator.chronicle {
            chronicle.conclude_due(&self.model, now);
        }
    }

    pub fn conclude_all(&mut self) {
        if let Some(chronicle) = &mut self.narrator.chronicle {
            chronicle.conclude_all(&self.model);
        }
    }

    /// How many losses there have been that can touch anyone.
    pub fn losses(&self) -> u64 {
        self.narrator.losses
    }

    pub fn names_of_living(&self) -> Vec<SmolStr> {
        self.model.processes.living().flat_map(|entry| entry.who.all_names()).collect()
    }

    /// How to save a living process that a close would put at risk. It takes a forecast to find out.
    pub fn way_to_keep(&self, process: &Process) -> Option<Remedy> {
        remedies::kept::offer(&self.model, self.model.processes.find(process)?)
    }

    /// Whether a living process is the subject.
    pub fn is_subject(&self, process: &Process, subject: &Subject) -> bool {
        self.model.processes.find(process).is_some_and(|entry| subject.is(&entry.who))
    }

    /// For an analysis that has been fed every process on the machine. `recalled` is oldest first, and `earlier` is
    /// the process's counts of calls a moment before, if it was busy.
    pub fn judge_living(&self, process: &Process, recalled: &[Recalled], earlier: Option<&Io>) -> Option<Living> {
        let entry = self.model.processes.find(process)?;
        let mut living = match entry.state() {
            State::Stopped => stopped::judge(&self.model, entry, recalled),
            State::Asleep | State::Busy => running::judge(&self.model, entry, recalled, earlier),
        };
        if entry.sighting.as_ref().is_some_and(|seen| seen.files_unread) {
            living.present.push(Note::FilesUnread);
        }
        Some(living)
    }
}
