//! `watch --fold`: turns a long run of alike deaths into a count, in the report alone.
//!
//! The signal that kills a process is reported before its exit is known. So alike signals to one process after another
//! are a run of their own, and a folded signal is told after all if a record that is told names it as its cause.

use std::{collections::BTreeMap, io};

use foldhash::HashMap;
use serde::Serialize;
use smol_str::SmolStr;

use super::Report;
use crate::{
    analysis::{DeathCause, EpisodeId, Outcome, Party, Record, SignalId, SignalRecord},
    checks::Check,
    signal::Signal,
    trace::{Pid, SECOND, Time},
};

/// So many alike records are told one by one.
const TOLD_SINGLY: u32 = 20;
/// A run is over after a pause of this length.
const PAUSE: Time = 60 * SECOND;
/// A run that goes on is summed up this often.
const SUMMARY_INTERVAL: Time = 3600 * SECOND;
/// A record can leave the analysis this long after its event. Waiting for it gives a live trace the counts of a replay.
const LATENESS: Time = 30 * SECOND;
/// Records of further kinds are not folded.
const MAX_RUNS: usize = 4096;
const MAX_WITHHELD: usize = 8192;

/// Alike records that have no line of their own.
#[derive(Clone, Serialize)]
pub struct Folded {
    /// Those of the last and of the first.
    pub time: Time,
    pub since: Time,
    pub count: u64,
    #[serde(flatten)]
    pub likeness: Likeness,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Likeness {
    #[serde(flatten)]
    pub what: Happening,
    pub target: Namesakes,
    pub actor: Option<Namesakes>,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "of", rename_all = "kebab-case")]
pub enum Happening {
    Exit { cause: DeathCause, code: Option<u8>, signal: Option<Signal> },
    Signal { signal: Signal, outcome: Outcome },
}

/// One user's processes of one name.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Namesakes {
    pub comm: SmolStr,
    pub script: Option<SmolStr>,
    pub uid: u32,
}

struct Run {
    /// Counts the runs, to sum them up in the order in which they began.
    number: u64,
    told: u32,
    last: Time,
    last_target: Pid,
    /// How many are folded and not yet summed up, and when the first of them came.
    count: u64,
    since: Time,
}

impl Run {
    fn due(&self) -> Time {
        let end = self.last.saturating_add(PAUSE);
        if self.count == 0 { end } else { end.min(self.since.saturating_add(SUMMARY_INTERVAL)) }
    }
}

pub struct FoldingReport<R: ?Sized> {
    runs: HashMap<Likeness, Run>,
    runs_begun: u64,
    /// No run is due before this time.
    next_sweep: Time,
    withheld: BTreeMap<SignalId, SignalRecord>,
    /// For each open story, whether any of its records was told.
    stories: HashMap<EpisodeId, bool>,
    report: Box<R>,
}

impl<R: Report + ?Sized> FoldingReport<R> {
    pub fn new(report: Box<R>) -> Self {
        let (runs, stories) = Default::default();
        Self { runs, runs_begun: 0, next_sweep: Time::MAX, withheld: BTreeMap::new(), stories, report }
    }

    /// True if the record is folded into its run.
    fn count(&mut self, likeness: Likeness, time: Time, target: Pid) -> bool {
        if self.runs.len() >= MAX_RUNS && !self.runs.contains_key(&likeness) {
            return false;
        }
        let run = self.runs.entry(likeness).or_insert_with(|| {
            self.runs_begun += 1;
            Run { number: self.runs_begun, told: 0, last: time, last_target: 0, count: 0, since: time }
        });
        // Signals to one process are folded before the analysis, and those that get here are needed.
        if std::mem::replace(&mut run.last_target, target) == target {
            return false;
        }
        run.last = run.last.max(time);
        let is_folded = run.told == TOLD_SINGLY;
        if is_folded {
            run.since = if run.count == 0 { time } else { run.since.min(time) };
            run.count += 1;
        } else {
            run.told += 1;
        }
        self.next_sweep = self.next_sweep.min(run.due());
        is_folded
    }

