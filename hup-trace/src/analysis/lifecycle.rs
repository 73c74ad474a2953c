//! Forks, execs and exits.

use std::mem;

use super::{
    Analysis, Cause, CloseKind, EpisodeId, ExitRecord, Party, QUIET, Record, episode::Close, inferred, observed,
    outcome, party::Program, provenance, table::Entry,
};
use crate::{
    signal::Signal,
    trace::{Exec, Exit, Fork, Pid, SECOND, Time},
};

/// A shell that signals a job and exits later than this did not do it as part of the exit.
pub const LOGOUT: Time = SECOND;
const MAX_NEW_SESSIONS: usize = 4096;

impl Analysis {
    pub(super) fn forked(&mut self, event: &Fork) {
        let has_news_of_terminal = |parent: &Entry| event.child.has_terminal() && parent.who.tty != event.child.tty;
        if event.child.sid == event.parent && self.table.get(event.parent).is_some_and(has_news_of_terminal) {
            self.note_new_session(event.parent, event.time);
        }
        let parent = self.table.get(event.parent).filter(|parent| parent.who.exe == event.child.exe);
        let inherited = parent.map(|parent| (parent.who.program.clone(), parent.program_read, parent.hup_at_exec));
        let child = self.table.insert(&event.child, event.parent, event.time);
        child.born = event.time;
        let Some((program, program_read, hup_at_exec)) = inherited else { return };
        (child.program_read, child.hup_at_exec) = (program_read, hup_at_exec);
        Party::inherit(&mut child.who, program);
    }

    pub(super) fn executed(&mut self, event: &Exec) {
        let process = &event.process;
        let entry = self.table.observe(process, Program::new(&event.arguments), event.time);
        entry.hup_at_exec = Some(process.hup);
        entry.led_without_terminal = process.leader && !process.has_terminal();
        if process.leader && process.has_terminal() {
            self.note_new_session(process.pid, event.time);
        }
        if let Some(trial) = &mut self.trial {
            trial.executed(process.pid);
        }
    }

    fn note_new_session(&mut self, leader: Pid, time: Time) {
        if self.new_sessions.len() < MAX_NEW_SESSIONS {
            self.new_sessions.entry(leader).or_insert(time.saturating_add(QUIET));
        }
    }

    pub(super) fn exited(&mut self, event: &Exit) {
        let pid = event.process.pid;
        let entry = self.table.observe(&event.process, None, event.time);
        if entry.status.replace(event.status).is_some() {
            // Two threads can each find themselves the last.
            return;
        }
        if !entry.history().maybe_logout.is_empty() {
            self.settle_logout(event);
        }
        while let Some(history) = self.table.get(pid).map(Entry::history)
            && let Some(queued) = history.queue.front()
        {
            let outcome = outcome::at_exit(queued, event, history.killer.is_some());
            self.dequeue(pid, 0, outcome, event.time);
        }
        self.table.bury(pid);
        self.new_sessions.remove(&pid);

        let Some(episode) = self.episode_of_exit(event) else { return };
        let Some(entry) = self.table.get(pid) else { return };
        let record = ExitRecord {
            time: event.time,
            episode,
            process: entry.who.clone(),
            status: event.status,
            because: entry.history().reason_to_exit(event.time).map(|link| link.id),
        };
        if let Some(trial) = &mut self.trial {
            trial.exited(&record, entry.born);
        }
        if event.terminal.is_some() && self.traces(Signal::HUP) {
            let close = Close::new(CloseKind::LeaderExit, entry, event.terminal.as_ref(), event.time);
            self.episodes.add_close(episode, close);
        }
        self.outbox.push(Record::Exit(record));
    }

    /// `None` for the great majority of exits, which are part of no story.
    fn episode_of_exit(&mut self, event: &Exit) -> Option<EpisodeId> {
        let entry = self.table.get(event.process.pid)?;
        let history = entry.history();
        let under_way = history.last_episode.filter(|&episode| self.episodes.is_open(episode));
        let under_way = under_way.or_else(|| self.episodes.closing_over(entry, event.time));
        if let Some(episode) = under_way {
            return Some(self.episodes.add_to(episode, event.time));
        }
        let matters = history.killer.is_some()
            || history.last_hup.is_some()
            || (event.terminal.is_some() && self.traces(Signal::HUP))
            || self.begun
            || self.selection.names(event.process.pid);
        let because = history.reason_to_exit(event.time);
        matters.then(|| self.episodes.join(because, None, event.process.sid, event.time))
    }

    /// A shell's signals to its jobs were a logout if it exits without reading another command.
    fn settle_logout(&mut self, exit: &Exit) {
        let Some(shell) = self.table.get_mut(exit.process.pid) else { return };
        for id in mem::take(&mut shell.history_mut().maybe_logout) {
            let Some(open) = self.open.get(&id) else { continue };
            let at_once = exit.time.saturating_sub(open.record.time) <= LOGOUT;
            let cause = match (exit.status.signal(), exit.process.has_terminal()) {
                (None, _) if at_once && open.awaits_logout == Some(exit.input) => {
                    inferred(Cause::Logout, "the shell then exited, without reading more input")
                }
                (_, false) if at_once && open.awaits_logout != Some(0) => {
                    observed(Cause::Unknown, "the terminal hung up just after, hiding what the shell read")
                }
                _ => provenance::KILL,
            };
            self.settle_cause(id, cause);
        }
    }
}
