//! What is remembered about one process.

use std::{
    collections::{BTreeSet, VecDeque},
    rc::Rc,
};

use super::{
    chain::Link,
    close::{Close, ClosedSession},
    party::Who,
};
use crate::{
    analysis::{Cause, CloseKind, EpisodeId, How, Outcome, windows::REACTION},
    signal::Signal,
    trace::{
        Action, Ancestry, Known, OpenPipe, OpenTerminal, Pid, Process, Seen, State, Status, Streams, Terminal, Time,
    },
};

const MAX_LINEAGE: usize = 8;

pub struct Entry {
    pub who: Who,
    pub alive: bool,
    pub status: Option<Status>,
    /// Its exit, as a step in a chain of causes.
    pub end: Option<Link>,
    /// The time of its fork, or 0 if that was not seen.
    pub born: Time,
    pub updated: Time,
    /// When its command line was last read.
    pub program_read: Time,
    pub lineage: Rc<[Ancestry]>,
    pub hup_at_exec: Option<Action>,
    /// Who ran it. It is kept only for sudo and its like, which then change their uid.
    pub uid_at_exec: Option<u32>,
    /// This program was seen to lead a session that had no terminal.
    pub led_without_terminal: bool,
    /// As they last were at an exec, or in /proc.
    pub streams: Streams,
    /// What /proc last showed.
    pub sighting: Option<Box<Seen>>,
    /// The close that it, or an ancestor of it, outlived.
    pub close: Option<Rc<Close>>,
    /// Most processes never send or get a signal.
    pub(super) activity: Option<Box<Activity>>,
}

/// A signal in the process's queue.
pub struct Queued {
    pub link: Link,
    pub signal: Signal,
    pub blocked: bool,
    pub stopped: bool,
    pub to_thread: bool,
    pub from_itself: bool,
    pub is_chatter: bool,
    /// Its outcome was known as it was sent.
    pub is_judged: bool,
}

/// A signal from someone else that a handler took.
pub struct Taken {
    pub signal: Signal,
    pub link: Link,
    pub time: Time,
    /// It was blocked when it came, so the mask does not show that the handler is still running.
    pub was_blocked: bool,
}

/// A call that a dead terminal refused.
#[derive(Clone, Copy)]
pub struct Refusal {
    pub time: Time,
    pub is_write: bool,
}

/// How things stood when a shell signalled a job.
#[derive(Clone, Copy)]
pub struct Parting {
    /// The bytes that it had read from its terminal.
    pub input: u64,
    /// Its kind of shell may send that signal as it exits, without being told to.
    pub is_habit: bool,
}

/// The hangup of the terminal that this process controlled.
pub struct Hangup {
    pub link: Link,
    pub how: How,
    pub terminal: Option<Terminal>,
    /// The pid of the task that is about to send the matching SIGCONT.
    pub cont_due_from: Option<Pid>,
}

/// The signals that a process has sent and got, and the calls of its that failed.
#[derive(Default)]
pub struct Activity {
    pub queue: VecDeque<Queued>,
    /// The last of each signal.
    pub taken: Vec<Taken>,
    pub last_hup: Option<(Link, Outcome)>,
    /// The last SIGHUP, SIGINT, SIGQUIT or SIGTERM that it did not send itself.
    pub last_request: Option<(Link, Outcome)>,
    /// The last signal that came from outside its job.
    pub last_from_outside: Option<Link>,
    pub last_episode: Option<EpisodeId>,
    pub killer: Option<Link>,
    pub stopped_by: Option<Link>,
    pub hangup: Option<Hangup>,
    pub resumed_after_sleeps: Option<u64>,
    pub forwarded: bool,
    /// Signals that were part of a logout if it exits at once.
    pub maybe_logout: Vec<(Link, Parting)>,
    /// For a leader that is exiting: the group that the kernel is about to hang up.
    pub last_foreground: Option<Pid>,
    /// The last group that its exit hung up, and why.
    pub hung_up_group: Option<(Pid, Cause)>,
    /// The processes that it has hung up as it gave up its terminal.
    pub hung_up_in_front: BTreeSet<Pid>,
    /// Its last write to a pipe that nothing read.
    pub broken_pipe: Option<Link>,
    /// The last time that it was seen to use a dead terminal.
    pub refused: Option<Refusal>,
    /// The last exit of a child that a close, or someone other than this process, brought about.
    pub last_child_death: Option<Link>,
    pub is_survivor: bool,
    pub findings_told: u8,
}

