//! A trace in progress: each fact goes to the recording, if there is one, and to the analysis.

use anyhow::Result;

use crate::{
    analysis::Analysis,
    machine::{Clock, Names, processes},
    probe::Probe,
    trace::{
        Fact, Header, Time,
        writer::{Destination, Writer},
    },
};

pub struct Live {
    pub probe: Probe,
    pub clock: Clock,
    pub analysis: Analysis,
    names: Names,
    writer: Option<Writer>,
}

impl Live {
    pub fn start(probe: Probe, clock: Clock, header: &Header, recording: Option<Destination>) -> Result<Self> {
        let writer = recording.map(|destination| Writer::create(destination, header)).transpose()?;
        Ok(Self { probe, clock, analysis: Analysis::new(header), names: Names::default(), writer })
    }

    pub fn next_event(&mut self) -> Option<Fact> {
        self.probe.next(&self.clock)
    }

    pub fn accept(&mut self, fact: Fact) -> Result<()> {
        for fact in self.names.needed_by(&fact).into_iter().chain([fact]) {
            if let Some(writer) = &mut self.writer {
                writer.write(&fact)?;
            }
            self.analysis.feed(fact);
        }
        Ok(())
    }

    /// Describes the processes that are older than the trace.
    pub fn accept_snapshot(&mut self) -> Result<()> {
        // Time 0, so that any event since the probe was attached counts as the fresher.
        for seen in processes::snapshot(0, false) {
            self.accept(Fact::Seen(Box::new(seen)))?;
        }
        self.writer.iter_mut().for_each(Writer::end_preamble);
        self.flush()
    }

    /// Starts a new file if it is time to, with all that is needed to explain it alone.
    pub fn rotate_if_full(&mut self, time: Time) -> Result<()> {
        let quiet = self.analysis.is_quiet();
        let Some(writer) = self.writer.as_mut().filter(|writer| writer.should_rotate(quiet)) else { return Ok(()) };
        writer.rotate()?;
        self.names = Names::default();
        for fact in self.analysis.recap(time) {
            for fact in self.names.needed_by(&fact).into_iter().chain([fact]) {
                writer.write(&fact)?;
            }
        }
        writer.end_preamble();
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.as_mut().map_or(Ok(()), Writer::flush)
    }
}
