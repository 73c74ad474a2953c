//! Takes a recording through the analysis, into the answers that a history would have had.

use anyhow::Result;
use smol_str::SmolStr;

use super::Sink;
use crate::{
    analysis::{Analysis, Subject},
    history::{Answer, Break, Span},
    trace::{Fact, Header, Moment, Time},
};

/// One run of a recording, on its way through the analysis.
pub struct Reading {
    analysis: Analysis,
    boot: SmolStr,
    /// When time 0 was.
    start: Moment,
    spans: Vec<Span>,
    /// When the span that is under way began. `None` until the first fact, if the run's first files are gone.
    from: Option<Time>,
    /// The times of the last fact, and of the one before.
    reached: Time,
    before: Time,
}

impl Reading {
    /// `from` is `None` if the first files of the run are gone.
    pub fn new(header: &Header, subject: Option<Subject>, from: Option<Time>) -> Self {
        let mut analysis = Analysis::new(header);
        analysis.keep_accounts(subject);
        let boot = header.boot_id.as_str().into();
        Self { analysis, boot, start: Moment(header.start), spans: Vec::new(), from, reached: 0, before: 0 }
    }

    pub fn feed(&mut self, fact: Fact, sink: Sink) -> Result<()> {
        if let Some(time) = fact.time().filter(|&time| time > 0) {
            self.from.get_or_insert(time);
            self.before = self.reached;
            self.reached = self.reached.max(time);
        }
        match fact {
            Fact::Clock(step) => {
                self.end_span(self.reached, Break::ClockStepped);
                self.start = Moment(step.start);
            }
            Fact::Lost { flood: false, .. } => {
                self.end_span(self.before.min(self.reached.saturating_sub(1)), Break::EventsLost)
            }
            _ => {}
        }
        self.analysis.feed(fact);
        self.offer_accounts(sink)
    }

    pub fn finish(mut self, sink: Sink) -> Result<Vec<Span>> {
        self.analysis.finish();
        self.offer_accounts(sink)?;
        self.analysis.conclude_all();
        self.offer_accounts(sink)?;
        self.end_span(self.reached, Break::RecordingEnds);
        Ok(self.spans)
    }

    fn offer_accounts(&mut self, sink: Sink) -> Result<()> {
        while self.analysis.next_record().is_some() {}
        while let Some(account) = self.analysis.next_account() {
            let answer = Answer::new(account, self.start, &self.boot);
            sink(answer.label.clone(), &|| answer.line())?;
        }
        Ok(())
    }

    fn end_span(&mut self, until: Time, ended_by: Break) {
        if let Some(from) = self.from.replace(self.reached).filter(|&from| from <= until) {
            let (from, until) = (self.start.plus(from), self.start.plus(until));
            self.spans.push(Span { from, until, boot: self.boot.clone(), ended_by, ..Span::default() });
        }
    }
}
