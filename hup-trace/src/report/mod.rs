//! From records to text, JSON and pictures. Reports go to stdout.

pub mod answers;
pub mod fix;
mod folding;
mod html;
pub mod json;
pub mod keep;
pub mod log;
pub mod matrix;
mod mermaid;
mod page;
pub mod session;
mod spool;
mod story;
mod text;
pub mod trial;
pub mod words;

use std::io::{self, Write};

pub use page::{Page, Style, Tone};
pub use spool::Spool;

use crate::{
    analysis::Record,
    checks::{Check, Summary},
    trace::Header,
};

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// A story, for people
    #[default]
    Text,
    /// JSON Lines, for programs
    Json,
    /// A sequence diagram, to paste into a bug report
    Mermaid,
    /// One self-contained page
    Html,
}

pub trait Report {
    fn record(&mut self, record: Record) -> io::Result<()>;
    fn checks(&mut self, checks: &[Check]) -> io::Result<()>;
    /// How a scenario went, in brief.
    fn summary(&mut self, _: &Summary) -> io::Result<()> {
        Ok(())
    }
    fn folded(&mut self, _: &folding::Folded) -> io::Result<()> {
        Ok(())
    }
    /// A live trace has reached this time.
    fn pass_time(&mut self, _: crate::trace::Time) -> io::Result<()> {
        Ok(())
    }
    /// Shows all that can be shown so far.
    fn flush(&mut self) -> io::Result<()>;
    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

pub fn start(format: Format, style: Style, header: &Header) -> io::Result<Box<dyn Report>> {
    let report: Box<dyn Report> = match format {
        Format::Text => Box::new(text::Text::new(Page::new(style), header)),
        Format::Json => Box::new(json::Json::start(header)?),
        Format::Mermaid => Box::new(mermaid::Mermaid::new(header, style)),
        Format::Html => Box::new(html::Html::start(header, style)?),
    };
    let folds = header.folds_deaths && !style.verbose && matches!(format, Format::Text | Format::Json);
    Ok(if folds { Box::new(folding::FoldingReport::new(report)) } else { report })
}

type Output = io::BufWriter<Box<dyn io::Write>>;

fn output() -> Output {
    let stdout: Box<dyn io::Write> = match Spool::started() {
        Some(spool) => Box::new(spool),
        None => Box::new(io::stdout().lock()),
    };
    io::BufWriter::with_capacity(1 << 16, stdout)
}

/// The start of a page that needs nothing from elsewhere, and may load nothing.
fn begin_page(out: &mut Output) -> io::Result<()> {
    write!(
        out,
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>hup-trace</title>\n<style>\n{}</style>\n",
        include_str!("html.css")
    )
}
