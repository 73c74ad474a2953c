//! The report for people: a story in causal order, then the survivors, then the claims.

mod fates;
mod remarks;
mod remedies;
mod story;

use std::{hash::Hash, io, mem};

pub use fates::race;
use foldhash::HashMap;
pub use remarks::{check, findings, risks};
pub use remedies::{remedies, remedy};

use self::remedies::Advice;
use super::{
    Page, Report, Style,
    Tone::{Faint, Plain, Strong, Warning},
    folding::Folded,
    story::{Stories, Telling},
    words::{self, count, name, on_linux},
};
use crate::{
    analysis::{FateRecord, Record, Who},
    checks::{Check, ScenarioStatus, Summary},
    trace::{Header, Scene},
};

/// More alike lines than this are folded into a count.
const ALIKE: usize = 20;

pub struct Text {
    page: Page,
    header: Header,
    stories: Stories,
    scene: Option<Scene>,
    fates: Vec<FateRecord>,
    advice: Advice,
    lost: u64,
    folded: u64,
}

impl Report for Text {
    fn record(&mut self, record: Record) -> io::Result<()> {
        match self.stories.add(record) {
            Telling::Story(story) => return self.story(story),
            Telling::Routine => self.folded += 1,
            Telling::Loose(Record::Scene(scene)) => return self.title(scene),
            Telling::Loose(Record::Finding(finding)) => return findings(&mut self.page, &[finding]),
            Telling::Loose(Record::Lost(lost)) => self.lost = self.lost.saturating_add(lost.count),
            Telling::Loose(Record::Fate(fate)) => self.fates.push(fate),
            Telling::Loose(Record::Clock(step)) => self.header.start = step.start,
            Telling::Loose(Record::Repeats(folded)) => {
                self.page.gap()?;
                self.page.indented(0, Faint, &words::repeats(&folded))?;
            }
            Telling::Loose(_) | Telling::Nothing => {}
        }
        Ok(())
    }

    fn folded(&mut self, folded: &Folded) -> io::Result<()> {
        self.page.gap()?;
        self.page.indented(0, Faint, &remarks::folded(folded))
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        self.notes()?;
        self.tell_fates()?;
        self.page.gap()?;
        checks.iter().try_for_each(|one| check(&mut self.page, one, 0))
    }

    fn summary(&mut self, Summary { scenario, shell, status, .. }: &Summary) -> io::Result<()> {
        match status {
            ScenarioStatus::NotApplicable => {
                self.page.indented(0, Plain, &format!("{scenario}: not applicable, since {shell} cannot express it"))
            }
            _ => Ok(()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.page.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.notes()?;
        self.tell_fates()?;
        self.flush()
    }
}

/// Splits items into those to show and, for each kind with too many, one of the rest and a count.
fn fold<T, K: Hash + Eq>(items: &[T], style: Style, kind: impl Fn(&T) -> K) -> (Vec<&T>, Vec<(&T, usize)>) {
    let mut shown = Vec::new();
    let mut rest: Vec<(&T, usize)> = Vec::new();
    let mut kinds: HashMap<K, (usize, usize)> = HashMap::default();
    for item in items {
        let (seen, index) = kinds.entry(kind(item)).or_default();
        *seen += 1;
        if style.verbose || *seen <= ALIKE {
            shown.push(item);
        } else if *seen == ALIKE + 1 {
            *index = rest.len();
            rest.push((item, 1));
        } else {
            rest[*index].1 += 1;
        }
    }
    (shown, rest)
}

impl Text {
    pub fn new(page: Page, header: &Header) -> Self {
        let stories = Stories::new(header, page.style);
        Self {
            page,
            header: header.clone(),
            stories,
            scene: None,
            fates: Vec::new(),
            advice: Advice::default(),
            lost: 0,
            folded: 0,
        }
    }

    fn is_trial(&self) -> bool {
        self.scene.as_ref().is_some_and(Scene::is_trial)
    }

    fn widest<'a>(&self, processes: impl IntoIterator<Item = &'a Who>) -> usize {
        processes.into_iter().map(|who| self.page.width_of(&name(who))).max().unwrap_or(0)
    }

    fn title(&mut self, scene: Scene) -> io::Result<()> {
        self.page.gap()?;
        let colon = if scene.title.is_empty() { "" } else { ": " };
        self.page.hanging((Strong, &format!("{}{colon}", scene.scenario)), Strong, &scene.title)?;
        self.page.indented(0, Faint, &on_linux(&scene.shell, &self.header.kernel))?;
        self.steps(&scene.steps)?;
        self.scene = Some(scene);
        Ok(())
    }

    fn steps(&mut self, steps: &[String]) -> io::Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        self.page.gap()?;
        self.page.line(&[(Strong, "what was done")])?;
        for line in steps.iter().flat_map(|step| step.lines()) {
            self.page.indented(2, Plain, line)?;
        }
        Ok(())
    }

    /// Tells of what was dropped or folded since the last story.
    fn notes(&mut self) -> io::Result<()> {
        if self.lost > 0 {
            let lost = count(mem::take(&mut self.lost), "event");
            self.page.gap()?;
            self.page.indented(0, Warning, &format!("{lost} lost; verdicts that they touch are unknown"))?;
        }
        if self.folded > 0 {
            let folded = count(mem::take(&mut self.folded), "routine event");
            self.page.gap()?;
            self.page.indented(
                0,
                Faint,
                &format!("({folded} folded, such as a logout, fg or kill; --verbose shows all)"),
            )?;
        }
        Ok(())
    }

    fn more(&mut self, indent: usize, more: usize, what: &str) -> io::Result<()> {
        self.page.indented(indent, Faint, &format!("… and {more} more {what}"))
    }
}
