//! A session's loss of its terminal.

use serde::Serialize;
use smol_str::SmolStr;

use super::{
    chain::Link,
    party::{Who, same_devpts},
};
use crate::{
    analysis::{CloseKind, EpisodeId},
    trace::{OpenTerminal, Pid, Streams, Time},
};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ClosedSession {
    pub sid: Pid,
    pub tty: SmolStr,
    pub ended_by: CloseKind,
    pub foreground: Option<Pid>,
    pub leader: Who,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Close {
    pub session: ClosedSession,
    pub episode: EpisodeId,
    pub devpts: u64,
    /// The terminal itself is dead, where a leader's exit leaves a pty usable.
    pub hung_up: bool,
    /// Its device file is gone, so one that exists under its name belongs to a newer pty.
    pub master_closed: bool,
    /// A process other than the one that made the session may have opened it.
    pub opened_elsewhere: bool,
    /// When the session's trouble began.
    pub since: Time,
    pub because: Option<Link>,
    /// The process that hung the terminal up.
    pub closer: Option<Who>,
}

impl Close {
    /// Takes in what a later step of the same close shows.
    pub fn merge(&mut self, later: Self) {
        self.session.foreground = self.session.foreground.or(later.session.foreground);
        if self.because.as_ref().is_none_or(|known| known.reported().is_none()) {
            self.because = later.because.or(self.because.take());
        }
        self.closer = self.closer.take().or(later.closer);
        self.hung_up |= later.hung_up;
    }

    /// Whether this open file is the slave side of the terminal that closed.
    pub fn is_of(&self, open: &OpenTerminal) -> bool {
        !open.master
            && open.name == self.session.tty
            && same_devpts(self.devpts, open.devpts)
            && (open.deleted || !self.master_closed)
    }

    pub fn is_under(&self, streams: &Streams) -> bool {
        streams.terminal == self.session.tty && same_devpts(self.devpts, streams.devpts)
    }
}
