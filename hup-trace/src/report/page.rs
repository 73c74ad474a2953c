//! Text for a terminal: colour, ASCII where need be, and wrapping.

use std::{
    env,
    io::{self, IsTerminal, Write},
};

use anstyle::AnsiColor;
use clap::ColorChoice;
use textwrap::core::display_width;

use super::{Output, output};
use crate::printable;
pub use crate::printable::WIDTH;

#[derive(Clone, Copy)]
pub struct Style {
    pub color: bool,
    pub unicode: bool,
    /// Fold nothing.
    pub verbose: bool,
}

impl Style {
    pub fn detect(color: ColorChoice, verbose: bool) -> Self {
        let set = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().find_map(set).unwrap_or_default();
        let welcome = io::stdout().is_terminal() && set("NO_COLOR").is_none() && set("TERM").as_deref() != Some("dumb");
        Self {
            color: color == ColorChoice::Always || (color == ColorChoice::Auto && welcome),
            unicode: locale.to_ascii_lowercase().replace('-', "").contains("utf8"),
            verbose,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Plain,
    Strong,
    Faint,
    Good,
    Bad,
    Warning,
    Kernel,
    Shell,
    Process,
}

impl Tone {
    fn style(self) -> anstyle::Style {
        match self {
            Self::Plain => anstyle::Style::new(),
            Self::Strong => anstyle::Style::new().bold(),
            Self::Faint => anstyle::Style::new().dimmed(),
            Self::Good => AnsiColor::Green.on_default(),
            Self::Bad => AnsiColor::Red.on_default(),
            Self::Warning => AnsiColor::Yellow.on_default(),
            Self::Kernel => AnsiColor::Magenta.on_default(),
            Self::Shell => AnsiColor::Blue.on_default(),
            Self::Process => AnsiColor::Cyan.on_default(),
        }
    }
}

/// Everything written passes through [`Page::plain`], so callers need not escape anything.
pub struct Page {
    out: Output,
    pub style: Style,
    at_gap: bool,
}

impl Page {
    pub fn new(style: Style) -> Self {
        Self { out: output(), style, at_gap: true }
    }

    fn plain(&self, text: &str) -> String {
        if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            return text.to_owned();
        }
        let safe = printable::line(text);
        if self.style.unicode {
            return safe;
        }
        let mut ascii = String::new();
        for c in safe.chars() {
            match c {
                '├' | '│' => ascii.push('|'),
                '└' => ascii.push('`'),
                '─' => ascii.push('-'),
                '→' => ascii.push_str("->"),
                '…' => ascii.push_str("..."),
                '✓' => ascii.push_str("ok"),
                '✗' => ascii.push_str("NO"),
                _ if c.is_ascii() => ascii.push(c),
                _ => ascii.extend(c.escape_unicode()),
            }
        }
        ascii
    }

    pub fn width_of(&self, text: &str) -> usize {
        display_width(&self.plain(text))
    }

    /// `text`, then spaces up to `width`.
    pub fn padded(&self, text: &str, width: usize) -> String {
        format!("{text}{}", " ".repeat(width.saturating_sub(self.width_of(text))))
    }

    fn put(&mut self, tone: Tone, plain: &str) -> io::Result<()> {
        self.at_gap = false;
        match tone.style() {
            style if self.style.color => write!(self.out, "{style}{plain}{style:#}"),
            _ => self.out.write_all(plain.as_bytes()),
        }
    }

    pub fn line(&mut self, parts: &[(Tone, &str)]) -> io::Result<()> {
        for (index, (tone, text)) in parts.iter().enumerate() {
            let plain = self.plain(text);
            self.put(*tone, if index + 1 == parts.len() { plain.trim_end() } else { &plain })?;
        }
        self.out.write_all(b"\n")
    }

    /// `text` wrapped into a column to the right of `lead`.
    pub fn hanging(&mut self, lead: (Tone, &str), tone: Tone, text: &str) -> io::Result<()> {
        let label = self.plain(lead.1);
        let text = self.plain(text);
        let mut indent = display_width(&label);
        if indent > WIDTH / 2 {
            self.line(&[lead])?;
            indent = 8;
            self.put(Tone::Plain, &" ".repeat(indent))?;
        } else {
            self.put(lead.0, &label)?;
        }
        let options = textwrap::Options::new(WIDTH - indent).word_splitter(textwrap::WordSplitter::NoHyphenation);
        for (index, line) in textwrap::wrap(&text, options).iter().enumerate() {
            write!(self.out, "{:1$}", "", if index == 0 { 0 } else { indent })?;
            self.put(tone, line)?;
            self.out.write_all(b"\n")?;
        }
        Ok(())
    }

    pub fn indented(&mut self, indent: usize, tone: Tone, text: &str) -> io::Result<()> {
        self.hanging((Tone::Plain, &" ".repeat(indent.min(WIDTH / 2))), tone, text)
    }

    /// A line to paste, which is neither wrapped nor spelt in ASCII.
    pub fn command(&mut self, indent: usize, command: &str) -> io::Result<()> {
        write!(self.out, "{:indent$}", "")?;
        self.put(Tone::Strong, &printable::line(command))?;
        self.out.write_all(b"\n")
    }

    /// One blank line, however often it is asked for.
    pub fn gap(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.at_gap, true) { Ok(()) } else { self.out.write_all(b"\n") }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
