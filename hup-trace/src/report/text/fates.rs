//! What became of the processes of `try`.

use std::{io, mem};

use super::{Text, fold, risks};
use crate::{
    analysis::Fate,
    report::{
        Tone::{Bad, Faint, Good, Plain, Strong},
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
        let watched = format!(", watched for {} after the end", words::roughly(fates[0].watched));
        self.page.line(&[(Strong, "what became of the command"), (Faint, &watched)])?;
        let (shown, rest) = fold(&fates, self.page.style.verbose, |fate| fate.fate);
        let width = self.widest(shown.iter().map(|fate| &fate.process));
        for fate in shown {
            let tone = match fate.fate {
                Fate::Finished => Faint,
                Fate::Died => Bad,
                Fate::Survived => Good,
            };
            let lead = format!("  {}  ", self.page.padded(&name(&fate.process), width));
            self.page.hanging((tone, &lead), Plain, &words::fate(fate))?;
            if fate.fate == Fate::Survived {
                risks(&mut self.page, &fate.risks, width + 4)?;
            }
        }
        rest.into_iter().try_for_each(|(fate, more)| self.more(2, more, &format!("that {}", fate.fate)))?;
        self.remedies(fates.iter().flat_map(|fate| fate.remedies.iter().map(|remedy| (&fate.process, remedy))))
    }
}
