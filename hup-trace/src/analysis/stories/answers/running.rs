//! The answer for a process that is still running.

use super::{Answer, Condition, Note, Sources, Standing};
use crate::{
    analysis::{
        DeathCause, Judged, Reason, Who, Why,
        model::{Entry, Model},
        observed,
        stories::{findings, remedies},
        verdicts::standing,
    },
    trace::{Action, State},
};

pub(super) const UNRECORDED: Judged<Standing> =
    observed(Standing::Outlived(Reason::Unknown), "the recording has neither its end nor a close that it outlived");

impl Sources<'_> {
    pub(super) fn running(&self, entry: &Entry) -> Answer {
        let recorded = self.recorded(entry).find_map(|(past, _)| Some((past, past.survivor(entry)?)));
        let recorded = recorded.filter(|(_, survivor)| !entry.is_attached() && survivor.reason != Reason::Unknown);
        let mut answer = match recorded {
            Some((past, survivor)) => past.survived(entry, survivor),
            None => Answer::new(&entry.who, Condition::Running(standing::judge(self.now, entry))),
        };
        match answer.condition {
            Condition::Running(Judged { value: Standing::TerminalAlive, .. }) => self.name_holder(entry, &mut answer),
            Condition::Running(Judged { value: Standing::Outlived(Reason::Ignored), .. })
            | Condition::Survived(Why::Ignores) => self.trace_ignore(entry, &mut answer),
            Condition::Running(Judged { value: Standing::Outlived(Reason::LeaderAlive), .. }) => {
                answer.actor = self.now.processes.leader_of(&entry.who).map(|leader| leader.who.clone());
            }
            _ => {}
        }
        answer.notes.extend(self.hold_on_terminal(entry));
        // What it has open now tells of the terminal, and a handler's work is long over.
        let lasting = [DeathCause::BrokenPipe, DeathCause::ParentDeath, DeathCause::NamespaceExit];
        let risks = recorded.into_iter().flat_map(|(_, survivor)| &survivor.risks);
        answer.notes.extend(risks.filter(|risk| lasting.contains(&risk.kind)).map(|&risk| Note::Risk(risk)));
        if entry.is_attached() && !entry.who.is_interactive_shell() {
            answer.notes.extend(self.stopped_below(entry).map(Note::StoppedBelow));
        }
        // systemd would only start a service again.
        let is_service = entry.who.ppid <= 1 && entry.who.unit().is_some_and(|unit| unit.ends_with(".service"));
        let has_no_terminal = matches!(answer.condition, Condition::Running(it) if it.value == Standing::NoTerminal);
        answer
            .remedies
            .extend((entry.who.pid != 1 && !(is_service && has_no_terminal)).then(|| remedies::end(self.now, entry)));
        answer
    }

    fn holder_of(&self, name: &str, devpts: u64) -> Option<Who> {
        let oldest = self.now.master_holders(name, devpts).min_by_key(|holder| (holder.who.start, holder.who.pid));
        oldest.map(|holder| holder.who.clone())
    }

    fn name_holder(&self, entry: &Entry, answer: &mut Answer) {
        answer.actor = self.holder_of(&entry.who.tty, entry.who.devpts);
        match answer.actor.as_ref().and_then(|holder| self.now.processes.find(holder)) {
            Some(holder) if findings::master_leaked(holder).is_some() => answer.notes.push(Note::MasterLeaked),
            None if entry.who.tty.starts_with("pts/") => answer.notes.push(Note::MasterUnseen),
            _ => {}
        }
    }

    fn trace_ignore(&self, entry: &Entry, answer: &mut Answer) {
        // A recording still has the ancestors that have exited.
        let recorded = self.recorded(entry).find(|(_, then)| then.hup_at_exec.is_some());
        let source = match recorded {
            Some((_, then)) if then.hup_at_exec != Some(Action::Ignore) && !then.who.is_fork => return,
            Some((past, then)) => first_to_ignore(&past.model, then),
            None => first_to_ignore(self.now, entry),
        };
        let under_nohup = entry.sighting.as_ref().is_some_and(|seen| seen.nohup_out);
        answer.notes.extend(source.clone().map(Note::IgnoreInherited).or(under_nohup.then_some(Note::IgnoreFromNohup)));
        answer.actor = source;
    }

    fn hold_on_terminal(&self, entry: &Entry) -> Option<Note> {
        if let Some(open) = standing::dead_terminal(entry) {
            let spins = self.earlier.get(&entry.who.pid).is_some_and(|earlier| standing::spins(entry, earlier));
            return Some(if spins { Note::Spins } else { Note::DeadTerminalOpen(open.name.clone()) });
        }
        let open = standing::abandoned_terminal(self.now, entry)?;
        Some(Note::KeepsOpen(open.name.clone(), self.holder_of(&open.name, open.devpts)))
    }

    fn stopped_below(&self, entry: &Entry) -> Option<Who> {
        let table = &self.now.processes;
        let is_below = |other: &Entry| table.ancestors(other).any(|above| above.who.pid == entry.who.pid);
        let stopped = table.living().filter(|other| other.state() == State::Stopped && other.who.sid == entry.who.sid);
        stopped.filter(|other| is_below(other)).max_by_key(|other| other.who.identity()).map(|other| other.who.clone())
    }
}

/// The top of the unbroken line of its ancestors that ignore SIGHUP. Init only adopts.
fn first_to_ignore(model: &Model, entry: &Entry) -> Option<Who> {
    let line =
        model.processes.ancestors(entry).take_while(|above| above.who.hup == Action::Ignore && above.who.pid != 1);
    line.last().map(|top| top.who.clone())
}
