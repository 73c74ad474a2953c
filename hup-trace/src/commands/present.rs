//! The machine as /proc shows it now, for the commands that need no trace.

use std::{iter, process};

use anyhow::Result;

use crate::{
    analysis::{Analysis, Subject},
    machine::{self, Clock, Names, processes},
    probe, programs,
    trace::{Fact, Header, Pid, Process, Seen, State},
};

pub struct Present {
    pub header: Header,
    /// Every process but hup-trace itself and the sudo that started it, which are about to exit.
    pub all: Vec<Seen>,
    /// The session that hup-trace was started from.
    pub own_session: Option<Pid>,
    /// Whether the kernel could be asked for the signals that /proc does not show.
    pub asked_kernel: bool,
}

impl Present {
    pub fn read() -> Result<Self> {
        machine::pid_namespace()?;
        let _deadlines = machine::errands::Deadlines::begin();
        let mut all = processes::snapshot(0, true);
        machine::launch::add_to(&mut all);
        let find = |pid: Pid| all.iter().map(|seen| &seen.process).find(|process| process.pid == pid);
        let sudo_above = |child: &&Process| find(child.ppid).filter(|parent| programs::is_sudo(&parent.comm));
        let own: Vec<_> = iter::successors(find(process::id()), sudo_above).take(8).collect();
        // sudo may have given it a terminal of its own.
        let own_session = own.last().map(|first| first.sid);
        let passing: Vec<Pid> = own.iter().filter(|it| Some(it.pid) != own_session).map(|it| it.pid).collect();
        all.retain(|seen| !passing.contains(&seen.process.pid));
        Ok(Self { header: machine::header(&Clock::start(), &[]), all, own_session, asked_kernel: false })
    }

    /// It takes the privilege to trace, and does nothing without.
    pub fn ask_kernel(&mut self) {
        let Ok(signals) = probe::hidden_signals() else { return };
        for seen in &mut self.all {
            seen.process.parent_death = signals.parent_death.get(&seen.process.pid).copied();
            if seen.state == State::Stopped {
                seen.stopped_by = signals.stopped_by.get(&seen.process.pid).copied().or(seen.stopped_by);
            }
        }
        self.asked_kernel = true;
    }

    pub fn analyse(&self) -> Analysis {
        let _deadlines = machine::errands::Deadlines::begin();
        let (mut names, mut analysis) = (Names::default(), Analysis::new(&self.header));
        for fact in self.all.iter().map(|seen| Fact::Seen(Box::new(seen.clone()))) {
            names.needed_by(&fact).into_iter().chain([fact]).for_each(|fact| analysis.feed(fact));
        }
        analysis
    }
}

/// A thread's id names its process too.
pub fn process_of(subject: &Subject) -> Subject {
    let owner = |thread| processes::ThreadStatus::read(thread, thread)?.field("Tgid").parse().ok();
    match *subject {
        Subject::Pid(pid) => Subject::Pid(owner(pid).unwrap_or(pid)),
        Subject::Name(_) => subject.clone(),
    }
}
