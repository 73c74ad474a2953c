//! A small pretend kernel that writes facts, so that a rule can be tried in five lines and without root.
//!
//! ```ignore
//! let mut case = Case::new();
//! let shell = case.login("bash");
//! let job = case.background(shell, "sleep 600");
//! case.kill(shell, job, SIGTERM);
//! assert_eq!(case.death(job), "kill");
//! ```
//!
//! Starting a process takes a millisecond. Otherwise time passes only in [`Case::wait`], so a case
//! can stand exactly on the edge of a window. What the kernel would do next, such as hang up the
//! foreground when a leader exits, happens only when the case says so.

mod connections;
mod findings;
mod forecasts;
mod hangups;
mod next_time;
mod outcomes;
mod outside;
mod pipe_waits;
mod processes;
mod results;
mod risks;
mod signals;
mod standings;
mod stops;
mod stories;
mod survivors;

use std::collections::BTreeMap;

use processes::Task;
pub use signals::{CLOSE, EPOLL, IOCTL, KILL_CALL, POLL, READ, SIGWAIT, WAIT, WRITE};

use crate::{
    analysis::Analysis,
    signal::Signal,
    trace::{Census, FORMAT, Fact, Header, Pid, SECOND, Seen, Time},
};

/// systemd, which every case has.
pub const INIT: Pid = 1;
/// A kernel worker, which every case has.
pub const WORKER: Pid = 2;
/// Who the processes of a login belong to.
pub const USER: u32 = 1000;

#[derive(Clone)]
pub struct Case {
    pub header: Header,
    pub facts: Vec<Fact>,
    pub now: Time,
    /// The living and the dead. A change to one shows in the next fact about it.
    pub tasks: BTreeMap<Pid, Task>,
}

impl Case {
    /// A machine on which every signal is traced.
    pub fn new() -> Self {
        let header = Header { format: FORMAT, signals: Signal::all().collect(), ..Header::default() };
        let mut case = Self { header, facts: Vec::new(), now: SECOND, tasks: BTreeMap::new() };
        case.facts.push(Fact::User { uid: 0, name: "root".into() });
        case.facts.push(Fact::User { uid: USER, name: "user".into() });
        case.boot();
        case.census();
        case
    }

    /// Lets time pass. /proc is read whenever the analysis asks, as in a live trace.
    pub fn wait(&mut self, length: Time) {
        let end = self.now + length;
        while let Some(deadline) = self.analysis().deadline()
            && deadline <= end
        {
            self.now = self.now.max(deadline);
            self.census();
        }
        self.now = end;
    }

    /// Reads all of /proc.
    pub fn census(&mut self) {
        let mut census = Census { time: self.now, ..Census::default() };
        for (&pid, task) in &self.tasks {
            census.sessions.push(task.seen.process.sid);
            if task.has_exited {
                census.gone.push(pid);
            } else if pid != WORKER {
                self.facts.push(Fact::Seen(Box::new(Seen { time: self.now, ..task.seen.clone() })));
            }
        }
        census.sessions.sort_unstable();
        census.sessions.dedup();
        self.facts.push(Fact::Census(census));
    }

    /// Events were dropped just now.
    pub fn lose_events(&mut self) {
        self.facts.push(Fact::Lost { time: self.now, count: 1, flood: false });
    }

    /// An analysis that has been fed the facts so far.
    pub fn analysis(&self) -> Analysis {
        let mut analysis = Analysis::new(&self.header);
        for fact in &self.facts {
            analysis.feed(fact.clone());
        }
        analysis
    }
}
