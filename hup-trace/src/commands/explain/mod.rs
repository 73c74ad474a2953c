//! `explain`: tell the story of recordings.

mod recent;

use std::io;

use anyhow::{Result, bail, ensure};

use self::recent::PeriodFilter;
use crate::{
    analysis::{Analysis, Record},
    cli::Explain,
    failure::{Verdict, tell},
    report::{self, Format, Report, Style},
    trace::{
        Filter, Header,
        archive::{self, Archive, Run},
        replay,
    },
};

pub fn explain(options: &Explain, style: Style) -> Result<Verdict> {
    let (since, until) = options.period();
    ensure!(since <= until, "--since is later than --until");
    let Archive { mut runs, refused, passed_over } = archive::find(&options.files);
    if let Some(unread) = refused.first() {
        let hint = if unread.is_forbidden() { "; try sudo" } else { "" };
        bail!("cannot explain {unread}{hint}");
    }
    passed_over.iter().for_each(|unread| tell(format_args!("warning: passed over {unread}")));
    let (name, shows) = match &options.files[..] {
        [only] => (archive::name_of(only), "shows"),
        _ => ("these files".into(), "show"),
    };
    if runs.is_empty() {
        bail!("cannot explain {name}: there is no recording in it that can be read");
    }
    let filter = options.filter.filter();
    if filter != Filter::default() {
        runs.iter_mut().for_each(|run| run.header.filter = filter.clone());
    }
    let is_filtered = runs.iter().any(|run| run.header.filter != Filter::default());

    // A picture has one clock, so it is of the newest run that has something to show.
    let is_picture = matches!(options.format.format(), Format::Html | Format::Mermaid);
    if is_picture {
        runs.reverse();
    }
    let mut told = false;
    let mut failure = None;
    let mut runs = runs.into_iter();
    while let Some(run) = runs.next() {
        let must_report = runs.len() == 0 && !told;
        let (has_story, read) = explain_run(run, options, style, must_report)?;
        told |= has_story;
        // Damage to one run is no reason to keep the later ones back.
        if let Err(error) = read {
            failure.replace(format!("cannot explain the rest of {error:#}")).into_iter().for_each(tell);
        }
        if is_picture && told && runs.len() > 0 {
            tell("warning: a picture is of one run of hup-trace; to draw an earlier one, name its files");
            break;
        }
    }
    if let Some(failure) = failure {
        bail!(failure);
    }
    if !told {
        let whom = if is_filtered { "a process that matches" } else { "any process" };
        let mut when = options.since.map(|since| format!(", since {since}")).unwrap_or_default();
        when.extend(options.until.map(|_| format!(", until {until}")));
        tell(format_args!("{name} {shows} no traced signal to or from {whom}, and no hangup around one{when}"));
    }
    Ok(Verdict::Fine)
}

/// Returns whether there was anything to tell, and whether the run could be read to its end.
fn explain_run(run: Run, options: &Explain, style: Style, must_report: bool) -> Result<(bool, Result<()>)> {
    let header = run.header.clone();
    let mut analysis = Analysis::new(&header);
    let mut teller = Teller {
        recent: PeriodFilter::new(options.period(), &header),
        ready: Vec::new(),
        report: if must_report { Some(report::start(options.format.format(), style, &header)?) } else { None },
        told: false,
        format: options.format.format(),
        style,
        header,
    };

    let read = replay(run, |fact| {
        analysis.feed(fact);
        Ok(teller.tell(&mut analysis)?)
    })?;
    analysis.finish();
    teller.tell(&mut analysis)?;
    teller.report.iter_mut().try_for_each(|report| report.finish())?;
    Ok((teller.told, read))
}

/// Of many runs, those with nothing to tell get no report.
struct Teller {
    recent: PeriodFilter,
    ready: Vec<Record>,
    report: Option<Box<dyn Report>>,
    told: bool,
    format: Format,
    style: Style,
    header: Header,
}

impl Teller {
    fn tell(&mut self, analysis: &mut Analysis) -> io::Result<()> {
        while let Some(record) = analysis.next_record() {
            self.recent.pass(record, &mut self.ready);
            self.told |= self.ready.last().is_some_and(|record| !matches!(record, Record::Scene(_) | Record::Clock(_)));
            if self.told && self.report.is_none() {
                self.report = Some(report::start(self.format, self.style, &self.header)?);
            }
            if let Some(report) = &mut self.report {
                self.ready.drain(..).try_for_each(|record| report.record(record))?;
            }
        }
        Ok(())
    }
}
