//! `try`: would the user's own command survive its terminal, or end whole when it is asked to?

mod bench;
mod endings;
mod expect;
mod fix;
mod progress;
mod ready;
mod wait;

use anyhow::{Error, Result, bail, ensure};

use self::bench::Bench;
use crate::{
    analysis::{
        Record,
        trial::{End, Round},
    },
    cli::{Expectation, Try},
    failure::{CannotTrace, Verdict, tell},
    machine::{Invoker, Surroundings, user},
    report::{self, Format, Report, Style, fix::Fix, trial::Tally},
    signal::Signal,
    stage::{self, Shell, rest},
};

pub fn trial(options: &Try, style: Style) -> Result<Verdict> {
    let line = command_line(&options.command);
    validate(options, &line)?;
    let shell = match &options.shell {
        None if options.leader => Shell::system()?,
        wanted => Shell::find(wanted.as_deref().unwrap_or("bash"))?,
    };
    let (live, header) = if options.no_trace {
        super::staging::untraced(&options.recording)?
    } else {
        super::staging::traced(&signals(options), &options.recording).map_err(offer_no_trace)?
    };
    let mut bench = Bench { options, shell, surroundings: surroundings()?, live };

    let runs = options.endings().len() as u32 * options.rounds();
    if options.fix {
        let times = if runs == 1 { "once".into() } else { format!("up to {runs} times") };
        tell(format_args!("this runs the command, and then each rewrite of it, {times}"));
    } else if runs > 1 {
        tell(format_args!("this runs the command up to {runs} times"));
    }
    let format = options.format.format();
    let is_table = format == Format::Text && (runs > 1 || options.must_end());
    let mut report = if is_table { None } else { Some(report::start(format, style, &header)?) };
    let rounds = bench.play_all(&line, None, |records| match &mut report {
        Some(report) => report_round(report.as_mut(), records, options),
        None => Ok(()),
    })?;

    let check = options.expect.map(|expected| expect::check(expected, &rounds, &bench.shell.name));
    if let Some(mut report) = report {
        if let Some(check) = &check {
            report.checks(std::slice::from_ref(check))?;
        }
        report.finish()?;
    } else {
        let tally = Tally {
            line: &line,
            shell: &bench.shell.name,
            kernel: &header.kernel,
            rounds: &rounds,
            check: check.as_ref(),
            offers_fix: !(options.fix || options.ready.is_some() || (options.no_trace && options.leader)),
        };
        if options.must_end() { tally.print_leaks(style) } else { tally.print_survival(style) }?;
    }

    tell_limits(options, &rounds)?;
    if options.fix && rounds.iter().any(Round::was_running) {
        let fix = bench.fix(&line, &rounds)?;
        if format == Format::Json { fix.print_json() } else { fix.print(style) }?;
    } else if options.fix && format == Format::Json {
        Fix::default().print_json()?;
    }
    Ok(if check.is_some_and(|check| check.fails()) { Verdict::NotHeld } else { Verdict::Fine })
}

fn offer_no_trace(mut error: Error) -> Error {
    if let Some(refusal) = error.downcast_mut::<CannotTrace>() {
        refusal.remedy += "\nOr add --no-trace, which needs no privilege, and checks all but who sent which signal.";
    }
    error
}

fn validate(options: &Try, line: &str) -> Result<()> {
    ensure!(!line.trim().is_empty(), "the command line is empty");
    let is_picture = !matches!(options.format.format(), Format::Text | Format::Json);
    ensure!(!(options.fix && is_picture), "--fix prints text or JSON only");
    ensure!(!(options.no_trace && is_picture), "--no-trace sees no signals to draw, so it prints text or JSON only");
    ensure!(
        !(options.no_trace && options.fix && options.leader),
        "--fix --leader looks for a line that does not race the leader's exit, and only a trace shows a race; \
         take out --no-trace"
    );
    ensure!(
        options.ready.is_none() || options.leader || !line.trim().contains('\n'),
        "--ready cannot tell the echo of several typed lines from their output; join them with `;` or use a script"
    );
    ensure!(
        !(options.fix && options.must_end()),
        "--fix looks for a line that outlives its terminal, so it takes neither --expect clean nor an ending that \
         asks the command to end"
    );
    if let Some(end) = options.endings().into_iter().find(|end| end.is_signal()) {
        ensure!(
            options.expect != Some(Expectation::Safe),
            "--end {end} asks the command to end, so nothing that outlives it is safe; use --expect clean"
        );
        ensure!(
            !options.leader,
            "--end {end} does not go with --leader: the leader's exit would hang up what leaks, and so hide it"
        );
    }
    if options.leader { Ok(()) } else { stage::check_typable(line) }
}

/// The signals to report. SIGTERM is also what bash sends a stopped job as it exits.
fn signals(options: &Try) -> Vec<Signal> {
    let mut signals = vec![Signal::HUP, Signal::TERM, Signal::CONT];
    if options.endings().into_iter().any(End::is_signal) {
        signals.extend([libc::SIGINT, libc::SIGTSTP].into_iter().filter_map(Signal::new));
    }
    signals
}

fn report_round(report: &mut dyn Report, mut records: Vec<Record>, options: &Try) -> Result<()> {
    if options.must_end() {
        // A survivor's line tells whether it is safe and how to keep it. A leak has its fate instead.
        records.retain(|record| record.as_survivor().is_none());
    }
    for record in records {
        report.record(record)?;
    }
    Ok(report.flush()?)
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
    let Some(user) = Invoker::find()? else {
        if let Some(program) = user::made_root_by() {
            tell(format_args!("{program} does not say who asked for root, so the command runs as root"));
        }
        return Ok(None);
    };
    let surroundings = Surroundings::of(user.uid);
    if surroundings.is_none() {
        let uid = user.uid;
        tell(format_args!("found no sudo of user {uid} to take their environment from; the command gets hup-trace's"));
    }
    Ok(surroundings)
}

/// Tells what the verdict does not cover, and fails if the command did.
fn tell_limits(options: &Try, rounds: &[Round]) -> Result<()> {
    let shown = |round: &Round| format!("The terminal showed:\n  {}", round.screen.join("\n  "));
    if let Some(round) = rounds.iter().find(|round| round.failed_to_start()) {
        bail!("the command failed to start, or left nothing running.\n{}", shown(round));
    }
    if let Some(round) = rounds.iter().find(|round| !round.was_running()) {
        let ending = if round.end.is_signal() { "it could be signalled" } else { "the terminal ended" };
        let shown = shown(round);
        tell(format_args!("the command had finished before {ending}.\nTo end it sooner, give --after TIME. {shown}"));
    }
    if options.endings().iter().any(|&end| rounds.iter().all(|round| round.end != end)) {
        tell("`exit` was not tried, since the command keeps the foreground");
    }
    if rounds.iter().any(|round| !round.settled) {
        let bound = rest::SETTLING.as_secs();
        tell(format_args!("the command was still at work after {bound} s; if it starts slowly, give --after"));
    }
    if rounds.iter().any(|round| !round.at_rest) {
        let bound = rest::WATCHING.as_secs();
        tell(format_args!("a survivor was still at work after {bound} s; to watch longer, give --grace"));
    }
    Ok(())
}
