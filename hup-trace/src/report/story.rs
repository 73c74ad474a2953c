//! Arranges an episode's records for telling.

use foldhash::{HashMap, HashSet};

use super::Style;
use crate::{
    analysis::{
        Cause, DeathCause, EpisodeId, EpisodeRecord, ExitRecord, Finding, FindingKind, Goal, Origin, Outcome, Record,
        Remedy, SignalRecord, Survivor, Who,
    },
    signal::Signal,
    trace::{Header, Identity, Pid, Time},
};

pub struct Story {
    pub episode: EpisodeRecord,
    /// Each process as it first appears.
    pub cast: Vec<Who>,
    pub beats: Vec<Beat>,
    /// All of them, including those that a beat's signals already tell of.
    pub exits: Vec<ExitRecord>,
    pub survivors: Vec<Survivor>,
    pub findings: Vec<Finding>,
}

pub enum Beat {
    /// The signals that one act set off; never empty.
    Signals(Vec<SignalRecord>),
    Exit(Box<ExitRecord>),
}

impl Beat {
    pub fn time(&self) -> Time {
        match self {
            Self::Signals(signals) => signals[0].time,
            Self::Exit(exit) => exit.time,
        }
    }
}

/// Holds records until their episode ends.
pub struct Stories {
    open: HashMap<EpisodeId, Vec<Record>>,
    verbose: bool,
    /// The user staged it, or asked about one process or program, so even a routine story is wanted.
    tells_routine: bool,
    in_scenario: bool,
}

pub enum Telling {
    Nothing,
    Story(Story),
    /// A story that is not worth telling.
    Routine,
    /// A record that belongs to no episode.
    Loose(Record),
}

impl Stories {
    pub fn new(header: &Header, style: Style) -> Self {
        let verbose = style.verbose;
        let tells_routine = verbose || header.staged || !header.filter.pid.is_empty() || !header.filter.comm.is_empty();
        Self { open: HashMap::default(), verbose, tells_routine, in_scenario: false }
    }

    pub fn add(&mut self, record: Record) -> Telling {
        if let Record::Scene(scene) = &record {
            self.in_scenario = !scene.is_trial();
        }
        match (record.episode(), record) {
            (Some(_), record) if !self.verbose && self.is_noise(&record) => Telling::Nothing,
            (Some(episode), record) => {
                self.open.entry(episode).or_default().push(record);
                Telling::Nothing
            }
            (None, Record::Episode(episode)) => {
                let records = self.open.remove(&episode.id).unwrap_or_default();
                let story = Story::new(episode, records);
                if self.tells_routine || !story.is_routine() { Telling::Story(story) } else { Telling::Routine }
            }
            (None, record) => Telling::Loose(record),
        }
    }

    fn is_noise(&self, record: &Record) -> bool {
        match record {
            // A leader in the foreground is among those that its own exit hangs up.
            Record::Signal(signal) => signal.cause.value == Cause::LeaderExit && signal.target.leader,
            // It is true of every subject that survives, and no subject minds.
            Record::Finding(finding) => self.in_scenario && finding.kind.value == FindingKind::DeadTerminalOpen,
            _ => false,
        }
    }
}

impl Story {
    fn new(episode: EpisodeRecord, records: Vec<Record>) -> Self {
        let mut signals = Vec::new();
        let mut exits = Vec::new();
        let mut survivors = Vec::new();
        let mut findings = Vec::new();
        for record in records {
            match record {
                Record::Signal(signal) => signals.push(signal),
                Record::Exit(exit) => exits.push(exit),
                Record::Survivor(survivor) => survivors.push(survivor),
                Record::Finding(finding) => findings.push(finding),
                _ => {}
            }
        }
        signals.sort_by_key(|signal| signal.id);

        let implied = implied_exits(&signals);
        // Commands that merely ran their course before anything happened are not news.
        let leaders = exits.iter().filter(|exit| exit.process.leader).map(|exit| exit.time);
        let begins = leaders.chain(signals.first().map(|signal| signal.time)).min().unwrap_or(0);
        exits.retain(|exit| {
            exit.time >= begins
                || exit.death.cause.value != DeathCause::Own
                || implied.contains(&exit.process.identity())
        });

        let cast = cast(&episode, &signals, &exits, &survivors);
        let mut beats: Vec<Beat> = Vec::new();
        for signal in signals {
            match beats.last_mut() {
                Some(Beat::Signals(same)) if same_act(&same[0], &signal) => same.push(signal),
                _ => beats.push(Beat::Signals(vec![signal])),
            }
        }
        for exit in &exits {
            if !implied.contains(&exit.process.identity()) || says_more_than_its_signal(exit) {
                beats.push(Beat::Exit(Box::new(exit.clone())));
            }
        }
        beats.sort_by_key(Beat::time);
        Self { episode, cast, beats, exits, survivors, findings }
    }

