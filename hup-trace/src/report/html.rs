//! One self-contained page: for each story a chart, its steps and its survivors.

mod chart;

use std::io::{self, Write};

use super::{
    Output, Report, Style, begin_page, output,
    story::{Beat, Stories, Story, Telling},
    trial,
    words::{self, name},
};
use crate::{
    analysis::{Finding, Record},
    checks::Check,
    printable::html as escape,
    trace::Header,
};

pub struct Html {
    out: Output,
    header: Header,
    stories: Stories,
    lost: u64,
    has_story: bool,
}

impl Html {
    pub fn start(header: &Header, style: Style) -> io::Result<Self> {
        let mut out = output();
        begin_page(&mut out)?;
        Ok(Self { out, header: header.clone(), stories: Stories::new(header, style), lost: 0, has_story: false })
    }

    fn heading(&mut self, title: &str, subtitle: &str) -> io::Result<()> {
        let subtitle = escape(&words::on_linux(subtitle, &self.header.kernel));
        writeln!(self.out, "<h1>{}</h1>\n<p class=\"faint\">{subtitle}</p>", escape(title))
    }

    fn steps(&mut self, steps: &[String]) -> io::Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        writeln!(self.out, "<h2>What was done</h2>\n<ul>")?;
        for step in steps {
            writeln!(self.out, "<li><code>{}</code></li>", escape(step))?;
        }
        writeln!(self.out, "</ul>\n<h2>What followed</h2>")
    }

    fn losses(&mut self) -> io::Result<()> {
        match std::mem::take(&mut self.lost) {
            0 => Ok(()),
            lost => writeln!(self.out, "<p class=\"dead\">{} lost.</p>", words::count(lost, "event")),
        }
    }

    fn story(&mut self, story: &Story) -> io::Result<()> {
        self.has_story = true;
        self.losses()?;
        if !self.header.staged {
            let host = self.header.host.clone();
            self.heading(&words::wall_clock(self.header.start, story.start()), &host)?;
        }
        chart::draw(&mut self.out, story)?;
        self.beats(story)?;
        self.survivors(story)?;
        if !self.header.staged {
            self.remedies(story)?;
        }
        story.findings.chunk_by(|one, other| one.kind == other.kind).try_for_each(|alike| self.findings(alike))
    }

    fn beats(&mut self, story: &Story) -> io::Result<()> {
        writeln!(
            self.out,
            "<p class=\"faint\">● sends to ▼, and ○ to itself. Sent by <b class=\"kernel\">the kernel</b>, <b class=\"shell\">a shell</b> \
             or <b class=\"process\">another process</b>. Open a step below for its evidence.</p>\n<ol>"
        )?;
        for (index, beat) in story.beats.iter().enumerate() {
            let stamp = words::elapsed(beat.time().saturating_sub(story.start()));
            let stamp = format!("<span class=\"faint\">at {stamp}</span>");
            write!(self.out, "<li id=\"e{}-{index}\">", story.episode.id)?;
            match beat {
                Beat::Exit(exit) => writeln!(self.out, "{} {stamp}</li>", escape(&words::exit(exit)))?,
                Beat::Signals(signals) => {
                    writeln!(
                        self.out,
                        "<details><summary>{} {stamp}</summary><ul>",
                        escape(&words::occasion(&signals[0]))
                    )?;
                    for signal in signals {
                        writeln!(self.out, "<li>{}</li>", escape(&chart::evidence(signal)))?;
                    }
                    writeln!(self.out, "</ul></details></li>")?;
                }
            }
        }
        writeln!(self.out, "</ol>")
    }

    fn survivors(&mut self, story: &Story) -> io::Result<()> {
        if !story.survivors.is_empty() {
            writeln!(self.out, "<h2>Survivors</h2>\n<ul>")?;
            for survivor in &story.survivors {
                let who = escape(&name(&survivor.process));
                let why = escape(&words::survival(survivor));
                let safety = if self.header.staged { String::new() } else { words::safety(&survivor.risks) };
                writeln!(self.out, "<li><b>{who}</b>: {why}. {}</li>", escape(&safety))?;
            }
            writeln!(self.out, "</ul>")?;
        }
        Ok(())
    }

    fn remedies(&mut self, story: &Story) -> io::Result<()> {
        let mut remedies = story.remedies();
        remedies.dedup_by(|(_, one), (_, other)| one == other);
        for (who, remedy) in remedies {
            let lead = escape(&words::to_keep(who, &remedy));
            let command = escape(&remedy.command);
            writeln!(self.out, "<p>{lead} <code>{command}</code></p>")?;
            for lack in &remedy.lacks {
                writeln!(self.out, "<p class=\"faint\">{}</p>", escape(&words::lack(lack)))?;
            }
        }
        Ok(())
    }

    fn findings(&mut self, alike: &[Finding]) -> io::Result<()> {
        let kind = alike[0].kind;
        let names: Vec<String> = alike.iter().map(|one| name(&one.process)).collect();
        let text =
            format!("{}: {}. {}", names.join(", "), words::clue(kind.evidence), words::finding_advice(kind.value));
        writeln!(self.out, "<p><b>{}</b> {}</p>", kind.value, escape(&text))
    }
}

impl Report for Html {
    fn record(&mut self, record: Record) -> io::Result<()> {
        match self.stories.add(record) {
            Telling::Story(story) => self.story(&story)?,
            Telling::Loose(Record::Scene(scene)) => {
                self.heading(&format!("{}: {}", scene.scenario, scene.title), &scene.shell)?;
                self.steps(&scene.steps)?;
            }
            Telling::Loose(Record::Fate(fate)) => {
                let text =
                    format!("{}. {}", trial::words::fate(&fate), trial::words::advice(&fate).unwrap_or_default());
                writeln!(self.out, "<p><b>{}</b> {}</p>", escape(&name(&fate.process)), escape(&text))?;
            }
            Telling::Loose(Record::Finding(finding)) => self.findings(&[finding])?,
            Telling::Loose(Record::Clock(step)) => self.header.start = step.start,
            Telling::Loose(Record::Repeats(folded)) => {
                writeln!(self.out, "<p>{}</p>", escape(&words::repeats(&folded)))?
            }
            Telling::Loose(Record::Lost(lost)) => self.lost = self.lost.saturating_add(lost.count),
            _ => {}
        }
        Ok(())
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        writeln!(self.out, "<h2>Claims</h2>\n<ul>")?;
        for check in checks {
            let class = if check.held == Some(true) { "alive" } else { "dead" };
            writeln!(self.out, "<li><b class=\"{class}\">{}</b>: {}</li>", check.verdict(), escape(&check.claim))?;
        }
        writeln!(self.out, "</ul>")
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.losses()?;
        if !self.has_story {
            writeln!(self.out, "<p>The trace has no hangup to show.</p>")?;
        }
        writeln!(self.out, "</html>")?;
        self.flush()
    }
}