    /// Ends the runs that have paused, and sums up the long ones.
    fn sweep(&mut self, now: Time) -> io::Result<()> {
        if now < self.next_sweep {
            return Ok(());
        }
        let mut sums = BTreeMap::new();
        self.runs.retain(|likeness, run| {
            if run.due() <= now && run.count > 0 {
                let folded = Folded { time: run.last, since: run.since, count: run.count, likeness: likeness.clone() };
                sums.insert((run.due(), run.number), folded);
                run.count = 0;
            }
            run.due() > now
        });
        self.next_sweep = self.runs.values().map(Run::due).min().unwrap_or(Time::MAX);
        sums.values().try_for_each(|folded| self.report.folded(folded))
    }

    /// Tells the folded signals that led to a record, as part of its story.
    fn release(&mut self, mut because: Option<SignalId>, episode: EpisodeId) -> io::Result<()> {
        let mut causes = Vec::new();
        while let Some(signal) = because.and_then(|id| self.withheld.remove(&id)) {
            if let Some(run) = self.runs.get_mut(&of_signal(&signal)).filter(|run| run.since <= signal.time) {
                run.count = run.count.saturating_sub(1);
            }
            because = signal.because;
            causes.push(Record::Signal(SignalRecord { episode, ..signal }));
        }
        causes.into_iter().rev().try_for_each(|cause| self.report.record(cause))
    }
}

impl<R: Report + ?Sized> Report for FoldingReport<R> {
    fn record(&mut self, record: Record) -> io::Result<()> {
        let (time, because) = match &record {
            Record::Signal(signal) => (signal.time, signal.because),
            Record::Exit(exit) => (exit.time, exit.because),
            Record::Survivor(survivor) => (survivor.time, survivor.because),
            Record::Episode(episode) => {
                if self.stories.remove(&episode.id) == Some(false) && episode.sessions.is_empty() {
                    return Ok(());
                }
                (episode.end, None)
            }
            _ => (0, None),
        };
        self.sweep(time)?;
        let Some(episode) = record.episode() else { return self.report.record(record) };
        let is_folded = likeness_of(&record).is_some_and(|(likeness, target)| self.count(likeness, time, target));
        *self.stories.entry(episode).or_default() |= !is_folded;
        if !is_folded {
            self.release(because, episode)?;
            return self.report.record(record);
        }
        if let Record::Signal(signal) = record {
            self.withheld.insert(signal.id, signal);
        }
        if self.withheld.len() > MAX_WITHHELD {
            self.withheld.pop_first();
        }
        Ok(())
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        self.report.checks(checks)
    }

    fn pass_time(&mut self, now: Time) -> io::Result<()> {
        self.sweep(now.saturating_sub(LATENESS))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.report.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.sweep(Time::MAX)?;
        self.report.finish()
    }
}

/// With its target's pid. `None` for what is never folded, which includes all that a close does.
fn likeness_of(record: &Record) -> Option<(Likeness, Pid)> {
    match record {
        Record::Signal(signal) if !signal.signal.is_hup_or_cont() => Some((of_signal(signal), signal.target.pid)),
        Record::Exit(exit) => {
            let closes = exit.process.leader && exit.process.has_terminal();
            if closes || exit.death.is_from_close() || exit.outlived.is_some() {
                return None;
            }
            let (code, signal) = (exit.status.code(), exit.status.signal());
            let what = Happening::Exit { cause: exit.death.cause.value, code, signal };
            let actor = exit.death.actor.as_deref().map(namesakes);
            Some((Likeness { what, target: namesakes(&exit.process), actor }, exit.process.pid))
        }
        _ => None,
    }
}

fn of_signal(signal: &SignalRecord) -> Likeness {
    let what = Happening::Signal { signal: signal.signal, outcome: signal.outcome.value };
    Likeness { what, target: namesakes(&signal.target), actor: signal.actor.as_deref().map(namesakes) }
}

fn namesakes(process: &Party) -> Namesakes {
    Namesakes { comm: process.comm.clone(), script: process.script().map(SmolStr::from), uid: process.uid }
}

#[cfg(test)]
mod cases {
    use libc::{SIGKILL, SIGTERM};

    use super::*;
    use crate::analysis::cases::Case;

    #[derive(Default)]
    struct Told {
        records: Vec<Record>,
        sums: Vec<Folded>,
    }

