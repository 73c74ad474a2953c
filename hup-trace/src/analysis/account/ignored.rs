//! Where a process got its ignored SIGHUP from.

use super::{Account, Note};
use crate::{
    analysis::model::{Entry, Model},
    trace::Action,
};

impl Account {
    pub(in crate::analysis) fn trace_ignore(&mut self, model: &Model, entry: &Entry) {
        let chose_it = entry.hup_at_exec.is_some_and(|action| action != Action::Ignore) && !entry.who.is_fork;
        if chose_it {
            return;
        }
        // Init only adopts.
        let ignores = |above: &&Entry| above.who.hup == Action::Ignore && above.who.pid != 1;
        if let Some(first) = model.processes.ancestors(entry).take_while(ignores).last() {
            self.actor = Some(first.who.clone());
            self.notes.push(Note::IgnoreInherited(first.who.clone()));
        } else if entry.sighting.as_ref().is_some_and(|seen| seen.nohup_out) {
            self.notes.push(Note::IgnoreFromNohup);
        }
    }
}
