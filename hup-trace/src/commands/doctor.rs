//! `doctor`: can this machine trace?

use anyhow::Result;

use crate::{
    failure::{CannotTrace, Verdict},
    probe::{Probe, Scope, requirements},
    report::{Page, Report, Style, Tone, json::Line},
    signal::Signal,
};

pub fn doctor(json: bool, style: Style) -> Result<Verdict> {
    let mut results: Vec<_> = requirements::CHECKS.iter().map(|(name, check)| (*name, check())).collect();
    let passed = |results: &[(&str, Result<String, CannotTrace>)], wanted: Option<&str>| {
        results.iter().all(|(name, result)| result.is_ok() || wanted.is_some_and(|wanted| wanted != *name))
    };
    if passed(&results, Some("btf")) {
        results.push(("fields", requirements::fields()));
    }
    if passed(&results, None) {
        let attached = Probe::attach(&[Signal::HUP], Scope::OwnDescendants);
        results.push(("probe", attached.map(|_| "the verifier accepts it, and it attaches".into())));
    }
    let can_trace = passed(&results, None);

    let rows = results.iter().map(|(name, result)| match result {
        Ok(found) => (*name, true, found.as_str(), None),
        Err(failure) => (*name, false, failure.problem.as_str(), Some(failure.remedy.as_str())),
    });
    if json {
        let mut json = super::untraced_json()?;
        for (name, met, detail, remedy) in rows {
            json.write(&Line::Requirement { name, met, detail, remedy })?;
        }
        json.finish()?;
    } else {
        let mut page = Page::new(style);
        for (name, met, detail, remedy) in rows {
            let (tone, mark) = if met { (Tone::Good, "✓") } else { (Tone::Bad, "✗") };
            page.hanging((tone, &format!("{mark} {name:<13}")), Tone::Plain, &detail.replace('\n', " "))?;
            remedy.into_iter().flat_map(str::lines).try_for_each(|line| page.indented(4, Tone::Plain, line))?;
        }
        page.gap()?;
        page.line(&[(
            Tone::Strong,
            if can_trace { "hup-trace can trace here" } else { "hup-trace cannot trace here" },
        )])?;
        page.flush()?;
    }
    Ok(if can_trace { Verdict::Fine } else { Verdict::CannotTrace })
}
