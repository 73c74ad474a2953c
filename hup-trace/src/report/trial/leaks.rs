//! Whether the command ended whole: one table, then each leak.

use std::{io, mem};

use super::{
    tally::{Tally, most_rows},
    words::{command, mend, why_left},
};
use crate::{
    analysis::{
        FateRecord, Finding, FindingKind,
        trial::{End, Flaw, Round},
    },
    report::{
        Page, Style,
        Tone::{Bad, Faint, Good, Plain, Strong, Warning},
        text,
        words::{count, name},
    },
};

impl Tally<'_> {
    pub fn print_leaks(&self, style: Style) -> io::Result<()> {
        let mut page = self.begin(style)?;
        page.line(&[(Strong, &row("end", "clean", "terminal")), (Strong, "processes")])?;
        for rounds in self.by_ending() {
            print_row(&mut page, rounds)?;
        }

        let cases = self.cases();
        let most = most_rows(style);
        for case in cases.iter().take(most) {
            case.print(&mut page)?;
        }
        if cases.len() > most {
            page.gap()?;
            page.indented(0, Faint, &format!("… and {} more; --verbose lists them", cases.len() - most))?;
        }
        text::findings(&mut page, &self.findings())?;

        page.gap()?;
        let clean = self.count(Round::is_clean);
        let tone = if clean == self.rounds.len() { Good } else { Bad };
        page.indented(0, tone, &format!("Clean in {clean} of {}.", count(self.rounds.len(), "run")))?;
        self.print_time_watched(&mut page)?;
        self.finish(page)
    }

    /// Each process that went wrong, once for each way, with the endings that led to it.
    fn cases(&self) -> Vec<Offender<'_>> {
        let mut cases: Vec<Offender> = Vec::new();
        for round in self.rounds {
            for fate in round.fates.iter().filter(|fate| offence(fate).is_some()) {
                match cases.iter_mut().find(|case| is_alike(case.fate, fate)) {
                    Some(case) if case.ends.contains(&round.end) => {}
                    Some(case) => case.ends.push(round.end),
                    None => cases.push(Offender { fate, ends: vec![round.end] }),
                }
            }
        }
        cases
    }

    /// Once for each command line. Where a dead terminal is open matters only to a job that is to live.
    fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = Vec::new();
        for finding in self.rounds.iter().flat_map(|round| &round.findings) {
            let is_about_the_end = matches!(
                finding.kind.value,
                FindingKind::ModesNotRestored | FindingKind::ForegroundNotReturned | FindingKind::SignalDoubled
            );
            let is_same =
                |told: &Finding| told.kind == finding.kind && command(&told.process) == command(&finding.process);
            if is_about_the_end && !findings.iter().any(is_same) {
                findings.push(finding.clone());
            }
        }
        findings
    }
}

fn row(end: &str, clean: &str, terminal: &str) -> String {
    format!("{end:<6}  {clean:<8}  {terminal:<17}  ")
}

/// For the rounds of one ending.
fn print_row(page: &mut Page, rounds: &[Round]) -> io::Result<()> {
    let clean = rounds.iter().filter(|round| round.is_clean()).count();
    let tone = if clean == rounds.len() { Good } else { Bad };
    let lead = row(&rounds[0].end.to_string(), &format!("{clean} of {}", rounds.len()), terminal(rounds));
    page.hanging((tone, &lead), Plain, &processes(rounds))
}

fn has(rounds: &[Round], flaw: Flaw) -> bool {
    rounds.iter().any(|round| round.flaws().contains(&flaw))
}

fn terminal(rounds: &[Round]) -> &'static str {
    if has(rounds, Flaw::ModesNotRestored) || has(rounds, Flaw::ForegroundNotReturned) {
        "not restored"
    } else if !rounds[0].end.is_signal() {
        "closed"
    } else if rounds.iter().all(|round| round.saw_terminal) {
        "restored"
    } else {
        "not checked"
    }
}

fn processes(rounds: &[Round]) -> String {
    let most = |test: fn(&FateRecord) -> bool| {
        rounds.iter().map(|round| round.fates.iter().filter(|fate| test(fate)).count()).max().unwrap_or(0)
    };
    let mut parts = Vec::new();
    if has(rounds, Flaw::NotStopped) {
        parts.push(match most(|fate| fate.stopped == Some(false)) {
            0 => "ended, and did not stop".into(),
            number => format!("{number} did not stop"),
        });
    }
    if has(rounds, Flaw::NotResumed) {
        parts.push(format!("{} did not resume", most(|fate| fate.resumed == Some(false))));
    }
    if has(rounds, Flaw::Leaked) {
        parts.push(format!("{} left running", most(|fate| fate.leak.is_some())));
    }
    if !parts.is_empty() {
        return parts.join(", ");
    }
    if let Some(doubt) = rounds.iter().find_map(Round::doubt_of_clean) {
        return format!("undecided: {doubt}");
    }
    if rounds[0].end == End::CtrlZ { "all stopped, resumed and ended".into() } else { "all ended".into() }
}

/// A process that did not do what it was asked to. That of the first round stands for the others.
struct Offender<'a> {
    fate: &'a FateRecord,
    ends: Vec<End>,
}

fn offence(fate: &FateRecord) -> Option<&'static str> {
    Some(match (fate.stopped, fate.resumed, &fate.leak) {
        (Some(false), _, Some(_)) => "did not stop, and was left running",
        (Some(false), _, None) => "did not stop",
        (_, Some(false), Some(_)) => "did not resume, and was left",
        (_, Some(false), None) => "did not resume",
        (_, _, Some(_)) => "was left running",
        _ => return None,
    })
}

fn is_alike(one: &FateRecord, other: &FateRecord) -> bool {
    let kind = |fate: &FateRecord| fate.leak.as_ref().map(mem::discriminant);
    let place = |fate: &FateRecord| fate.stopped_at.as_deref().map(command);
    command(&one.process) == command(&other.process)
        && offence(one) == offence(other)
        && kind(one) == kind(other)
        && place(one) == place(other)
        && super::words::advice(one) == super::words::advice(other)
}

impl Offender<'_> {
    fn print(&self, page: &mut Page) -> io::Result<()> {
        let fate = self.fate;
        let ends: Vec<String> = self.ends.iter().map(End::to_string).collect();
        let offence = offence(fate).unwrap_or_default();
        page.gap()?;
        page.indented(0, Warning, &format!("{} {offence} ({})", name(&fate.process), ends.join(", ")))?;
        page.hanging((Faint, "    $ "), Faint, &command(&fate.process))?;
        if fate.stopped == Some(false) {
            page.indented(
                2,
                Plain,
                "Ctrl-Z signals only the foreground group. Keep it in that, and let SIGTSTP stop it.",
            )?;
        } else if fate.resumed == Some(false) {
            page.indented(2, Plain, "fg continues only the job's group. Whatever stops another must continue it.")?;
        }
        let Some(leak) = &fate.leak else { return Ok(()) };
        page.hanging((Faint, "  why:  "), Plain, &why_left(fate, leak))?;
        if let Some(above) = &fate.stopped_at {
            page.hanging((Faint, "          $ "), Faint, &command(above))?;
        }
        match mend(fate, leak) {
            Some(advice) => page.hanging((Faint, "  mend: "), Plain, &advice),
            None => Ok(()),
        }
    }
}
