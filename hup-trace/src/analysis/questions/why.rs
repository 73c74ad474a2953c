//! What a history and `why` ask of the analysis: the accounts that it draws up, and what /proc shows of the living.

use smol_str::SmolStr;

use crate::{
    analysis::{
        Analysis, Subject,
        account::Account,
        chronicle::Chronicle,
        living::{self, Living, Recalled},
        model::Who,
        remedies::{self, Remedy},
    },
    trace::{Io, Process, Time},
};

impl Analysis {
    /// From here on it draws up accounts as well. Those of the `subject` include even the shortest lives.
    pub fn keep_accounts(&mut self, subject: Option<Subject>) {
        self.narrator.chronicle = Some(Chronicle::new(subject));
    }

    /// The account of a death is ready only once its record has been taken.
    pub fn next_account(&mut self) -> Option<Account> {
        self.narrator.chronicle.as_mut()?.next()
    }

    pub fn next_account_due(&self) -> Option<Time> {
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

    pub fn living(&self) -> impl Iterator<Item = &Who> {
        self.model.processes.living().map(|entry| &entry.who)
    }

    pub fn names_of_living(&self) -> Vec<SmolStr> {
        self.living().flat_map(|who| who.all_names()).collect()
    }

    /// How to save a living process that a close would put at risk. It takes a forecast to find out.
    pub fn way_to_keep(&self, process: &Process) -> Option<Remedy> {
        remedies::kept::offer(&self.model, self.model.processes.find(process)?)
    }

    pub fn way_to_end(&self, processes: &[&Who], has_outlived_sigterm: bool) -> Remedy {
        let entries: Vec<_> = processes.iter().filter_map(|process| self.model.processes.find(process)).collect();
        let way = if has_outlived_sigterm { remedies::end_by_force } else { remedies::end_all };
        way(&self.model, &entries)
    }

    /// For an analysis that has been fed every process on the machine.
    pub fn judge_living(&self, process: &Process, recalled: &[Recalled], earlier: Option<&Io>) -> Option<Living> {
        Some(living::judge(&self.model, self.model.processes.find(process)?, recalled, earlier))
    }
}
