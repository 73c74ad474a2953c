//! What became of the processes of `try`.

use std::{io, mem};

use super::{Text, fold, risks};
use crate::{
    analysis::{Fate, FateRecord},
    report::{
        Page,
        Tone::{Bad, Faint, Good, Plain, Strong, Warning},
        words::{self, name},
    },
};

/// A script's helpers would bury the answer, so more finished processes than this are only counted.
const FINISHED: usize = 3;

impl Text {
    pub(super) fn tell_fates(&mut self) -> io::Result<()> {
        let mut fates = mem::take(&mut self.fates);
        let Some(first) = fates.first() else { return Ok(()) };
        self.page.gap()?;
        let watched = format!(", watched for {} after the end", words::roughly(first.watched));
        self.page.line(&[(Strong, "what became of the command"), (Faint, &watched)])?;

        // Of a command that left nothing running, the last exits tell why.
        let finished = fates.iter().filter(|fate| fate.fate == Fate::Finished).count();
        let mut hidden = match () {
            _ if self.page.style.verbose || finished <= FINISHED => 0,
            _ if finished == fates.len() => finished - FINISHED,
            _ => finished,
        };
        let counted = hidden;
        fates.retain(|fate| {
            let hides = hidden > 0 && fate.fate == Fate::Finished;
            hidden -= usize::from(hides);
            !hides
        });

        let (shown, rest) = fold(&fates, self.page.style.verbose, |fate| fate.fate);
        let width = self.widest(shown.iter().map(|fate| &fate.process));
        shown.into_iter().try_for_each(|fate| tell(&mut self.page, fate, width))?;
        rest.into_iter().try_for_each(|(fate, more)| self.more(2, more, &format!("that {}", fate.fate)))?;
        if counted > 0 {
            self.more(2, counted, "that finished by themselves; --verbose lists them")?;
        }
        race(&mut self.page, &fates)?;
        super::remedies(
            &mut self.page,
            fates.iter().flat_map(|fate| fate.remedies.iter().map(|remedy| (&fate.process, remedy))),
        )
    }
}

fn tell(page: &mut Page, fate: &FateRecord, width: usize) -> io::Result<()> {
    let led_the_session = fate.process.leader && fate.process.has_terminal() && !fate.saw_the_end;
    let (tone, text) = match (fate.fate, fate.status) {
        (Fate::Finished, Some(status)) if led_the_session => {
            (Faint, format!("{}, as the session leader", words::ended(status)))
        }
        (Fate::Finished, _) => (Faint, words::fate(fate)),
        (Fate::Died, _) => (Bad, words::fate(fate)),
        (Fate::Survived, _) => (Good, words::fate(fate)),
    };
    let lead = format!("  {}  ", page.padded(&name(&fate.process), width));
    page.hanging((tone, &lead), Plain, &text)?;
    if fate.fate == Fate::Survived { risks(page, &fate.risks, width + 4) } else { Ok(()) }
}

/// Says so if any of these was decided by a race with the leader's exit.
pub fn race<'a>(page: &mut Page, fates: impl IntoIterator<Item = &'a FateRecord>) -> io::Result<()> {
    let were_won = fates.into_iter().filter(|fate| fate.race).map(|fate| fate.fate != Fate::Died);
    let text = match were_won.max() {
        Some(true) => {
            "This is a race: nothing made the leader wait until its child was out of the hangup's reach. A run that \
             was won proves nothing."
        }
        Some(false) => {
            "The leader exited before its child had started its program. If that was to be run by nohup or setsid, \
             this is a race, and it was lost. --fix looks for a line that is safe."
        }
        None => return Ok(()),
    };
    page.gap()?;
    page.indented(0, Warning, text)
}
