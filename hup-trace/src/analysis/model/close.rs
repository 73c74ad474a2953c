//! A session's loss of its terminal.

use serde::Serialize;
use smol_str::SmolStr;

use super::{Entry, Link, Who};
use crate::{
    analysis::{CloseKind, EpisodeId},
    trace::{OpenTerminal, Pid, Streams, Terminal, Time},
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
    pub fn new(kind: CloseKind, leader: &Entry, terminal: Option<&Terminal>, episode: EpisodeId, time: Time) -> Self {
        let hangup = leader.history().hangup.as_ref().map(|hangup| &hangup.link);
        let is_line = leader.who.has_terminal() && !leader.who.tty.starts_with("pts/");
        let master_closed = terminal.is_some_and(|terminal| terminal.master_closed);
        Self {
            session: ClosedSession {
                sid: leader.who.sid,
                tty: leader.who.tty.clone(),
                ended_by: kind,
                foreground: terminal.map(|terminal| terminal.foreground).filter(|&group| group != 0),
                leader: leader.who.clone(),
            },
            episode,
            devpts: terminal.map_or(leader.who.devpts, |terminal| terminal.devpts),
            hung_up: hangup.is_some() || master_closed || (is_line && kind == CloseKind::LeaderExit),
            master_closed,
            opened_elsewhere: terminal.is_none_or(|terminal| terminal.opens != 1),
            since: hangup.map_or(time, |hangup| hangup.time),
            because: hangup.cloned().or_else(|| leader.reason_to_exit(time)),
            closer: hangup.and_then(|hangup| hangup.sent()?.actor.clone()),
        }
    }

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

/// Each container numbers its ptys from 0. An instance that is not known is 0, and may be any.
pub fn same_devpts(one: u64, other: u64) -> bool {
    one == other || one == 0 || other == 0
}
