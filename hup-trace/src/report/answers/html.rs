//! `why`, as one self-contained page.

use std::io::{self, Write};

use super::layout::{Block, Layout};
use crate::{
    printable::html as escape,
    report::{Output, begin_page, output, words},
    trace::Header,
};

pub fn write(layout: &Layout, header: &Header) -> io::Result<()> {
    let mut out = output();
    begin_page(&mut out)?;
    writeln!(out, "<p class=\"faint\">hup-trace why, asked on {} at {}</p>", escape(&header.host), layout.now)?;
    for block in &layout.in_full {
        in_full(&mut out, block)?;
    }
    paragraphs(&mut out, "", &layout.all_clear)?;
    for list in &layout.lists {
        writeln!(out, "<h2>{}</h2>", list.title)?;
        for (block, line) in &list.lines {
            writeln!(out, "<details><summary>{}</summary>", escape(line))?;
            in_full(&mut out, block)?;
            writeln!(out, "</details>")?;
        }
    }
    for section in &layout.logged {
        writeln!(out, "<h2>{}</h2>", escape(section.title))?;
        for logged in section.found {
            writeln!(out, "<p>{}</p>", escape(&words::logged_summary(logged)))?;
            paragraphs(&mut out, "faint", &super::logged::grounds(logged, layout.now))?;
        }
    }
    paragraphs(&mut out, "faint", &layout.limits)?;
    writeln!(out, "</html>")?;
    out.flush()
}

fn in_full(out: &mut Output, block: &Block) -> io::Result<()> {
    let answer = &block.lead;
    writeln!(out, "<h1>{}</h1>", escape(&answer.summary))?;
    if let Some(command) = answer.command() {
        writeln!(out, "<p><code>$ {}</code></p>", escape(command))?;
    }
    paragraphs(out, "faint", std::slice::from_ref(&block.particulars))?;

    writeln!(out, "<table>")?;
    for arrow in words::arrows(answer) {
        let class = if arrow.from == "kernel" { "kernel" } else { "process" };
        let [from, label, to] = [arrow.from, arrow.label, arrow.to].map(|text| escape(&text));
        writeln!(out, "<tr class=\"{class}\"><th>{from}</th><td>── {label} ──▶</td><th>{to}</th></tr>")?;
    }
    writeln!(out, "</table>\n<ol>")?;
    for point in &block.timeline {
        let when = point.when.map(|when| when.to_string()).unwrap_or_default();
        let text = escape(&point.text) + words::caveat(point.basis);
        writeln!(out, "<li>{text} <span class=\"faint\">{when}</span></li>")?;
    }
    writeln!(out, "</ol>")?;

    for (label, text) in words::behind_it(answer) {
        writeln!(out, "<p><span class=\"faint\">{label}</span> {}</p>", escape(&text))?;
    }
    paragraphs(out, "", &answer.notes)?;
    if !block.members.is_empty() {
        writeln!(out, "<p class=\"faint\">in the same job:</p>")?;
        paragraphs(out, "", &block.members)?;
    }
    for remedy in &answer.remedies {
        writeln!(out, "<p>{} <code>{}</code></p>", escape(&words::heading(remedy)), escape(&remedy.command))?;
        paragraphs(out, "faint", &remedy.lacks)?;
    }
    Ok(())
}

fn paragraphs(out: &mut Output, class: &str, lines: &[String]) -> io::Result<()> {
    lines.iter().try_for_each(|line| writeln!(out, "<p class=\"{class}\">{}</p>", escape(line)))
}
