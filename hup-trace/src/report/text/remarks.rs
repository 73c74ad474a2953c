//! Claims, findings, risks and remedies, which the matrix and `inspect` show in the same way.

use std::io;

use super::ALIKE;
use crate::{
    analysis::{Finding, Risk},
    checks::Check,
    report::{
        Page,
        Tone::{Bad, Faint, Good, Plain, Warning},
        folding::{Folded, Happening, Likeness, Namesakes},
        words::{self, name},
    },
};

pub fn check(page: &mut Page, check: &Check, indent: usize) -> io::Result<()> {
    let (tone, mark, note) = match check.held {
        Some(true) => (Good, "✓", ""),
        Some(false) if check.varies => (Warning, "~", "not held here (kernels differ): "),
        // In ASCII the cross is spelt NO, which would run into the note.
        Some(false) if !page.style.unicode => (Bad, "!", "not held: "),
        Some(false) => (Bad, "✗", "not held: "),
        None => (Warning, "?", "undecided: "),
    };
    let lead = page.padded(&format!("{:indent$}{mark}", ""), indent + page.width_of("✓ "));
    page.hanging((tone, &lead), Plain, &format!("{note}{}", check.claim))?;
    check.detail.iter().try_for_each(|detail| page.indented(page.width_of(&lead), Faint, detail))
}

/// Only an empty list is called safe.
pub fn risks(page: &mut Page, risks: &[Risk], indent: usize) -> io::Result<()> {
    if risks.is_empty() {
        return page.indented(indent, Good, "safe from this close");
    }
    let lead = format!("{:1$}at risk: ", "", indent.min(28));
    risks.iter().try_for_each(|risk| page.hanging((Warning, &lead), Plain, words::clue(risk.detail)))
}

/// Alike findings are told together.
pub fn findings(page: &mut Page, all: &[Finding]) -> io::Result<()> {
    let mut kinds = Vec::new();
    for finding in all {
        if !kinds.contains(&finding.kind) {
            kinds.push(finding.kind);
        }
    }
    for kind in kinds {
        let mut names: Vec<String> = all.iter().filter(|one| one.kind == kind).map(|one| name(&one.process)).collect();
        if names.len() > ALIKE && !page.style.verbose {
            let more = names.split_off(ALIKE).len();
            names.push(format!("and {more} more"));
        }
        page.gap()?;
        page.hanging((Warning, &format!("{}: ", kind.value)), Plain, &names.join(", "))?;
        page.indented(2, Plain, &format!("{}{}", words::clue(kind.evidence), words::caveat(kind.basis)))?;
        page.indented(2, Faint, words::finding_advice(kind.value))?;
    }
    Ok(())
}

pub fn folded(folded: &Folded) -> String {
    let Likeness { what, target, actor } = &folded.likeness;
    let called = |them: &Namesakes| them.script.clone().unwrap_or_else(|| them.comm.clone());
    let actor = actor.as_ref().map(|actor| format!(", from {}", called(actor))).unwrap_or_default();
    let what = match what {
        Happening::Exit { cause, signal: Some(signal), .. } => format!("died of {signal} ({cause}{actor})"),
        Happening::Exit { cause, code, .. } => format!("exited with status {} ({cause}{actor})", code.unwrap_or(0)),
        Happening::Signal { signal, outcome } => format!("got {signal} ({}{actor})", words::outcome(*outcome)),
    };
    let span = words::roughly(folded.time.saturating_sub(folded.since));
    format!("{} more of {} {what}, in {span}.", folded.count, called(target))
}
