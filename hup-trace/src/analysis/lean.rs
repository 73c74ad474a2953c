//! Chooses the facts of a lean recording: those that a story or a death needs, and no others.
//!
//! A process's fork and execs are left out. If it ever becomes involved, one `Known` fact stands in.

use foldhash::HashMap;

use super::{Analysis, model::Entry, stories::is_routine_pipe};
use crate::{
    signal::Signal,
    trace::{Fact, Pid, Time},
};

/// Beyond this, processes are only introduced again.
const MAX_INTRODUCED: usize = 30_000;

#[derive(Default)]
pub struct Lean {
    /// The start time of each process that this file describes.
    introduced: HashMap<Pid, u64>,
}

impl Lean {
    /// Feeds the analysis, and hands `keep` what the recording must hold.
    pub fn feed(&mut self, analysis: &mut Analysis, fact: Fact, mut keep: impl FnMut(&Fact)) {
        let (told, was_quiet) = (analysis.narrator.told(), analysis.is_quiet());
        let is_repeat = is_repeated_broken_pipe(analysis, &fact);
        analysis.take_in(&fact);
        let (table, narrator) = (&analysis.model.processes, &analysis.narrator);
        let is_introduced =
            |pid: Pid| table.get(pid).is_some_and(|it| self.introduced.get(&pid) == Some(&it.who.start));
        let is_in_close =
            |pid: Pid, time: Time| table.get(pid).is_some_and(|it| narrator.close_over(it, time).is_some());
        let needed = narrator.told() > told
            || match &fact {
                Fact::Fork(_) | Fact::User { .. } | Fact::Cgroup { .. } => false,
                Fact::Exec(exec) => is_introduced(exec.process.pid),
                Fact::Exit(exit) => is_introduced(exit.process.pid),
                Fact::Deliver(deliver) => is_introduced(deliver.pid),
                Fact::Generate(event) if event.signal == Signal::PIPE && event.running.pid == event.target.pid => {
                    table.get(event.target.pid).is_some_and(|writer| {
                        let write = writer.history().broken_pipe.as_ref().or(writer.history().killer.as_ref());
                        write.is_some() && !is_routine_pipe(writer, write, event.time) && !is_repeat
                    })
                }
                Fact::Seen(seen) => {
                    let holds_closed = seen.terminals.iter().any(|open| narrator.is_closing(open));
                    !was_quiet && (is_introduced(seen.process.pid) || is_in_close(seen.process.pid, 0) || holds_closed)
                }
                Fact::Refused { pid, time, .. } => is_introduced(*pid) || is_in_close(*pid, *time),
                Fact::Census(census) => !was_quiet || census.last,
                _ => true,
            };
        if !needed {
            return;
        }
        let refuser = if let Fact::Refused { pid, .. } = &fact { table.get(*pid) } else { None };
        for entry in fact.processes().filter_map(|process| table.find(process)).chain(refuser) {
            let reader =
                entry.history().broken_pipe.as_ref().and_then(|write| table.find(write.because.as_ref()?.subject()));
            let above = table.ancestors(entry).take_while(|above| above.who.sid == entry.who.sid);
            let context: Vec<&Entry> = above.chain(table.leader_of(&entry.who)).chain(reader).collect();
            for entry in context.into_iter().rev().chain([entry]) {
                if self.introduced.insert(entry.who.pid, entry.who.start) != Some(entry.who.start) {
                    let mut known = entry.biography();
                    known.status.take_if(|_| matches!(&fact, Fact::Exit(exit) if exit.process.pid == entry.who.pid));
                    keep(&Fact::Known(Box::new(known)));
                }
            }
        }
        keep(&fact);
        if self.introduced.len() > MAX_INTRODUCED {
            self.introduced.clear();
        }
    }

    /// The facts with which a new file begins.
    pub fn recap(&mut self, analysis: &Analysis, time: Time) -> Vec<Fact> {
        self.introduced.clear();
        analysis.continuation(time).into_iter().collect()
    }
}

/// A process that ignores SIGPIPE can write to a broken pipe for ever.
fn is_repeated_broken_pipe(analysis: &Analysis, fact: &Fact) -> bool {
    let Fact::Generate(event) = fact else { return false };
    let last = analysis.model.processes.find(&event.target).and_then(|writer| writer.history().broken_pipe.as_ref());
    last.is_some_and(|last| last.time / super::QUIET == event.time / super::QUIET)
}