    pub fn start(&self) -> Time {
        self.beats.first().map_or(self.episode.time, Beat::time)
    }

    pub fn signals(&self) -> impl Iterator<Item = &SignalRecord> {
        self.beats.iter().flat_map(|beat| match beat {
            Beat::Signals(signals) => signals.as_slice(),
            Beat::Exit(_) => &[],
        })
    }

    /// How each process that was lost, or is at risk, could have been started.
    pub fn remedies(&self) -> Vec<(&Who, Remedy)> {
        let lost =
            self.exits.iter().flat_map(|exit| exit.remedies.iter().map(|remedy| (&exit.process, remedy.clone())));
        let at_risk =
            self.survivors.iter().flat_map(|one| one.remedies.iter().map(|remedy| (&one.process, remedy.clone())));
        lost.chain(at_risk).filter(|(_, remedy)| remedy.goal == Goal::Keep).collect()
    }

    /// An ordinary logout, kill, `fg` or `bg`, or a SIGCONT sent just in case, as by timeout and systemd.
    fn is_routine(&self) -> bool {
        let harmless = |signal: &SignalRecord| match signal.cause.value {
            Cause::Kill if signal.signal == Signal::CONT => {
                let idle = [Outcome::NoEffect, Outcome::Ignored, Outcome::AlreadyExiting];
                idle.contains(&signal.outcome.value) || (signal.origin == Origin::Shell && is_own_job(signal))
            }
            // sudo closes its own pty once its command is done.
            Cause::TerminalHangup => signal.target.is_sudo() && signal.actor.as_ref().is_some_and(|it| it.is_sudo()),
            Cause::LeaderExit => signal.outcome.value == Outcome::AlreadyExiting,
            _ => false,
        };
        let ordinary = |exit: &ExitRecord| match exit.death.cause.value {
            _ if exit.outlived.is_some() || exit.death.is_from_close() => false,
            DeathCause::Own => true,
            DeathCause::Kill
            | DeathCause::Keyboard
            | DeathCause::Crash
            | DeathCause::Armed
            | DeathCause::BrokenPipe
            | DeathCause::Unknown => exit.because.is_none() && self.episode.sessions.is_empty(),
            _ => false,
        };
        self.survivors.is_empty()
            && self.findings.is_empty()
            && self.signals().all(harmless)
            && self.exits.iter().all(ordinary)
    }

    /// The cast by session: those that closed first.
    pub fn sessions(&self) -> Vec<(Pid, Vec<&Who>)> {
        let mut position = HashMap::default();
        let mut sessions: Vec<(Pid, Vec<&Who>)> = Vec::new();
        for who in &self.cast {
            let index = *position.entry(who.sid).or_insert_with(|| {
                sessions.push((who.sid, Vec::new()));
                sessions.len() - 1
            });
            sessions[index].1.push(who);
        }
        let closed: HashSet<Pid> = self.episode.sessions.iter().map(|session| session.sid).collect();
        sessions.sort_by_key(|(sid, _)| !closed.contains(sid));
        sessions
    }
}

/// The process that sent it, unless the kernel did.
pub fn sending_process(signal: &SignalRecord) -> Option<&Who> {
    if signal.origin == Origin::Kernel { None } else { signal.actor.as_ref() }
}

