//! Tables of cases for the verdicts on signals and deaths. Each has a look-alike that must not get it.

mod dead_terminal;
mod deaths;
mod faults;
mod instigators;
mod kernel;
mod orders;
mod senders;
mod systemd;

use crate::{
    analysis::{cases::Case, model::Detail},
    trace::{Pid, Time},
};

/// What a case goes on to do with one of its processes.
type Act = fn(&mut Case, Pid);

/// The last instant inside a window, and the first outside it.
fn edges<T>(window: Time, inside: T, outside: T) -> [(Time, T); 2] {
    [(window, inside), (window + 1, outside)]
}

impl Case {
    /// The pid of the process that was behind this one's death.
    fn instigator(&self, pid: Pid) -> Option<Pid> {
        Some(self.exit_record(pid).death.instigator?.process.pid)
    }

    fn actor(&self, pid: Pid) -> Option<Pid> {
        Some(self.exit_record(pid).death.actor?.pid)
    }

    /// That of the last signal before this process's death.
    fn detail(&self, pid: Pid) -> Option<Detail> {
        self.exit_record(pid).death.chain?.sent()?.detail.clone()
    }

    /// A service that has a handler for this signal.
    fn handler_of(&mut self, number: i32) -> Pid {
        let job = self.daemon("job");
        self.handle(job, number);
        job
    }
}
