//! The `coverage` line, which ends the reports of `why` and `log`.

use serde::Serialize;

use crate::{history::Coverage, report::words};

#[derive(Serialize)]
#[serde(tag = "type", rename = "coverage")]
pub struct CoverageLine<'a> {
    from: Option<String>,
    until: Option<String>,
    gaps: Vec<GapField>,
    omitted: u64,
    system_log: &'a [String],
}

#[derive(Serialize)]
struct GapField {
    kind: &'static str,
    from: String,
    until: String,
    reason: String,
}

impl<'a> CoverageLine<'a> {
    pub fn new(coverage: &Coverage, omitted: u64, system_log: &'a [String]) -> Self {
        let mut gaps = Vec::new();
        for gap in &coverage.gaps {
            let (from, until) = (gap.period.from.rfc3339(), gap.period.until.rfc3339());
            gaps.push(GapField { kind: gap.kind.into(), from, until, reason: words::gap(gap) });
        }
        Self {
            from: coverage.period.map(|period| period.from.rfc3339()),
            until: coverage.period.map(|period| period.until.rfc3339()),
            gaps,
            omitted,
            system_log,
        }
    }
}
