//! `try`: would the user's own command survive?

mod fix;
mod progress;
mod round;

use anyhow::{Result, bail, ensure};

use self::progress::Progress;
use crate::{
    analysis::Record,
    checks::Check,
    cli::{Expectation, Try},
    failure::{Verdict, tell},
    live::Live,
    machine::{Invoker, Surroundings},
    report::{
        self, Format, Report, Style,
        trial::{self, Round},
    },
    signal::Signal,
    stage::{self, Ending, Shell},
    trace::{Scene, Status},
};

/// SIGTERM is what bash sends a stopped job as it exits.
const SIGNALS: [Signal; 3] = [Signal::HUP, Signal::TERM, Signal::CONT];

/// What all rounds share.
struct Bench<'a> {
    options: &'a Try,
    shell: Shell,
    surroundings: Option<Surroundings>,
    live: Live,
}

pub fn trial(options: &Try, style: Style) -> Result<Verdict> {
    let line = command_line(&options.command);
    ensure!(!line.trim().is_empty(), "the command line is empty");
    let format = options.format.format();
    ensure!(!options.fix || matches!(format, Format::Text | Format::Json), "--fix prints text or JSON only");
    if !options.leader {
        stage::check_typable(&line)?;
    }
    let shell = match &options.shell {
        None if options.leader => Shell::system()?,
        wanted => Shell::find(wanted.as_deref().unwrap_or("bash"))?,
    };
    let (live, header) = super::trace_own_descendants(&SIGNALS, &options.recording)?;
    let mut bench = Bench { options, shell, surroundings: surroundings()?, live };

    let runs = options.end.endings().len() as u32 * options.rounds();
    if options.fix {
        let times = if runs == 1 { "once".into() } else { format!("up to {runs} times") };
        tell(format_args!("this runs the command, and then each rewrite of it, {times}"));
    } else if runs > 1 {
        tell(format_args!("this runs the command up to {runs} times"));
    }
    // Several rounds make one table, in place of a story for each.
    let mut report =
        (format != Format::Text || runs == 1).then(|| report::start(format, style, &header)).transpose()?;
    let rounds = bench.play_all(&line, None, |records| {
        let Some(report) = &mut report else { return Ok(()) };
        records.into_iter().try_for_each(|record| report.record(record))?;
        Ok(report.flush()?)
    })?;
    let check = options.expect.map(|expected| check(expected, &rounds, &bench.shell));
    match report {
        Some(mut report) => conclude(report.as_mut(), check.as_ref())?,
        None => {
            let (place, check) = ((&*bench.shell.name, &*header.kernel), check.as_ref());
            trial::Table { line: &line, place, rounds: &rounds, check, offers_fix: !options.fix }.print(style)?;
        }
    }

    tell_limits(options, &rounds)?;
    if options.fix && rounds.iter().any(Round::was_running) {
        let fix = bench.fix(&line, &rounds)?;
        if format == Format::Json { fix.print_json() } else { fix.print(style) }?;
    } else if options.fix && format == Format::Json {
        report::fix::Fix::default().print_json()?;
    }
    Ok(if check.is_some_and(|check| check.fails()) { Verdict::NotHeld } else { Verdict::Fine })
}

fn conclude(report: &mut dyn Report, check: Option<&Check>) -> std::io::Result<()> {
    check.map_or(Ok(()), |check| report.checks(std::slice::from_ref(check)))?;
    report.finish()
}

/// Of several words, one with a space in it was quoted by the user, and is quoted again.
fn command_line(words: &[String]) -> String {
    let requote = |word: &String| match shlex::try_quote(word) {
        Ok(quoted) if words.len() > 1 && word.contains(' ') => quoted.into_owned(),
        _ => word.clone(),
    };
    words.iter().map(requote).collect::<Vec<_>>().join(" ")
}

fn surroundings() -> Result<Option<Surroundings>> {
    let Some(user) = Invoker::find()? else { return Ok(None) };
    let surroundings = Surroundings::of(user.uid);
    if surroundings.is_none() {
        let uid = user.uid;
        tell(format_args!("found no sudo of user {uid} to take their environment from; the command gets hup-trace's"));
    }
    Ok(surroundings)
}

