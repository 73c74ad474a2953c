//! A trace in progress: each fact goes to the recording, if there is one, and to the analysis.

use anyhow::Result;

use crate::{
    analysis::{Analysis, Lean},
    failure::tell,
    machine::{Clock, Names, Told, launch, processes},
    probe::Probe,
    trace::{
        ClockStep, Fact, Folding, Header, Time,
        writer::{Destination, Writer},
    },
};

/// That of `run`, `try` or `doctor`. `try --no-trace` has no probe.
pub type StagedLive = Live<Option<Probe>>;

pub struct Live<P = Probe> {
    pub probe: P,
    pub clock: Clock,
    pub analysis: Analysis,
    names: Names,
    /// The names that the current file holds.
    told: Told,
    lean: Option<Lean>,
    folding: Option<Folding>,
    /// The last one, which each new file must repeat.
    clock_step: Option<ClockStep>,
    writer: Option<Writer>,
}

impl Live {
    pub fn next_event(&mut self) -> Option<Fact> {
        self.probe.next(&self.clock)
    }

    /// When a census, a count of the probe's or [`Live::end_runs_due`] is next needed.
    pub fn deadline(&self) -> Option<Time> {
        let fold = self.folding.as_ref().and_then(Folding::deadline);
        self.analysis.deadline().into_iter().chain(fold).chain(self.probe.deadline()).min()
    }
}

impl<P> Live<P> {
    pub fn start(probe: P, clock: Clock, header: &Header, recording: Option<Destination>) -> Result<Self> {
        let writer = recording.map(|destination| Writer::create(destination, header)).transpose()?;
        Ok(Self {
            probe,
            clock,
            analysis: Analysis::new(header),
            names: Names::default(),
            told: Told::default(),
            lean: header.lean.then(Lean::default),
            folding: None,
            clock_step: None,
            writer,
        })
    }

    pub fn is_recording(&self) -> bool {
        self.writer.is_some()
    }

    /// From here on, long runs of alike signals become counts.
    pub fn fold_repeats(&mut self) {
        self.folding = Some(Folding::default());
    }

    pub fn end_runs_due(&mut self, now: Time) -> Result<()> {
        let mut passed = Vec::new();
        if let Some(folding) = &mut self.folding {
            folding.sweep(now, &mut passed);
        }
        passed.into_iter().try_for_each(|fact| self.take_in(fact))
    }

    /// True if the wall clock has been stepped since the last call.
    pub fn follow_wall_clock(&mut self, now: Time) -> Result<bool> {
        if !self.clock.follow_step() {
            return Ok(false);
        }
        let step = ClockStep { time: now, start: self.clock.wall_start };
        self.clock_step = Some(step);
        self.take_in(Fact::Clock(step))?;
        Ok(true)
    }

    pub fn accept(&mut self, fact: Fact) -> Result<()> {
        let Some(folding) = &mut self.folding else { return self.take_in(fact) };
        let mut passed = Vec::new();
        folding.feed(fact, &mut passed);
        passed.into_iter().try_for_each(|fact| self.take_in(fact))
    }

    fn take_in(&mut self, fact: Fact) -> Result<()> {
        self.names.needed_by(&fact).into_iter().for_each(|name| self.analysis.feed(name));
        let mut written = Ok(());
        let mut keep = |fact: &Fact| {
            if let (Some(writer), Ok(())) = (&mut self.writer, &written) {
                let names = self.names.needed_again(fact, &mut self.told);
                written = names.iter().chain([fact]).try_for_each(|fact| writer.write(fact));
            }
        };
        match &mut self.lean {
            Some(lean) => lean.feed(&mut self.analysis, fact, keep),
            None => {
                keep(&fact);
                self.analysis.feed(fact);
            }
        }
        written
    }

    /// Describes the processes that are older than the trace.
    pub fn accept_snapshot(&mut self) -> Result<()> {
        // Time 0, so that any event since the probe was attached counts as the fresher.
        let mut all = processes::snapshot(0, false);
        launch::add_to(&mut all);
        for seen in all {
            self.accept(Fact::Seen(Box::new(seen)))?;
        }
        self.writer.iter_mut().for_each(Writer::end_preamble);
        self.flush()
    }

    /// Starts a new file if it is time to, with all that is needed to explain it alone.
    pub fn rotate_if_full(&mut self, time: Time) -> Result<()> {
        let quiet = self.analysis.is_quiet();
        let Some(writer) = self.writer.as_mut().filter(|writer| writer.should_rotate(quiet)) else { return Ok(()) };
        self.told = Told::default();
        let mut recap = Vec::from_iter(self.clock_step.map(|step| Fact::Clock(ClockStep { time, ..step })));
        let facts = match &mut self.lean {
            Some(lean) => lean.recap(&self.analysis, time),
            None => self.analysis.recap(time),
        };
        for fact in facts {
            recap.extend(self.names.needed_again(&fact, &mut self.told));
            recap.push(fact);
        }
        writer.rotate(time, recap)
    }

    /// The last chance for a recording that has run out of room to say what it lacks.
    pub fn end_gap_if_possible(&mut self) -> Result<()> {
        if self.unwritten().is_some() { self.rotate_if_full(self.clock.now()) } else { Ok(()) }
    }

    pub fn warn_of_open_gap(&self) {
        if let Some(count) = self.unwritten() {
            tell(format_args!("warning: the last {count} facts could not be recorded"));
        }
    }

    fn unwritten(&self) -> Option<u64> {
        self.writer.as_ref()?.unwritten()
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.as_mut().map_or(Ok(()), Writer::flush)
    }
}
