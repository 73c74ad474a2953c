//! `try`: would the user's own command survive?

use anyhow::{Result, bail, ensure};

use crate::{
    analysis::{Fate, FateRecord, Record},
    cli::{Expectation, Try},
    failure::{Verdict, tell},
    report::{self, Style},
    scenario::Check,
    signal::Signal,
    stage::{self, Ending, Setting, Shell, Stage},
    trace::{Mark, Scene, Status},
};

/// SIGTERM is what bash sends a stopped job as it exits.
const SIGNALS: [Signal; 3] = [Signal::HUP, Signal::TERM, Signal::CONT];

pub fn trial(options: &Try, style: Style) -> Result<Verdict> {
    let line = command_line(&options.command);
    ensure!(!line.trim().is_empty(), "the command line is empty");
    stage::check_typable(&line)?;
    let shell = Shell::find(&options.shell)?;
    let (mut live, header) = super::trace_own_descendants(&SIGNALS, &options.recording)?;
    let mut report = report::start(options.format.format(), style, &header)?;

    let scene =
        Scene { scenario: Scene::TRIAL.into(), title: line.clone(), shell: shell.name.clone(), ..Scene::default() };
    let setting = Setting { leader: stage::Leader::Interactive { shell: &shell, login: options.login }, parts: None };
    let mut stage = Stage::new(&mut live, scene, setting)?;
    stage.begin()?;
    let screen = type_and_end(&mut stage, &line, options)?;
    let records = stage.conclude()?;
    if options.keep {
        stage.keep_survivors()?;
    }
    drop(stage);

    let fates: Vec<FateRecord> = records.iter().filter_map(Record::as_fate).cloned().collect();
    let lost = records.iter().any(|record| matches!(record, Record::Lost(_)));
    let was_running = fates.iter().any(|fate| fate.fate != Fate::Finished);
    let survives = fates.iter().any(|fate| fate.fate == Fate::Survived);
    let check = options.expect.map(|expected| {
        let (claim, held) = match expected {
            Expectation::Survives => ("some process that the command started survives", survives),
            Expectation::Dies => ("no process that the command started survives", !survives),
        };
        let doubt = match () {
            _ if !was_running => Some("nothing was running when the terminal ended"),
            _ if lost && !survives => Some("events were lost"),
            _ => None,
        };
        Check {
            scenario: Scene::TRIAL.into(),
            shell: shell.name.clone(),
            claim: claim.into(),
            held: doubt.is_none().then_some(held),
            varies: false,
            detail: doubt.map(String::from),
        }
    });
    records.into_iter().try_for_each(|record| report.record(record))?;
    if check.is_some() {
        report.checks(check.as_slice())?;
    }
    report.finish()?;

    if !was_running {
        let shown = format!("The terminal showed:\n  {}", screen.join("\n  "));
        if fates.last().is_none_or(|last| last.status != Some(Status(0))) {
            bail!("the command failed to start, or left nothing running. {shown}");
        }
        tell(format_args!("the command had finished before the terminal ended. {shown}"));
    }
    Ok(if check.is_some_and(|check| check.fails()) { Verdict::NotHeld } else { Verdict::Fine })
}

/// Of several words, one with a space in it was quoted by the user, and is quoted again.
fn command_line(words: &[String]) -> String {
    let requote = |word: &String| match shlex::try_quote(word) {
        Ok(quoted) if words.len() > 1 && word.contains(' ') => quoted.into_owned(),
        _ => word.clone(),
    };
    words.iter().map(requote).collect::<Vec<_>>().join(" ")
}

/// Returns what the terminal showed before it ended.
fn type_and_end(stage: &mut Stage, line: &str, options: &Try) -> Result<Vec<String>> {
    // On a busy machine the command may need longer than `--after` just to start.
    const STARTING: std::time::Duration = std::time::Duration::from_millis(500);
    let shell = stage.shells().last().unwrap_or(0);
    stage.mark(Mark::Command(shell))?;
    stage.type_line(line)?;
    stage.wait(options.after, |stage, _| stage.is_deserted())?;
    stage.wait(STARTING, |_, still| still)?;
    let screen = stage.screen();

    stage.mark(Mark::Ending)?;
    if options.end != Ending::Close && stage.is_alive(shell) {
        stage.end(options.end)?;
        stage.wait(STARTING, |_, still| still)?;
    }
    // A terminal emulator closes the master once its shell has gone.
    stage.end(Ending::Close)?;
    stage.wait(STARTING, |_, still| still)?;
    stage.wait_out_nap()?;
    stage.wait(options.grace, |stage, _| stage.is_deserted())?;
    stage.wait(STARTING, |_, still| still)?;
    Ok(screen)
}
