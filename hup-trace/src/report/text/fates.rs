//! What became of the processes of `try`.

use std::{io, mem};

use super::{Text, fold};
use crate::{
    analysis::Fate,
    report::{
        Tone::{Bad, Faint, Good, Plain, Strong},
        story::Story,
        words::{self, name},
    },
};

impl Text {
    pub(super) fn tell_fates(&mut self) -> io::Result<()> {
        let fates = mem::take(&mut self.fates);
        if fates.is_empty() {
            return Ok(());
        }
        self.page.gap()?;
        self.page.line(&[(Strong, "what became of the command")])?;
        let story = self.last_story.take();
        let (shown, rest) = fold(&fates, self.page.style.verbose, |fate| fate.fate);
        let width = self.widest(shown.iter().map(|fate| &fate.process));
        let mut advised = Vec::new();
        for fate in shown {
            let signal = story.iter().flat_map(Story::signals).find(|signal| Some(signal.id) == fate.because);
            let tone = match fate.fate {
                Fate::Finished => Faint,
                Fate::Died => Bad,
                Fate::Survived => Good,
            };
            let lead = format!("  {}  ", self.page.padded(&name(&fate.process), width));
            self.page.hanging((tone, &lead), Plain, &words::fate(fate, signal))?;
            if let Some(advice) = words::fate_advice(fate).filter(|advice| !advised.contains(advice)) {
                self.page.indented(width + 4, Faint, advice)?;
                advised.push(advice);
            }
        }
        rest.into_iter().try_for_each(|(fate, more)| self.more(2, more, &format!("that {}", fate.fate)))
    }
}
