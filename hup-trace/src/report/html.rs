//! One self-contained page: a lane for the kernel and each process, with time running rightwards.

use std::io::{self, Write};

use foldhash::HashMap;

use super::{
    Output, Report, output,
    story::{Beat, Stories, Story, Told, tree},
    words::{self, name},
};
use crate::{
    analysis::{Finding, Origin, Outcome, Record, SignalRecord, Who},
    checks::Check,
    printable::html as escape,
    trace::{Header, Pid},
};

/// The chart has a cell for each lane and column. The list below it always tells everything.
const MAX_CELLS: usize = 100_000;

pub struct Html {
    out: Output,
    header: Header,
    stories: Stories,
    lost: u64,
    has_story: bool,
}

enum Lane<'a> {
    Kernel,
    Session(String),
    Process(String, &'a Who),
}

/// One act's signals of one kind, drawn as one arrow with a head for each target.
struct Column<'a> {
    beat: usize,
    first: &'a SignalRecord,
    from: usize,
    targets: HashMap<usize, Vec<&'a SignalRecord>>,
    /// The first and last lane that the arrow touches.
    span: (usize, usize),
}

impl Html {
    pub fn start(header: &Header, verbose: bool) -> io::Result<Self> {
        let mut out = output();
        write!(
            out,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>hup-trace</title>\n<style>\n{}</style>\n",
            include_str!("html.css")
        )?;
        Ok(Self { out, header: header.clone(), stories: Stories::new(header, verbose), lost: 0, has_story: false })
    }

    fn heading(&mut self, title: &str, subtitle: &str) -> io::Result<()> {
        let subtitle = escape(&words::on_linux(subtitle, &self.header.kernel));
        writeln!(self.out, "<h1>{}</h1>\n<p class=\"faint\">{subtitle}</p>", escape(title))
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
        self.chart(story)?;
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
                        writeln!(self.out, "<li>{}</li>", escape(&evidence(signal)))?;
                    }
                    writeln!(self.out, "</ul></details></li>")?;
                }
            }
        }
        writeln!(self.out, "</ol>")?;
        if !story.survivors.is_empty() {
            writeln!(self.out, "<h2>Survivors</h2>\n<ul>")?;
            for survivor in &story.survivors {
                let (who, why) = (escape(&name(&survivor.process)), escape(&words::survival(survivor)));
                let safety = if self.header.staged { String::new() } else { words::safety(&survivor.risks) };
                writeln!(self.out, "<li><b>{who}</b>: {why}. {}</li>", escape(&safety))?;
            }
            writeln!(self.out, "</ul>")?;
        }
        let mut remedies = if self.header.staged { Vec::new() } else { story.remedies() };
        remedies.dedup_by(|(_, one), (_, other)| one == other);
        for (who, remedy) in remedies {
            let (lead, command) = (escape(&words::to_keep(who, &remedy)), escape(&remedy.command));
            writeln!(self.out, "<p>{lead} <code>{command}</code></p>")?;
        }
        story.findings.chunk_by(|a, b| a.kind == b.kind).try_for_each(|alike| self.findings(alike))
    }

    fn findings(&mut self, alike: &[Finding]) -> io::Result<()> {
        let (kind, names) = (alike[0].kind, alike.iter().map(|one| name(&one.process)).collect::<Vec<_>>());
        let text = format!("{}: {}. {}", names.join(", "), kind.evidence, words::finding_advice(kind.value));
        writeln!(self.out, "<p><b>{}</b> {}</p>", kind.value, escape(&text))
    }

    fn chart(&mut self, story: &Story) -> io::Result<()> {
        let mut lanes = vec![Lane::Kernel];
        let sessions = story.sessions();
        for (sid, members) in &sessions {
            let place = members.iter().find(|who| who.has_terminal()).map(|who| format!(" on {}", who.tty));
            lanes.push(Lane::Session(format!("session {sid}{}", place.unwrap_or_default())));
            lanes.extend(tree(members, |who| who).into_iter().map(|(branch, who)| Lane::Process(branch, who)));
        }
        let mut columns = columns(story, &lanes);
        let left_out = columns.split_off(columns.len().min((MAX_CELLS / lanes.len()).max(8))).len();
        let exits: HashMap<_, _> = story.exits.iter().map(|exit| (exit.process.identity(), exit)).collect();
        let survivors: HashMap<_, _> = story.survivors.iter().map(|one| (one.process.identity(), one)).collect();

        write!(self.out, "<div class=\"chart\"><table>\n<thead><tr><th></th><th></th>")?;
        for Column { beat, first, .. } in &columns {
            write!(
                self.out,
                "<th class=\"{}\" title=\"{}\"><a href=\"#e{}-{beat}\">{}.</a> {}<br>{}</th>",
                first.origin,
                escape(&words::occasion(first)),
                story.episode.id,
                beat + 1,
                first.signal,
                first.cause.value
            )?;
        }
        writeln!(self.out, "<th>in the end</th></tr></thead>")?;
        for (row, lane) in lanes.iter().enumerate() {
            let mut life = 0..=u64::MAX;
            let mut ending = String::new();
            match lane {
                Lane::Kernel => write!(self.out, "<tr><th class=\"kernel\"><b>kernel</b></th><td></td>")?,
                Lane::Session(title) => write!(self.out, "<tr class=\"session\"><th>{}</th><td></td>", escape(title))?,
                Lane::Process(branch, who) => {
                    let (command, label) = (escape(who.command().unwrap_or_default()), escape(&name(who)));
                    let front = if who.has_terminal() && who.foreground == who.pgid { ", foreground" } else { "" };
                    write!(self.out, "<tr><th title=\"{command}\"><span class=\"faint\">{branch}</span>{label}</th>")?;
                    write!(self.out, "<td class=\"faint\">group {}{front}</td>", who.pgid)?;
                    if let Some(exit) = exits.get(&who.identity()) {
                        life = 0..=exit.time;
                        ending = format!(
                            "<span class=\"dead\">✝ {} ({})</span>",
                            words::ended(exit.status),
                            exit.death.cause.value
                        );
                    } else if let Some(survivor) = survivors.get(&who.identity()) {
                        let why = escape(&words::survival(survivor));
                        ending =
                            format!("<span class=\"alive\" title=\"{why}\">✓ survives: {}</span>", survivor.reason);
                    }
                }
            }
            for column in &columns {
                let is_lane = !matches!(lane, Lane::Session(_)) && life.contains(&column.first.time);
                self.cell(column, row, is_lane)?;
            }
            writeln!(self.out, "<td>{ending}</td></tr>")?;
        }
        writeln!(self.out, "</table></div>")?;
        if left_out > 0 {
            writeln!(self.out, "<p>The chart leaves out {left_out} later arrows, which the list includes.</p>")?;
        }
        Ok(())
    }

    fn cell(&mut self, column: &Column, row: usize, is_lane: bool) -> io::Result<()> {
        let (top, bottom) = column.span;
        let signals = column.targets.get(&row);
        let classes = [
            ("lane", is_lane),
            ("above", top < row && row <= bottom),
            ("below", top <= row && row < bottom),
            ("from", row == column.from),
            ("to", signals.is_some()),
            ("up", row < column.from),
        ];
        let classes: Vec<&str> = classes.into_iter().filter(|(_, applies)| *applies).map(|(class, _)| class).collect();
        write!(self.out, "<td class=\"step {} {}\">", column.first.origin, classes.join(" "))?;
        if let Some(signals) = signals {
            let main = signals.iter().find(|signal| signal.outcome.value == Outcome::Killed).unwrap_or(&signals[0]);
            let class = match main.outcome.value {
                Outcome::Killed => "dead",
                Outcome::NoEffect | Outcome::AlreadyExiting | Outcome::Merged => "faint",
                _ => "",
            };
            let times = if signals.len() > 1 { format!(" ({} sent)", signals.len()) } else { String::new() };
            let (title, outcome) = (escape(&evidence(main)), words::outcome(main.outcome.value));
            write!(self.out, "<span class=\"{class}\" title=\"{title}\">{outcome}{times}</span>")?;
        }
        write!(self.out, "</td>")
    }
}

