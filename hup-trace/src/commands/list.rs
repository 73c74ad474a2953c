//! `list`: the built-in scenarios.

use anyhow::Result;

use crate::{
    failure::Verdict,
    report::{Format, Page, Report, Style, Tone, json::Line},
    scenario::catalogue,
};

pub fn list(format: Format, style: Style) -> Result<Verdict> {
    let scenarios = catalogue::all()?;
    if format == Format::Json {
        let mut json = super::untraced_json()?;
        for scenario in &scenarios {
            json.write(&Line::Scenario { name: &scenario.name, title: &scenario.title })?;
        }
        json.finish()?;
    } else {
        let mut page = Page::new(style);
        let width = scenarios.iter().map(|scenario| scenario.name.len()).max().unwrap_or(0) + 2;
        for scenario in &scenarios {
            page.line(&[(Tone::Strong, &page.padded(&scenario.name, width)), (Tone::Plain, &scenario.title)])?;
        }
        page.gap()?;
        page.indented(0, Tone::Plain, "`run` also takes the programs of The Linux Programming Interface:")?;
        for scenario in &scenarios {
            if let Some(book) = &scenario.book {
                page.line(&[(Tone::Strong, &page.padded(&scenario.name, width)), (Tone::Plain, book)])?;
            }
        }
        page.flush()?;
    }
    Ok(Verdict::Fine)
}
