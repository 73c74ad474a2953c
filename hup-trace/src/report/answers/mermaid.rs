//! `why`, as a Mermaid sequence diagram.

use std::io::{self, Write};

use super::layout::{Block, Layout};
use crate::{
    printable::mermaid as escape,
    report::{output, words},
};

/// Mermaid refuses a diagram of more than 50,000 characters.
const MAX_BYTES: usize = 36_000;
const NOTE_WIDTH: usize = 44;

#[derive(Default)]
struct Diagram {
    /// A lane's id is its place here, so that a name is only ever a label.
    lanes: Vec<String>,
    steps: String,
}

pub fn write(layout: &Layout) -> io::Result<()> {
    let mut diagram = Diagram::default();
    let listed = layout.lists.iter().flat_map(|list| &list.lines).map(|(block, line)| (block, line));
    let answers = layout.in_full.iter().map(|block| (block, &block.lead.summary)).chain(listed);
    let mut left_out = 0;
    for (block, summary) in answers {
        if diagram.steps.len() < MAX_BYTES {
            diagram.answer(block, summary);
        } else {
            left_out += 1;
        }
    }
    let first = diagram.lanes.first().cloned().unwrap_or("hup-trace".into());
    if left_out > 0 {
        diagram.note(&first, &format!("{left_out} more answers do not fit."));
    }
    for section in &layout.logged {
        for logged in section.found {
            diagram.note(
                &first,
                &format!("{}: {}, at {}", section.title, words::logged_summary(logged), logged.account.at),
            );
        }
    }
    for line in layout.all_clear.iter().chain(layout.limits.iter().take(10)) {
        diagram.note(&first, line);
    }

    let mut out = output();
    writeln!(out, "sequenceDiagram")?;
    for (number, name) in diagram.lanes.iter().enumerate() {
        writeln!(out, "    participant p{number} as {}", escape(name))?;
    }
    write!(out, "{}", diagram.steps)?;
    out.flush()
}

impl Diagram {
    fn answer(&mut self, block: &Block, summary: &str) {
        let answer = &block.lead;
        let own = words::name(&answer.process);
        for arrow in words::arrows(answer) {
            let (from, to) = (self.lane(&arrow.from), self.lane(&arrow.to));
            let head = if arrow.to == own && block.is_dead { "-x" } else { "->>" };
            self.steps += &format!("    p{from}{head}p{to}: {}\n", escape(&arrow.label));
        }
        self.note(&own, summary);
    }

    fn lane(&mut self, name: &str) -> usize {
        self.lanes.iter().position(|lane| lane == name).unwrap_or_else(|| {
            self.lanes.push(name.into());
            self.lanes.len() - 1
        })
    }

    fn note(&mut self, over: &str, text: &str) {
        let lane = self.lane(over);
        let lines: Vec<String> = textwrap::wrap(text, NOTE_WIDTH).iter().map(|line| escape(line)).collect();
        self.steps += &format!("    Note over p{lane}: {}\n", lines.join("<br/>"));
    }
}
