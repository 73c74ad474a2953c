//! `why`: why a process died, is stopped or is still here.

use std::{path::PathBuf, thread, time::Duration};

use anyhow::{Result, bail};
use foldhash::HashMap;

use super::present::{Present, process_of};
use crate::{
    analysis::{
        Subject,
        answers::{Answer, Condition, Past},
    },
    cli::Why,
    failure::{Verdict, tell},
    machine::processes,
    report::{
        self, Page, Report, Style,
        json::{Json, Line},
    },
    trace::{
        Io, Pid, Seen, Since, State,
        archive::{DEFAULT_FOLDER, Unread},
        search::{Found, Query, Wanted, search},
    },
};

/// How many of the newest matches are looked up, without and with `--verbose`.
const MATCHES: [usize; 2] = [20, 1000];
/// How far back an overview goes: over a weekend.
const LATELY: &str = "3 days";
/// Long enough for a loop to show in /proc, even on a busy machine.
const SAMPLE: Duration = Duration::from_millis(150);

const BE_READY: &str = "To be ready next time, leave one of these running:
  sudo systemctl enable --now hup-trace
  sudo hup-trace watch --lean -o FILE    # and ask with --from FILE";

pub fn why(options: &Why, style: Style) -> Result<Verdict> {
    let subject = options.process.as_ref().map(process_of);
    let since = options.since.or(LATELY.parse().ok().filter(|_| subject.is_none()));
    let (pasts, files) = read_recordings(options, subject.as_ref(), since, MATCHES[usize::from(style.verbose)])?;

    let mut present = Present::read()?;
    if present.all.iter().any(|seen| seen.state == State::Stopped && seen.stopped_by.is_none()) {
        present.ask_kernel();
    }
    let earlier = sample_again(&mut present.all);
    let now = present.analyse();
    let sources = now.sources(&present.header, &earlier, &pasts);
    let answers = subject.as_ref().map_or_else(|| sources.overview(), |subject| sources.about(subject));

    let clock = present.header.start;
    if options.json.json {
        let mut json = Json::start(&present.header)?;
        answers.iter().try_for_each(|answer| json.write(&Line::from(answer)))?;
        json.finish()?;
    } else if subject.is_some() {
        report::answers::write(&mut Page::new(style), &answers, clock)?;
    } else {
        let period = options.since.map_or(format!("in the last {LATELY}"), |since| format!("since {since}"));
        report::answers::overview(&mut Page::new(style), &answers, (files == Files::Read).then_some(&period), clock)?;
    }
    Ok(conclude(subject.as_ref(), &answers, files, options.since))
}

#[derive(Clone, Copy, PartialEq)]
enum Files {
    Read,
    Unreadable,
    None,
}

fn read_recordings(
    options: &Why,
    subject: Option<&Subject>,
    since: Option<Since>,
    limit: usize,
) -> Result<(Vec<Past>, Files)> {
    let wanted = match subject {
        Some(Subject::Pid(pid)) => Wanted::Pid(*pid),
        Some(Subject::Name(name)) => Wanted::Name(name.clone()),
        None => Wanted::Closes,
    };
    // Most closes lose nothing, so many must be looked at.
    let limit = if subject.is_some() { limit } else { limit.max(200) };
    let sources = if options.from.is_empty() { &[PathBuf::from(DEFAULT_FOLDER)][..] } else { &options.from };
    let Found { runs, files, mut unread } = search(sources, &Query { wanted, since, limit });
    if options.from.is_empty() {
        unread.retain(|it| !it.is_missing());
    } else if let Some(wrong) = unread.iter().find(|it| it.is_missing() || (files == 0 && !it.is_forbidden())) {
        bail!("cannot read {wrong}");
    }
    let (forbidden, damaged): (Vec<Unread>, Vec<Unread>) = unread.into_iter().partition(Unread::is_forbidden);
    damaged.iter().for_each(|unread| tell(format_args!("warning: passed over {unread}")));
    if let Some(first) = forbidden.first() {
        let more = if forbidden.len() > 1 { format!(" and {} more", forbidden.len() - 1) } else { String::new() };
        tell(format_args!("warning: this user cannot read {}{more}; sudo may tell more", first.name));
    }
    let past = |(header, facts)| {
        let since = since.map_or(0, |since| since.time_in(&header));
        Past::new(header, facts, subject, since)
    };
    let files = match (files, forbidden.is_empty()) {
        (0, true) => Files::None,
        (0, false) => Files::Unreadable,
        _ => Files::Read,
    };
    Ok((runs.into_iter().map(past).collect(), files))
}

/// Brings up to date the counts of those that may be spinning on a dead terminal, and returns the earlier ones.
fn sample_again(all: &mut [Seen]) -> HashMap<Pid, Io> {
    let may_spin = |seen: &&mut Seen| seen.state == State::Busy && seen.terminals.iter().any(|open| open.deleted);
    let suspects: Vec<&mut Seen> = all.iter_mut().filter(may_spin).collect();
    if !suspects.is_empty() {
        thread::sleep(SAMPLE);
    }
    let again = |seen: &mut Seen| Some((seen.process.pid, seen.io.replace(processes::io(seen.process.pid)?)?));
    suspects.into_iter().filter_map(again).collect()
}

fn conclude(subject: Option<&Subject>, answers: &[Answer], files: Files, since: Option<Since>) -> Verdict {
    let is_answered = answers.iter().any(|answer| !matches!(answer.condition, Condition::Vanished));
    let Some(subject) = subject.filter(|_| !is_answered) else {
        if subject.is_none() && files == Files::None {
            tell(format_args!("there are no recordings, so what was lost is not known\n{BE_READY}"));
        }
        return Verdict::Fine;
    };
    let when = since.map(|since| format!(" since {since}")).unwrap_or_default();
    match files {
        _ if !answers.is_empty() => tell(format_args!("nothing was recording when it ended\n{BE_READY}")),
        Files::Unreadable => tell(format_args!("there is no living process {subject}")),
        Files::None => tell(format_args!("there is no living process {subject}, and nothing was recorded\n{BE_READY}")),
        Files::Read => tell(format_args!(
            "there is no living process {subject}, and nothing was recorded about one{when}\n\
             A lean recording leaves out a process that finished by itself.\n{BE_READY}"
        )),
    }
    Verdict::NotHeld
}
