//! For `try`: which processes the user's command started, and what became of each.

use super::{ExitRecord, Fate, FateRecord, Survivor};
use crate::trace::{Pid, Time};

/// A build can start any number of processes that finish before the terminal ends.
const MAX_FINISHED: usize = 1000;

pub struct Trial {
    /// `None` once the command has replaced it with `exec`.
    shell: Option<Pid>,
    typed: Time,
    pub ending: Option<Time>,
    pub fates: Vec<FateRecord>,
}

impl Trial {
    pub fn new(shell: Pid, typed: Time) -> Self {
        Self { shell: Some(shell), typed, ending: None, fates: Vec::new() }
    }

    pub fn executed(&mut self, pid: Pid) {
        if self.shell == Some(pid) {
            (self.shell, self.typed) = (None, 0);
        }
    }

    fn started(&self, pid: Pid, born: Time) -> bool {
        self.shell != Some(pid) && born >= self.typed
    }

    pub fn exited(&mut self, exit: &ExitRecord, born: Time) {
        let fate = match self.ending {
            _ if !self.started(exit.process.pid, born) => return,
            None if self.fates.len() >= MAX_FINISHED => return,
            None => Fate::Finished,
            // It came and went after the close: a helper of the exiting shell, or of a survivor.
            Some(ending) if born > ending && exit.because.is_none() => return,
            Some(_) => Fate::Died,
        };
        let (process, status) = (exit.process.clone(), Some(exit.status));
        self.fates.push(FateRecord { process, fate, status, why: None, because: exit.because });
    }

    pub fn survived(&mut self, survivor: &Survivor, born: Time) {
        if born > 0 && self.started(survivor.process.pid, born) {
            self.fates.push(FateRecord {
                process: survivor.process.clone(),
                fate: Fate::Survived,
                status: None,
                why: Some(survivor.why),
                because: survivor.because,
            });
        }
    }
}
