//! `explain`: tell the story of a recording.

use std::{fs::File, io, sync::mpsc, thread};

use anyhow::{Context, Result};

use crate::{
    analysis::{Analysis, Record},
    cli::Explain,
    failure::{Verdict, tell},
    report::{self, Style},
    trace::{Fact, Filter, reader::Reader},
};

const BATCH: usize = 512;
const BATCHES_AHEAD: usize = 4;

pub fn explain(options: &Explain, style: Style) -> Result<Verdict> {
    let from_stdin = options.file.as_os_str() == "-";
    let name = if from_stdin { "stdin".into() } else { options.file.display().to_string() };
    let opened = match from_stdin {
        true => Reader::open(io::stdin()),
        false => File::open(&options.file).map_err(Into::into).and_then(Reader::open),
    };
    let (mut header, reader) = opened.with_context(|| format!("cannot explain {name}"))?;
    if options.filter != Filter::default() {
        header.filter = options.filter.clone();
    }
    let mut analysis = Analysis::new(&header);
    let mut report = report::start(options.format.format(), style, &header)?;

    // Parsing is half of the work, so it has a thread of its own.
    let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
    let parser = thread::Builder::new().spawn(move || parse(reader, &sender))?;
    let mut told = false;
    let mut show = |analysis: &mut Analysis| {
        std::iter::from_fn(|| analysis.next_record()).try_for_each(|record| {
            told |= !matches!(record, Record::Scene(_));
            report.record(record)
        })
    };
    for fact in batches.into_iter().flatten() {
        analysis.feed(fact);
        show(&mut analysis)?;
    }
    analysis.finish();
    show(&mut analysis)?;
    report.finish()?;

    let parsed = parser.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    if let Some(line) = parsed.with_context(|| format!("cannot explain the rest of {name}"))? {
        tell(format_args!("warning: {name} is cut off in line {line}, and was read up to there"));
    }
    if !told {
        let whom = if header.filter == Filter::default() { "any process" } else { "a process that matches" };
        tell(format_args!("{name} shows no traced signal to or from {whom}, and no hangup around one"));
    }
    Ok(Verdict::Fine)
}

/// Returns the number of a last line that was cut off.
fn parse(mut reader: Reader, batches: &mpsc::SyncSender<Vec<Fact>>) -> Result<Option<u64>> {
    let mut batch = Vec::with_capacity(BATCH);
    loop {
        let more = reader.next_fact().map(|fact| fact.map(|fact| batch.push(fact)).is_some());
        let ended = !matches!(more, Ok(true));
        // A long line makes a large fact, so a batch of them must be short.
        if ended || batch.len() == BATCH || reader.line_length() > 4096 {
            let unwanted = batches.send(std::mem::replace(&mut batch, Vec::with_capacity(BATCH))).is_err();
            if ended || unwanted {
                return more.map(|_| reader.cut_off);
            }
        }
    }
}