thread_local! {
    static NO_ACTIVITY: &'static Activity = Box::leak(Box::default());
}

impl Entry {
    pub(super) fn new(who: Who, lineage: Rc<[Ancestry]>, time: Time) -> Self {
        let mut entry = Self {
            who,
            alive: true,
            status: None,
            end: None,
            born: 0,
            updated: time,
            program_read: 0,
            lineage,
            hup_at_exec: None,
            uid_at_exec: None,
            led_without_terminal: false,
            streams: Streams::default(),
            sighting: None,
            close: None,
            activity: None,
        };
        entry.note_session();
        entry
    }

    pub fn activity(&self) -> &Activity {
        self.activity.as_deref().unwrap_or_else(|| NO_ACTIVITY.with(|none| *none))
    }

    pub fn activity_mut(&mut self) -> &mut Activity {
        self.activity.get_or_insert_default()
    }

    pub fn open_terminals(&self) -> &[OpenTerminal] {
        self.sighting.as_ref().map_or(&[], |seen| &seen.terminals)
    }

    pub fn open_pipes(&self) -> &[OpenPipe] {
        self.sighting.as_ref().map_or(&[], |seen| &seen.pipes)
    }

    pub fn reads_pipe(&self, inode: u64) -> bool {
        self.open_pipes().iter().any(|pipe| pipe.reads && pipe.inode == inode)
    }

    pub fn state(&self) -> State {
        self.sighting.as_ref().map(|seen| seen.state).unwrap_or_default()
    }

    /// Whether /proc showed it to have a controlling terminal, which `who` remembers past a hangup.
    pub fn is_attached(&self) -> bool {
        self.sighting.as_ref().is_some_and(|seen| seen.process.has_terminal())
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        self.sighting.as_ref().is_some_and(|seen| signal.is_in(seen.ignored))
    }

    pub fn descends_from_session_of(&self, leader: &Process) -> bool {
        self.lineage.iter().any(|past| past.sid == leader.sid && past.member_start >= leader.start)
    }

    /// What the signals that its exit sets off are put down to.
    pub fn reason_to_exit(&self, now: Time) -> Option<Link> {
        let activity = self.activity();
        let explained = self.end.as_ref().filter(|end| end.because.is_some());
        let hangup = activity.hangup.as_ref().map(|hangup| &hangup.link);
        let reason = explained.or(activity.killer.as_ref()).or(hangup).or_else(|| activity.prompted(now));
        reason.or(self.end.as_ref()).cloned()
    }

    pub fn biography(&self) -> Known {
        let arguments = self.who.program.iter().flat_map(|program| program.arguments());
        Known {
            process: self.who.process.clone(),
            arguments: arguments.map(String::from).collect(),
            started_as: self.who.started_as().map(Into::into),
            first_parent: self.who.first_parent,
            born: self.born,
            updated: self.updated,
            program_read: self.program_read,
            is_fork: self.who.is_fork,
            lineage: self.lineage.to_vec(),
            hup_at_exec: self.hup_at_exec,
            uid_at_exec: self.uid_at_exec,
            led_without_terminal: self.led_without_terminal,
            streams: self.streams.clone(),
            status: self.status,
            ended_by_itself: self.end.as_ref().is_some_and(|end| end.is_own_exit()),
            ..Known::default()
        }
    }

    pub(super) fn note_session(&mut self) {
        if self.lineage.last().is_none_or(|latest| latest.sid != self.who.sid) {
            let kept = &self.lineage[self.lineage.len().saturating_sub(MAX_LINEAGE - 1)..];
            let joined = Ancestry { sid: self.who.sid, member_start: self.who.start };
            self.lineage = kept.iter().copied().chain([joined]).collect();
        }
    }
}

impl Close {
    /// The loss of the terminal that this leader controls.
    pub fn new(kind: CloseKind, leader: &Entry, terminal: Option<&Terminal>, episode: EpisodeId, time: Time) -> Self {
        let hangup = leader.activity().hangup.as_ref().map(|hangup| &hangup.link);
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
}

impl Activity {
    pub fn took(&self, signal: Signal) -> Option<&Taken> {
        self.taken.iter().find(|taken| taken.signal == signal)
    }

    /// The SIGHUP or SIGTERM to which an act at this time may be the reaction.
    pub fn prompted(&self, now: Time) -> Option<&Link> {
        let recent = |signal| self.took(signal).filter(|taken| now.saturating_sub(taken.time) <= REACTION);
        recent(Signal::HUP).or_else(|| recent(Signal::TERM)).map(|taken| &taken.link)
    }
}