fn columns<'a>(story: &'a Story, lanes: &[Lane]) -> Vec<Column<'a>> {
    let rows = lanes.iter().enumerate().filter_map(|(row, lane)| match lane {
        Lane::Process(_, who) => Some((who.identity(), row)),
        _ => None,
    });
    let rows: HashMap<(Pid, u64), usize> = rows.collect();
    let row = |who: &Who| rows.get(&who.identity()).copied().unwrap_or(0);
    let mut columns: Vec<Column> = Vec::new();
    for (beat, act) in story.beats.iter().enumerate() {
        let Beat::Signals(signals) = act else { continue };
        let start = columns.len();
        for signal in signals {
            let existing = columns[start..].iter().position(|column| column.first.signal == signal.signal);
            let index = existing.map_or(columns.len(), |offset| start + offset);
            if existing.is_none() {
                let from = signal.actor.as_ref().filter(|_| signal.origin != Origin::Kernel).map_or(0, row);
                columns.push(Column { beat, first: signal, from, targets: HashMap::default(), span: (from, from) });
            }
            let (column, target) = (&mut columns[index], row(&signal.target));
            column.targets.entry(target).or_default().push(signal);
            column.span = (column.span.0.min(target), column.span.1.max(target));
        }
    }
    columns
}

fn evidence(signal: &SignalRecord) -> String {
    format!(
        "{} from {} to {}. Cause {} ({}): {}. Outcome {} ({}): {}.",
        signal.signal,
        words::sender(signal),
        name(&signal.target),
        signal.cause.value,
        signal.cause.basis,
        signal.cause.evidence,
        signal.outcome.value,
        signal.outcome.basis,
        signal.outcome.evidence
    )
}

impl Report for Html {
    fn record(&mut self, record: Record) -> io::Result<()> {
        match self.stories.add(record) {
            Told::Story(story) => self.story(&story)?,
            Told::Loose(Record::Scene(scene)) => {
                self.heading(&format!("{}: {}", scene.scenario, scene.title), &scene.shell)?
            }
            Told::Loose(Record::Fate(fate)) => {
                let text = format!("{}. {}", words::fate(&fate), words::fate_advice(&fate).unwrap_or_default());
                writeln!(self.out, "<p><b>{}</b> {}</p>", escape(&name(&fate.process)), escape(&text))?;
            }
            Told::Loose(Record::Finding(finding)) => self.findings(&[finding])?,
            Told::Loose(Record::Clock(step)) => self.header.start = step.start,
            Told::Loose(Record::Repeats(folded)) => writeln!(self.out, "<p>{}</p>", escape(&words::repeats(&folded)))?,
            Told::Loose(Record::Lost(lost)) => self.lost = self.lost.saturating_add(lost.count),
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
