//! Turns the steps of a trace into records, and decides which of them are worth one.

use super::{
    episode::Episodes, filter::Selection, outbox::Outbox, question::NewSessions, trial::Trial, waiting::Waiting,
};
use crate::{
    analysis::{
        Cause, CloseKind, DeathCause, EpisodeId, ExitRecord, Finding, FindingKind, Judged, Outcome, Record,
        chronicle::Chronicle,
        findings,
        job::Job,
        model::{Close, Death, Entry, Link, Model},
        remedies,
        tracker::News,
        verdicts::{logind, revisions},
        windows::{LOGIND_DELAY, QUIET, SHORT_LIVED},
    },
    signal::Signal,
    trace::{Exit, Fact, Generate, Header, OpenTerminal, Pid, Repeats, Time},
};

pub struct Narrator {
    pub(super) episodes: Episodes,
    pub(super) waiting: Waiting,
    pub(super) outbox: Outbox,
    pub(super) new_sessions: NewSessions,
    selection: Selection,
    /// Closes are stories only if SIGHUP is reported.
    tells_closes: bool,
    /// A staged scenario has begun, so every exit is part of the story.
    pub begun: bool,
    /// Only for a history, or for `why`.
    pub chronicle: Option<Chronicle>,
    /// How often it has told of a loss that can touch anyone.
    pub losses: u64,
    pub trial: Option<Trial>,
    /// How many records it has begun that no report shows, and how often it has added to one that is shown.
    unshown: u64,
    additions: u64,
}

impl Narrator {
    pub fn new(header: &Header) -> Self {
        Self {
            episodes: Episodes::new(header),
            waiting: Waiting::default(),
            outbox: Outbox::default(),
            new_sessions: NewSessions::default(),
            selection: Selection::new(header.filter.clone()),
            tells_closes: header.staged || header.signals.contains(&Signal::HUP),
            begun: false,
            chronicle: None,
            losses: 0,
            trial: None,
            unshown: 0,
            additions: 0,
        }
    }

    pub fn tell(&mut self, record: Record) {
        if matches!(&record, Record::Lost(lost) if !lost.flood) {
            self.losses += 1;
        }
        self.outbox.push(record);
    }

    pub fn next_record(&mut self) -> Option<Record> {
        self.selection.next(|| {
            let mut record = self.outbox.pop()?;
            // Until now, a later fact could have revised the cause.
            if let Record::Exit(exit) = &mut record {
                exit.remedies.extend(remedies::for_death(exit.job.as_ref(), &exit.death));
                if let Some(chronicle) = &mut self.chronicle {
                    chronicle.note_end(exit);
                }
            }
            Some(record)
        })
    }

    #[cfg(test)]
    pub fn waiting_records(&mut self) -> impl Iterator<Item = &mut Record> {
        self.outbox.waiting()
    }

    /// A job's signals to its own processes are left to the history, and so are their counts.
    pub fn repeats(&mut self, model: &Model, repeats: &Repeats) {
        if model.are_one_job(repeats.sender_pid, repeats.target_pid) {
            return;
        }
        let is_wanted = |pid| model.processes.get(pid).map(|entry| self.selection.wants(&entry.who));
        if is_wanted(repeats.target_pid) != Some(false) || is_wanted(repeats.sender_pid) == Some(true) {
            self.tell(Record::Repeats(repeats.clone()));
        } else {
            // A lean recording keeps what a filter hides.
            self.additions += 1;
        }
    }

    /// Called once the model has taken in each fact.
    pub fn take_stock(&mut self, model: &Model, fact: &Fact) {
        if let Some(chronicle) = &mut self.chronicle {
            chronicle.observe(model, fact);
        }
    }

    /// It grows with each fact that begins a record of the report, or adds to one.
    pub fn told(&self) -> u64 {
        self.outbox.total() + self.additions - self.unshown
    }

    pub fn is_quiet(&self) -> bool {
        self.episodes.is_empty()
    }