    impl Report for Told {
        fn record(&mut self, record: Record) -> io::Result<()> {
            self.records.push(record);
            Ok(())
        }

        fn folded(&mut self, folded: &Folded) -> io::Result<()> {
            self.sums.push(folded.clone());
            Ok(())
        }

        fn checks(&mut self, _: &[Check]) -> io::Result<()> {
            Ok(())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Told {
        /// How many are told singly, and how many are counted.
        fn exits(&self) -> (usize, u64) {
            let sums = self.sums.iter().filter(|sum| matches!(sum.likeness.what, Happening::Exit { .. }));
            (self.records.iter().filter_map(Record::as_exit).count(), sums.map(|sum| sum.count).sum())
        }
    }

    fn unfinished(case: &Case) -> FoldingReport<Told> {
        let mut folding = FoldingReport::new(Box::<Told>::default());
        case.records().into_iter().for_each(|record| folding.record(record).unwrap());
        folding
    }

    fn fold(case: &Case) -> Told {
        let mut folding = unfinished(case);
        folding.finish().unwrap();
        *folding.report
    }

    fn kills(count: usize, pause: Time) -> (Case, Pid) {
        let mut case = Case::new();
        let runner = case.daemon("runner");
        for _ in 0..count {
            let job = case.daemon("worker");
            case.kill(runner, job, SIGTERM);
            case.wait(pause);
        }
        (case, runner)
    }

    #[test]
    fn alike_deaths_are_counted_unless_they_pause() {
        for (count, pause, expected) in
            [(20, 0, (20, 0)), (50, 0, (20, 30)), (50, PAUSE - SECOND, (20, 30)), (50, PAUSE, (50, 0))]
        {
            let told = fold(&kills(count, pause).0);
            assert_eq!(told.exits(), expected, "{count} at {pause}");
            // Each that is told has a signal, an exit and an episode.
            assert_eq!(told.records.len(), 3 * expected.0);
        }
    }

    #[test]
    fn a_death_that_differs_is_told_in_the_midst_of_a_run() {
        for (name, uid, signal) in [("thesis", 0, SIGTERM), ("worker", 4242, SIGTERM), ("worker", 0, SIGKILL)] {
            let (mut case, runner) = kills(30, 0);
            let job = case.daemon(name);
            case.process(job).uid += uid;
            case.kill(runner, job, signal);
            assert_eq!(fold(&case).exits(), (21, 10), "{name} {uid} {signal}");
        }
    }

    #[test]
    fn a_folded_signal_is_told_if_it_explains_an_exit_that_is() {
        let mut case = Case::new();
        let runner = case.daemon("runner");
        for round in 0..=30 {
            let job = case.daemon("worker");
            case.handle(job, SIGTERM);
            case.kill(runner, job, SIGTERM);
            case.exit(job, if round < 30 { 0 } else { 3 });
        }
        let told = fold(&case);
        let last = told.records.iter().filter_map(Record::as_exit).next_back().unwrap();
        assert_eq!(last.status.code(), Some(3));
        assert!(told.records.iter().filter_map(Record::as_signal).any(|signal| Some(signal.id) == last.because));
        assert_eq!(Vec::from_iter(told.sums.iter().map(|sum| sum.count)), [10, 10]);
    }

    #[test]
    fn what_a_close_kills_is_never_folded() {
        let mut case = Case::new();
        for _ in 0..30 {
            let shell = case.login("bash");
            let job = case.background(shell, "sleep 600");
            case.close(shell);
            case.kill(shell, job, libc::SIGHUP);
        }
        assert_eq!(fold(&case).records, case.records());
    }

    #[test]
    fn a_count_comes_after_a_pause_and_once_an_hour() {
        let (case, _) = kills(30, 0);
        let mut folding = unfinished(&case);
        folding.pass_time(case.now + PAUSE).unwrap();
        assert_eq!(folding.report.exits(), (20, 0));
        folding.pass_time(case.now + PAUSE + LATENESS + SECOND).unwrap();
        assert_eq!(folding.report.exits(), (20, 10));

        assert_eq!(unfinished(&kills(100, 50 * SECOND).0).report.exits(), (20, 72));
    }
}
