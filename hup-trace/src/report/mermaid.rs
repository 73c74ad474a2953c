//! A Mermaid sequence diagram.

use std::io::{self, Write};

use foldhash::HashMap;

use super::{
    Report, Style, output,
    story::{Beat, Stories, Story, Telling, sending_process},
    words::{self, name},
};
use crate::{
    analysis::{Outcome, Party, Record},
    checks::Check,
    printable::mermaid as escape,
    trace::{Header, Identity},
};

/// Mermaid refuses a diagram of more than 50,000 characters.
const MAX_BYTES: usize = 44_000;
const NOTE_WIDTH: usize = 44;

pub struct Mermaid {
    stories: Stories,
    start: Option<u64>,
    title: Option<String>,
    lanes: HashMap<Identity, usize>,
    participants: String,
    steps: String,
    left_out: usize,
}

impl Mermaid {
    pub fn new(header: &Header, style: Style) -> Self {
        Self {
            stories: Stories::new(header, style),
            start: if header.staged { None } else { Some(header.start) },
            title: None,
            lanes: HashMap::default(),
            participants: String::new(),
            steps: String::new(),
            left_out: 0,
        }
    }

    fn has_room(&mut self) -> bool {
        let room = self.participants.len() + self.steps.len() < MAX_BYTES;
        self.left_out += usize::from(!room);
        room
    }

    /// Lanes have made-up ids, so that a name is only ever a label.
    fn lane(&mut self, party: &Party) -> String {
        let next = self.lanes.len() + 1;
        let number = *self.lanes.entry(party.identity()).or_insert(next);
        if number == next {
            self.participants += &format!("    participant p{number} as {}\n", escape(&name(party)));
        }
        format!("p{number}")
    }

    fn note(&mut self, over: Option<&Party>, text: &str) {
        if self.has_room() {
            let lane = over.map_or("kernel".into(), |party| self.lane(party));
            let lines: Vec<String> = textwrap::wrap(text, NOTE_WIDTH).iter().map(|line| escape(line)).collect();
            self.steps += &format!("    Note over {lane}: {}\n", lines.join("<br/>"));
        }
    }

    fn story(&mut self, story: &Story) {
        if let Some(start) = self.start {
            self.note(None, &words::wall_clock(start, story.start()));
        }
        for beat in &story.beats {
            let signals = match beat {
                Beat::Exit(exit) => {
                    self.note(Some(&exit.process), &words::exit(exit));
                    continue;
                }
                Beat::Signals(signals) => signals,
            };
            let sender = sending_process(&signals[0]).map(|who| &**who);
            self.note(sender, &words::occasion(&signals[0]));
            for signal in signals {
                if self.has_room() {
                    let from = sender.map_or("kernel".into(), |who| self.lane(who));
                    let to = self.lane(&signal.target);
                    let arrow = match signal.outcome.value {
                        Outcome::Killed => "-x",
                        Outcome::NoEffect | Outcome::AlreadyExiting | Outcome::Merged => "-->>",
                        _ => "->>",
                    };
                    let label = escape(&format!("{}, {}", signal.signal, words::outcome(signal.outcome.value)));
                    self.steps += &format!("    {from}{arrow}{to}: {label}\n");
                }
            }
        }
        for survivor in &story.survivors {
            let kinds: Vec<String> = survivor.risks.iter().map(|risk| risk.kind.to_string()).collect();
            let is_told = self.start.is_some() && !kinds.is_empty();
            let at_risk = if is_told { format!(", at risk of {}", kinds.join(", ")) } else { String::new() };
            self.note(Some(&survivor.process), &format!("survives ({}){at_risk}", survivor.reason));
        }
    }
}

impl Report for Mermaid {
    fn record(&mut self, record: Record) -> io::Result<()> {
        match self.stories.add(record) {
            Telling::Story(story) => self.story(&story),
            Telling::Loose(Record::Lost(lost)) => {
                self.note(None, &format!("{} lost", words::count(lost.count, "event")))
            }
            Telling::Loose(Record::Clock(step)) => self.start = Some(step.start),
            Telling::Loose(Record::Repeats(folded)) => self.note(None, &words::repeats(&folded)),
            Telling::Loose(Record::Scene(scene)) => {
                let title = format!("{} ({}), {}", scene.scenario, scene.shell, scene.title);
                match self.title {
                    None => self.title = Some(title),
                    Some(_) => self.note(None, &title),
                }
                for step in &scene.steps {
                    self.note(None, step);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        for check in checks.iter().filter(|check| check.held != Some(true)) {
            self.note(None, &format!("{}: {}", check.verdict(), check.claim));
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        let mut out = output();
        writeln!(out, "sequenceDiagram")?;
        if let Some(title) = &self.title {
            // A title takes no entities, so it keeps only what needs none.
            let plain: String = title.chars().filter(|&c| escape(&c.to_string()).len() == 1).take(120).collect();
            writeln!(out, "    title {plain}")?;
        }
        write!(out, "    participant kernel\n{}{}", self.participants, self.steps)?;
        if self.left_out > 0 {
            writeln!(out, "    Note over kernel: {} more steps do not fit. Narrow it with a filter.", self.left_out)?;
        }
        out.flush()
    }
}