    pub fn signal(&mut self, model: &mut Model, event: &Generate, link: &Link, outcome: Option<Judged<Outcome>>) {
        let Some(sent) = link.sent() else { return };
        if let Some((chronicle, outcome)) = self.chronicle.as_mut().zip(outcome) {
            chronicle.note_signal(link, outcome, true);
        }
        let Some(serial) = sent.serial else { return };
        if sent.id.is_none() {
            self.unshown += 1;
            return self.waiting.add(serial, link.clone(), outcome, &mut self.outbox, &mut self.episodes);
        }
        let is_hangup = sent.how.is_some();
        let closers_session = if is_hangup { Some(event.running.sid) } else { None };
        let episode = self.episodes.join(link, closers_session);
        if is_hangup && event.running_state.master_closed {
            // A relay can close the inner terminal before the outer one's hangup is sent.
            self.episodes.expect_session(episode, event.running.sid);
        }
        link.episode.set(Some(episode));
        self.waiting.add(serial, link.clone(), outcome, &mut self.outbox, &mut self.episodes);
        if let Some(target) = model.processes.get_mut(event.target.pid) {
            target.activity_mut().last_episode = Some(episode);
        }
        if event.signal == Signal::HUP {
            self.note_close(model, event, link, episode);
            let Some(target) = model.processes.get(event.target.pid) else { return };
            let terminal = target.activity().hangup.as_ref().and_then(|hangup| hangup.terminal.as_ref());
            let accidental = terminal.and_then(|terminal| findings::accidental_terminal(target, terminal.descriptors));
            let found = [findings::nohup_undone(model, target), accidental];
            self.findings(model, event.target.pid, found, Some(episode), event.time);
        }
    }

    /// Marks the session as having lost its terminal, so that its survivors are looked for.
    fn note_close(&mut self, model: &Model, event: &Generate, link: &Link, episode: EpisodeId) {
        let (kind, leader) = match link.sent().map(|sent| sent.cause().value) {
            Some(Cause::TerminalHangup) => (CloseKind::Hangup, &event.target),
            Some(Cause::LeaderExit) => (CloseKind::LeaderExit, &event.running),
            Some(Cause::TerminalDetach) => (CloseKind::Detach, &event.running),
            _ => return,
        };
        let Some(leader) = model.processes.get(leader.pid) else { return };
        let terminal = leader.activity().hangup.as_ref().and_then(|hangup| hangup.terminal.as_ref());
        let mut close = Close::new(kind, leader, terminal, episode, link.time);
        if kind != CloseKind::Hangup && event.target.pid != event.running.pid {
            close.session.foreground = Some(event.target.pgid);
        }
        close.because = close.because.filter(|because| because.reported().is_some()).or(Some(link.clone()));
        self.add_close(model, close);
    }

    fn add_close(&mut self, model: &Model, close: Close) {
        let patience = if logind::kills_at_logout(model, &close.session.leader) { LOGIND_DELAY } else { QUIET };
        self.episodes.add_close(close, patience);
    }

    pub fn hear(&mut self, news: News) {
        let (link, outcome) = match news {
            News::Outcome(link, outcome, time) => {
                if let Some((episode, time)) = link.episode.get().zip(time) {
                    self.episodes.prolong(episode, time);
                }
                if let Some(chronicle) = &mut self.chronicle {
                    chronicle.note_signal(&link, outcome, time.is_some());
                }
                (link, Some(outcome))
            }
            News::Dequeued(link, time) => {
                if let Some(episode) = link.episode.get() {
                    self.episodes.prolong(episode, time);
                }
                (link, None)
            }
            News::Cause(link) => {
                self.revise_deaths_by(&link);
                (link, None)
            }
        };
        let Some(serial) = link.sent().and_then(|sent| sent.serial) else { return };
        if link.episode.get().is_some() && self.waiting.get(serial).is_some() {
            self.additions += 1;
        }
        self.waiting.settle(serial, outcome, &mut self.outbox, &mut self.episodes);
    }

    /// A job can die before its shell has shown the signal to be part of a logout.
    fn revise_deaths_by(&mut self, link: &Link) {
        let waiting = self.outbox.waiting().filter_map(|record| match record {
            Record::Exit(exit) => Some(&mut exit.death),
            _ => None,
        });
        for death in waiting.chain(self.trial.iter_mut().flat_map(Trial::deaths)) {
            revisions::after_logout(death, link);
        }
    }

    /// The close that a process is going through, or has outlived.
    pub fn close_over<'a>(&'a self, entry: &'a Entry, time: Time) -> Option<&'a Close> {
        self.episodes.closing_over(entry, time).or(entry.close.as_deref())
    }

