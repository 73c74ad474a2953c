//! `doctor`: can this machine trace, and are the verdicts right on its kernel?

use anyhow::Result;

use crate::{
    checks::{Check, ScenarioStatus},
    cli::Recording,
    failure::{CannotTrace, Interrupted, Verdict},
    live::StagedLive,
    probe::requirements,
    report::{Format, Page, Report, Style, Tone, json::Line},
    scenario::{self, Scenario, catalogue},
    signal::Signal,
    stage::Shell,
};

/// What was found, or what is wrong and what mends it.
type Diagnosis = Result<String, CannotTrace>;

const SIGNALS: [Signal; 3] = [Signal::HUP, Signal::CONT, Signal::STOP];

pub fn doctor(format: Format, style: Style) -> Result<Verdict> {
    let proofs = catalogue::proofs()?;
    let mut results: Vec<_> = requirements::CHECKS.iter().map(|(name, check)| (*name, check())).collect();
    let passed = |results: &[(&str, Diagnosis)], wanted: Option<&str>| {
        results.iter().all(|(name, result)| result.is_ok() || wanted.is_some_and(|wanted| wanted != *name))
    };
    if passed(&results, Some("btf")) {
        results.push(("fields", requirements::fields()));
    }
    let mut live = None;
    if passed(&results, None) {
        let attached = match super::staging::traced(&SIGNALS, &Recording::default()) {
            Ok((attached, _)) => Ok(attached),
            Err(error) => Err(error.downcast::<CannotTrace>()?),
        };
        let accepted = attached.map(|attached| live = Some(attached));
        results.push(("probe", accepted.map(|()| "the verifier accepts it, and it attaches".into())));
    }
    let mut unproven = Vec::new();
    if let Some(live) = &mut live {
        let shell = Shell::system();
        for proof in &proofs {
            let diagnosis = prove(live, proof, shell.as_ref().ok())?;
            if diagnosis.is_err() {
                unproven.push(proof.name.as_str());
            }
            results.push((&proof.name, diagnosis));
        }
    }
    let conclusion = match (&live, &unproven[..]) {
        (None, _) => "hup-trace cannot trace here; `try --no-trace` needs none of this".into(),
        (_, []) => "hup-trace can trace here, and each verdict that it staged was right".into(),
        (_, paths) => format!("hup-trace cannot be trusted here about: {}", paths.join(", ")),
    };

    let rows = results.iter().map(|(name, result)| match result {
        Ok(found) => (*name, true, found.as_str(), None),
        Err(failure) => (*name, false, failure.problem.as_str(), Some(failure.remedy.as_str())),
    });
    if format == Format::Json {
        let mut json = super::untraced_json()?;
        for (name, met, detail, remedy) in rows {
            json.write(&Line::Requirement { name, met, detail, remedy })?;
        }
        json.finish()?;
    } else {
        let mut page = Page::new(style);
        for (name, met, detail, remedy) in rows {
            let (tone, mark) = if met { (Tone::Good, "✓") } else { (Tone::Bad, "✗") };
            page.hanging((tone, &format!("{mark} {name:<16}")), Tone::Plain, &detail.replace('\n', " "))?;
            remedy.into_iter().flat_map(str::lines).try_for_each(|line| page.indented(4, Tone::Plain, line))?;
        }
        page.gap()?;
        page.indented(0, Tone::Strong, &conclusion)?;
        page.flush()?;
    }
    Ok(if passed(&results, None) { Verdict::Fine } else { Verdict::CannotTrace })
}

/// Stages one path, and compares the verdict with what was done.
fn prove(live: &mut StagedLive, proof: &Scenario, shell: Option<&Shell>) -> Result<Diagnosis> {
    let title = &proof.title;
    let performance = match scenario::perform(live, proof, &proof.parts(&[])?, shell.ok_or("sh")) {
        Ok(performance) => performance,
        Err(error) if error.is::<Interrupted>() => return Err(error),
        Err(error) => {
            let remedy = "It takes a pty, and a folder that it can write to: set TMPDIR to one.";
            return Ok(Err(CannotTrace::new(format!("{title}: cannot stage that: {error:#}"), remedy)));
        }
    };
    Ok(match performance.checks.into_iter().find(Check::fails) {
        None if performance.summary.status == ScenarioStatus::NotInstalled => {
            Ok("not staged, since there is no /bin/sh".into())
        }
        None => Ok(title.clone()),
        Some(check) => {
            let verdict = if check.held.is_some() { "wrong" } else { "unknown" };
            Err(CannotTrace::new(
                format!("{title}, and the verdict is {verdict}: {}", check.detail.unwrap_or_default()),
                "Use a newer hup-trace, or report this with the kernel's version.",
            ))
        }
    })
}
