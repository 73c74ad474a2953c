//! `run`: stage scenarios and check their claims.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, bail, ensure};

use crate::{
    checks::{ScenarioStatus, Summary},
    cli::RunOptions,
    failure::Verdict,
    printable,
    report::{self, Format, Report, Style, matrix::Matrix},
    scenario::{self, catalogue},
    signal::Signal,
    stage::Shell,
};

pub fn run(options: &RunOptions, style: Style) -> Result<Verdict> {
    let (scenarios, arguments) = match &options.scenario {
        Some(wanted) => catalogue::find(wanted, &options.arguments).map(|(found, rest)| (vec![found], rest))?,
        None if options.all => (catalogue::all()?, &options.arguments[..]),
        None => bail!("give a scenario, as in `sudo hup-trace run disc`; `hup-trace list` shows them all"),
    };
    let casts = scenarios.iter().map(|scenario| scenario.parts(arguments)).collect::<Result<Vec<_>>>()?;
    let shells =
        if options.shell.eq_ignore_ascii_case("all") { Shell::all() } else { vec![Ok(Shell::find(&options.shell)?)] };
    ensure!(shells.iter().any(Result::is_ok), "none of the shells is installed");
    let mut signals: Vec<Signal> = scenarios.iter().flat_map(|scenario| scenario.traced_signals()).collect();
    signals.sort();
    signals.dedup();

    let (mut live, header) = super::staging::traced(&signals, &options.recording)?;
    let total = scenarios.len() * shells.len();
    let mut report: Box<dyn Report> = match options.format.format() {
        Format::Text if total > 1 => Box::new(Matrix::new(style)),
        format => report::start(format, style, &header)?,
    };
    let mut verdict = Verdict::Fine;
    let mut first_error = None;
    let mut done = 0;
    for (scenario, parts) in scenarios.iter().zip(&casts) {
        for shell in &shells {
            let performance = scenario::perform(&mut live, scenario, parts, shell.as_ref().map_err(String::as_str))?;
            performance.records.into_iter().try_for_each(|record| report.record(record))?;
            if !performance.checks.is_empty() {
                report.checks(&performance.checks)?;
            }
            report.summary(&performance.summary)?;
            report.flush()?;
            if performance.summary.status == ScenarioStatus::Failed {
                verdict = Verdict::NotHeld;
            }
            first_error = first_error.or(performance.error);
            done += 1;
            if total > 1 {
                show_progress(done, total, &performance.summary);
            }
        }
    }
    report.finish()?;
    first_error.map_or(Ok(verdict), Err)
}

/// On a terminal, each line replaces the one before.
fn show_progress(done: usize, total: usize, Summary { scenario, shell, status, .. }: &Summary) {
    let line = printable::line(&format!("[{done}/{total}] {scenario} under {shell}: {status}"));
    let _ = match io::stderr() {
        mut stderr if !stderr.is_terminal() => writeln!(stderr, "{line}"),
        mut stderr => write!(stderr, "{:<60}\r", if done < total { &line } else { "" }),
    };
}