    /// Whether this is a terminal whose close is under way.
    pub fn is_closing(&self, open: &OpenTerminal) -> bool {
        self.episodes.all().flat_map(|episode| episode.closes.values()).any(|close| close.is_of(open))
    }

    pub fn exit(&mut self, model: &Model, event: &Exit, death: Death, end: &Link) {
        self.new_sessions.forget(event.process.pid);
        let Some(entry) = model.processes.get(event.process.pid) else { return };
        let Some(episode) = self.episode_of_exit(entry, event, &death, end) else {
            if let Some(chronicle) = &mut self.chronicle {
                chronicle.note_quiet_end(model, entry, event, death);
            }
            return;
        };
        end.episode.set(Some(episode));
        let is_sequel = entry.activity().is_survivor || death.is_from_close();
        let outlived = if is_sequel { entry.close.clone() } else { None };
        if let Some(close) = &outlived {
            self.episodes.note_sequel(episode, close.episode);
        }
        let because = death.chain.as_ref().and_then(|last| last.reported());
        let job = if death.cause.value == DeathCause::Own { None } else { Job::of(model, &entry.who) };
        let time = event.time;
        let process = entry.who.clone();
        let record = ExitRecord {
            time,
            episode,
            process,
            status: event.status,
            death,
            because,
            outlived,
            job,
            remedies: Vec::new(),
        };
        if let Some(trial) = &mut self.trial {
            trial.exited(&record, entry);
        }
        if event.terminal.is_some() && self.tells_closes {
            self.add_close(model, Close::new(CloseKind::LeaderExit, entry, event.terminal.as_ref(), episode, time));
        }
        self.outbox.push(Record::Exit(record));
    }

    /// `None` for the great majority of exits, which are part of no story.
    fn episode_of_exit(&mut self, entry: &Entry, event: &Exit, death: &Death, end: &Link) -> Option<EpisodeId> {
        let activity = entry.activity();
        // A survivor's later children are no part of it, or a busy loop would keep the story open.
        let closing = self.episodes.closing_over(entry, event.time).filter(|close| entry.born <= close.since);
        let signalled = activity.last_episode.filter(|&episode| self.episodes.is_open(episode));
        if let Some(episode) = signalled.or(closing.map(|close| close.episode)) {
            return Some(self.episodes.add_to(episode, event.time));
        }
        let is_news = match death.cause.value {
            DeathCause::Own => false,
            DeathCause::Unknown => activity.killer.is_some() || death.chain.is_some(),
            DeathCause::BrokenPipe => !is_routine_pipe(entry, death.chain.as_ref(), event.time),
            _ => true,
        };
        let matters = is_news
            || activity.is_survivor
            || activity.last_hup.is_some()
            || activity.killer.as_ref().is_some_and(|killer| killer.episode.get().is_some())
            || (event.terminal.is_some() && self.tells_closes)
            || self.begun
            || self.selection.names(event.process.pid);
        if matters { Some(self.episodes.join(end, None)) } else { None }
    }

    /// Each kind is told once for a process.
    pub fn findings(
        &mut self,
        model: &mut Model,
        pid: Pid,
        kinds: impl IntoIterator<Item = Option<Judged<FindingKind>>>,
        episode: Option<EpisodeId>,
        time: Time,
    ) {
        let Some(entry) = model.processes.get_mut(pid) else { return };
        for kind in kinds.into_iter().flatten() {
            let bit = 1 << kind.value as u8;
            if entry.activity().findings_told & bit == 0 {
                entry.activity_mut().findings_told |= bit;
                let finding = Finding { time, episode, kind, process: entry.who.clone() };
                if let Some(chronicle) = &mut self.chronicle {
                    chronicle.note_finding(&finding);
                }
                self.outbox.push(Record::Finding(finding));
            }
        }
    }
}

/// Whether a write to a pipe with no reader is only the usual end of something like `yes | head`.
fn is_routine_pipe(writer: &Entry, chain: Option<&Link>, time: Time) -> bool {
    let has_outside_cause = |last: &Link| last.leads_to_close() || last.signals().any(|sent| sent.is_from_outside());
    writer.born > 0 && time.saturating_sub(writer.born) < SHORT_LIVED && !chain.is_some_and(has_outside_cause)
}