impl Bench<'_> {
    /// Every round of every ending. A `rewrite`, which has its number, gets none after one that is not safe.
    fn play_all(
        &mut self,
        line: &str,
        rewrite: Option<usize>,
        mut report: impl FnMut(Vec<Record>) -> Result<()>,
    ) -> Result<Vec<Round>> {
        let (options, mut rounds) = (self.options, Vec::<Round>::new());
        let (endings, total) = (options.end.endings(), options.rounds());
        for &end in endings {
            if end == Ending::Exit && rounds.iter().any(|round| !round.could_exit) {
                continue;
            }
            for number in 1..=total {
                let mut progress = Progress::new(match rewrite {
                    Some(rewrite) => format!("rewrite {rewrite}, {end} {number}/{total}: "),
                    None if endings.len() > 1 || total > 1 => format!("{end} {number}/{total}: "),
                    None => String::new(),
                });
                // Earlier survivors would be in the way of later rounds, as one that holds a port is.
                let is_last = number == total && Some(&end) == endings.last();
                let is_the_fix = |last: &Round| last.is_safe() && rounds.iter().all(Round::is_safe);
                let keep = |last: &Round| options.keep && is_last && (!options.fix || is_the_fix(last));
                let (round, records) = self.play(line, (end, number), &mut progress, keep)?;
                drop(progress);
                report(records)?;
                let is_decided = if rewrite.is_some() { !round.is_safe() } else { has_failed(&round) };
                rounds.push(round);
                if is_decided {
                    return Ok(rounds);
                }
            }
        }
        Ok(rounds)
    }
}

fn has_failed(round: &Round) -> bool {
    !round.was_running() && round.fates.last().is_none_or(|last| last.status != Some(Status(0)))
}

/// Tells what the verdict does not cover, and fails if the command did.
fn tell_limits(options: &Try, rounds: &[Round]) -> Result<()> {
    let shown = |round: &Round| format!("The terminal showed:\n  {}", round.screen.join("\n  "));
    if let Some(round) = rounds.iter().find(|round| has_failed(round)) {
        bail!("the command failed to start, or left nothing running.\n{}", shown(round));
    }
    if let Some(round) = rounds.iter().find(|round| !round.was_running()) {
        tell(format_args!(
            "the command had finished before the terminal ended.\nTo end that sooner, give --after TIME. {}",
            shown(round)
        ));
    }
    if options.end.endings().iter().any(|&end| rounds.iter().all(|round| round.end != end)) {
        tell("`exit` was not tried, since the command keeps the foreground");
    }
    if rounds.iter().any(|round| !round.settled) {
        let bound = round::SETTLING.as_secs();
        tell(format_args!("the command was still at work after {bound} s; if it starts slowly, give --after"));
    }
    if rounds.iter().any(|round| !round.at_rest) {
        let bound = round::WATCHING.as_secs();
        tell(format_args!("a survivor was still at work after {bound} s; to watch longer, give --grace"));
    }
    Ok(())
}

/// It must hold in every round.
fn check(expected: Expectation, rounds: &[Round], shell: &Shell) -> Check {
    let (claim, holds): (_, fn(&Round) -> bool) = match expected {
        Expectation::Survives => ("some process that the command started survives", Round::has_survivor),
        Expectation::Dies => ("no process that the command started survives", |round| !round.has_survivor()),
        Expectation::Safe => ("all that the command left running survives, with no risk", Round::is_safe),
    };
    let doubt = |round: &Round| match () {
        _ if !round.was_running() => Some("nothing was running when the terminal ended"),
        _ if round.lost && (expected == Expectation::Safe || !round.has_survivor()) => Some("events were lost"),
        _ => None,
    };
    let refuted = rounds.iter().filter(|round| doubt(round).is_none() && !holds(round)).count();
    let (held, detail) = match rounds.iter().find_map(doubt) {
        _ if refuted > 0 => (Some(false), (rounds.len() > 1).then(|| format!("in {refuted} of {} runs", rounds.len()))),
        Some(doubt) => (None, Some(doubt.into())),
        None => (Some(true), None),
    };
    Check { scenario: Scene::TRIAL.into(), shell: shell.name.clone(), claim: claim.into(), held, varies: false, detail }
}
