//! What became of the processes of `try`.

use std::{io, mem};

use super::{Text, fold, risks};
use crate::{
    analysis::{Fate, FateRecord},
    report::{
        Page,
        Tone::{Bad, Faint, Good, Plain, Strong, Warning},
        trial,
        words::{self, name},
    },
};

/// A script's helpers would bury the answer, so more finished processes than this are only counted.
const FINISHED: usize = 3;

impl Text {
    pub(super) fn tell_fates(&mut self) -> io::Result<()> {
        let mut fates = mem::take(&mut self.fates);
        let Some(untraced) = fates.first().map(|fate| fate.untraced) else { return Ok(()) };
        self.page.gap()?;
        let watched = match trial::words::time_watched(&fates) {
            Some(time) => format!(", watched for {time} after the end"),
            None => String::new(),
        };
        self.page.line(&[(Strong, "what became of the command"), (Faint, &watched)])?;

        let hidden = if self.page.style.verbose { 0 } else { hide_finished(&mut fates) };
        let (shown, rest) = fold(&fates, self.page.style, |fate| fate.fate);
        let width = self.widest(shown.iter().map(|fate| &fate.process));
        for fate in shown {
            tell(&mut self.page, fate, width)?;
        }
        for (fate, more) in rest {
            self.more(2, more, &format!("that {}", fate.fate))?;
        }
        if hidden > 0 {
            self.more(2, hidden, "that finished by themselves; --verbose lists them")?;
        }
        race(&mut self.page, &fates)?;
        if untraced {
            self.page.gap()?;
            self.page.indented(0, Faint, trial::words::UNCHECKED)?;
        }
        super::remedies(
            &mut self.page,
            fates.iter().flat_map(|fate| fate.remedies.iter().map(|remedy| (&fate.process, remedy))),
        )
    }
}

/// Returns how many it took out.
fn hide_finished(fates: &mut Vec<FateRecord>) -> usize {
    let finished = fates.iter().filter(|fate| fate.fate == Fate::Finished).count();
    if finished <= FINISHED {
        return 0;
    }
    if finished == fates.len() {
        // Of a command that left nothing running, the last exits tell why.
        fates.drain(..finished - FINISHED);
        return finished - FINISHED;
    }
    fates.retain(|fate| fate.fate != Fate::Finished);
    finished
}

fn tell(page: &mut Page, fate: &FateRecord, width: usize) -> io::Result<()> {
    let led_the_session = fate.process.leader && fate.process.has_terminal() && !fate.saw_the_end;
    let text = match fate.status {
        Some(status) if fate.fate == Fate::Finished && led_the_session => {
            format!("{}, as the session leader", words::ended(status))
        }
        _ => trial::words::fate(fate),
    };
    let tone = match fate.fate {
        Fate::Finished => Faint,
        Fate::Died => Bad,
        Fate::Ended => Warning,
        Fate::Survived if fate.leak.is_some() => Warning,
        Fate::Survived => Good,
    };
    let lead = format!("  {}  ", page.padded(&name(&fate.process), width));
    page.hanging((tone, &lead), Plain, &text)?;
    if let Some(leak) = &fate.leak {
        let Some(advice) = trial::words::mend(fate, leak) else { return Ok(()) };
        return page.indented(width + 4, Faint, &advice);
    }
    if fate.fate == Fate::Survived { risks(page, &fate.risks, width + 4) } else { Ok(()) }
}

/// Says so if any of these was decided by a race with the leader's exit.
pub fn race<'a>(page: &mut Page, fates: impl IntoIterator<Item = &'a FateRecord>) -> io::Result<()> {
    let racers: Vec<&FateRecord> = fates.into_iter().filter(|fate| fate.race).collect();
    if racers.is_empty() {
        return Ok(());
    }
    let text = if racers.iter().all(|fate| fate.fate == Fate::Died) {
        "The leader exited before its child had started its program. If that was to be run by nohup or setsid, this \
         is a race, and it was lost. --fix looks for a line that is safe."
    } else {
        "This is a race: nothing made the leader wait until its child was out of the hangup's reach. A run that was \
         won proves nothing."
    };
    page.gap()?;
    page.indented(0, Warning, text)
}