/// The processes whose exits these signals already tell of.
fn implied_exits(signals: &[SignalRecord]) -> HashSet<Identity> {
    let mut implied = HashSet::default();
    for signal in signals {
        if signal.outcome.value == Outcome::Killed {
            implied.insert(signal.target.identity());
        }
        if let Some(actor) = &signal.actor
            && signal.actor_status.is_some()
        {
            implied.insert(actor.identity());
        }
    }
    implied
}

fn says_more_than_its_signal(exit: &ExitRecord) -> bool {
    let last_signal = exit.death.chain.as_ref().and_then(|last| last.sent());
    let killer_is_shown = exit.status.signal().is_some() && last_signal.is_some_and(|sent| sent.id.is_some());
    match exit.death.cause.value {
        DeathCause::SessionCleanup => true,
        DeathCause::Hangup | DeathCause::Own => false,
        _ => !killer_is_shown,
    }
}

/// Each process as it first appears, the oldest first.
fn cast(episode: &EpisodeRecord, signals: &[SignalRecord], exits: &[ExitRecord], survivors: &[Survivor]) -> Vec<Who> {
    let mut cast: Vec<&Who> = Vec::new();
    for signal in signals {
        cast.push(&signal.target);
        cast.extend(&signal.actor);
    }
    cast.extend(exits.iter().map(|exit| &exit.process));
    cast.extend(survivors.iter().map(|survivor| &survivor.process));
    cast.extend(episode.sessions.iter().map(|session| &session.leader));
    let mut known = HashSet::default();
    cast.retain(|who| known.insert(who.identity()));
    cast.sort_by_key(|who| (who.start, who.pid));
    cast.into_iter().cloned().collect()
}

fn is_own_job(signal: &SignalRecord) -> bool {
    signal
        .actor
        .as_ref()
        .is_some_and(|shell| shell.has_terminal() && shell.sid == signal.target.sid && shell.pgid != signal.target.pgid)
}

fn same_act(first: &SignalRecord, next: &SignalRecord) -> bool {
    const ONE_ACT: Time = crate::trace::SECOND / 10;
    let actor = |signal: &SignalRecord| signal.actor.as_ref().map(|actor| actor.identity());
    let same_place = match first.cause.value {
        Cause::TerminalHangup | Cause::ChildStatus => first.target.pid == next.target.pid,
        Cause::OrphanedGroup => first.target.pgid == next.target.pgid,
        Cause::Keyboard | Cause::ReRaise => first.signal == next.signal,
        _ => true,
    };
    let promptly = first.because.is_some() || next.time.saturating_sub(first.time) < ONE_ACT;
    (first.cause.value, first.via, first.because, actor(first))
        == (next.cause.value, next.via, next.because, actor(next))
        && same_place
        && promptly
}

/// Processes in the order of their family tree, each with the lines to draw before it.
pub fn tree<T>(members: &[T], who: impl Fn(&T) -> &Who) -> Vec<(String, &T)> {
    const MAX_DEPTH: usize = 8;
    let present: HashSet<Pid> = members.iter().map(|member| who(member).pid).collect();
    let mut children: HashMap<Pid, Vec<usize>> = HashMap::default();
    for (index, member) in members.iter().enumerate() {
        children.entry(who(member).first_parent).or_default().push(index);
    }
    let mut placed = vec![false; members.len()];
    let mut rows = Vec::new();
    // Every member is tried as a root in the end, since reused pids can make a loop of parents.
    let roots = (0..members.len()).filter(|&index| !present.contains(&who(&members[index]).first_parent));
    for root in roots.chain(0..members.len()) {
        let mut stack = vec![(root, String::new(), String::new())];
        while let Some((index, branch, trunk)) = stack.pop() {
            if std::mem::replace(&mut placed[index], true) {
                continue;
            }
            rows.push((branch, &members[index]));
            let below = children.remove(&who(&members[index]).pid).unwrap_or_default();
            for (from_end, &child) in below.iter().rev().enumerate() {
                let (fork, stem) = if from_end == 0 { ("└─ ", "   ") } else { ("├─ ", "│  ") };
                let stem = if trunk.chars().count() < 3 * MAX_DEPTH { stem } else { "" };
                stack.push((child, format!("{trunk}{fork}"), format!("{trunk}{stem}")));
            }
        }
    }
    rows
}
