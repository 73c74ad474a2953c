//! Whether the command ended whole: one table, what was seen, then each cause of a leak.

use std::io;

use super::{
    tally::{Tally, most_rows},
    words::{command, mend, why_left},
};
use crate::{
    analysis::{
        FateRecord, Finding, FindingKind, Who,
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

        self.print_processes(&mut page)?;
        self.print_exits(&mut page)?;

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

    /// Each way in which the command went wrong, once, with the processes and the endings that show it.
    fn cases(&self) -> Vec<Offenders<'_>> {
        let mut cases: Vec<Offenders> = Vec::new();
        for (number, round) in self.rounds.iter().enumerate() {
            for fate in round.fates.iter().filter(|fate| offence(fate).is_some()) {
                match cases.iter_mut().find(|case| has_same_cause(case.fates[0], fate)) {
                    Some(case) => case.add(fate, number, round.end),
                    None => cases.push(Offenders { fates: vec![fate], first_round: number, ends: vec![round.end] }),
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
    if let Some(doubt) = rounds.iter().find_map(Round::doubt_of_clean).map(crate::report::words::clue) {
        return format!("undecided: {doubt}");
    }
    if rounds[0].end == End::CtrlZ { "all stopped, resumed and ended".into() } else { "all ended".into() }
}

/// The processes that one cause kept from doing what they were asked to. Those of the first round stand for the others.
struct Offenders<'a> {
    fates: Vec<&'a FateRecord>,
    first_round: usize,
    ends: Vec<End>,
}

/// What is said of one process, and of several.
fn offence(fate: &FateRecord) -> Option<[&'static str; 2]> {
    Some(match (fate.stopped, fate.resumed, &fate.leak) {
        (Some(false), _, Some(_)) => ["did not stop, and was left running", "did not stop, and were left running"],
        (Some(false), _, None) => ["did not stop"; 2],
        (_, Some(false), Some(_)) => ["did not resume, and was left", "did not resume, and were left"],
        (_, Some(false), None) => ["did not resume"; 2],
        (_, _, Some(_)) => ["was left running", "were left running"],
        _ => return None,
    })
}

/// The process above it that is to blame.
fn culprit(fate: &FateRecord) -> Option<&Who> {
    fate.stopped_at.as_ref().or(fate.leak.as_ref()?.culprit())
}

fn has_same_cause(one: &FateRecord, other: &FateRecord) -> bool {
    let leaks_alike = match (&one.leak, &other.leak) {
        (Some(one), Some(other)) => one.is_like(other),
        (one, other) => one.is_none() && other.is_none(),
    };
    // Pids differ from round to round, so a process is known by its command line.
    let place = |fate| culprit(fate).map(|above| command(above));
    leaks_alike && offence(one) == offence(other) && one.why == other.why && place(one) == place(other)
}

impl<'a> Offenders<'a> {
    fn add(&mut self, fate: &'a FateRecord, round: usize, end: End) {
        if !self.ends.contains(&end) {
            self.ends.push(end);
        }
        let is_new = || self.fates.iter().all(|known| command(&known.process) != command(&fate.process));
        if round == self.first_round || is_new() {
            self.fates.push(fate);
        }
    }

    fn print(&self, page: &mut Page) -> io::Result<()> {
        let first = self.fates[0];
        page.gap()?;
        self.print_processes(page)?;
        if first.stopped == Some(false) {
            let advice = "Ctrl-Z signals only the foreground group. Keep it in that, and let SIGTSTP stop it.";
            page.indented(2, Plain, advice)?;
        } else if first.resumed == Some(false) {
            page.indented(2, Plain, "fg continues only the job's group. Whatever stops another must continue it.")?;
        }
        let Some(leak) = &first.leak else { return Ok(()) };
        page.hanging((Faint, "  why:  "), Plain, &why_left(first, leak))?;
        if let Some(above) = culprit(first) {
            page.hanging((Faint, "          $ "), Faint, &command(above))?;
        }
        // A process in another group than its wrapper needs more than the rest do.
        let mut told = Vec::new();
        for advice in self.fates.iter().filter_map(|fate| mend(fate, fate.leak.as_ref()?)) {
            if !told.contains(&advice) {
                page.hanging((Faint, "  mend: "), Plain, &advice)?;
                told.push(advice);
            }
        }
        Ok(())
    }

    fn print_processes(&self, page: &mut Page) -> io::Result<()> {
        let ends = self.ends.iter().map(End::to_string).collect::<Vec<_>>().join(", ");
        let [of_one, of_several] = offence(self.fates[0]).unwrap_or_default();
        if let [only] = self.fates[..] {
            page.indented(0, Warning, &format!("{} {of_one} ({ends})", name(&only.process)))?;
            return page.hanging((Faint, "    $ "), Faint, &command(&only.process));
        }
        page.indented(0, Warning, &format!("{} processes {of_several} ({ends})", self.fates.len()))?;
        let most = most_rows(page.style);
        for fate in self.fates.iter().take(most) {
            page.hanging((Faint, &format!("    {} $ ", name(&fate.process))), Faint, &command(&fate.process))?;
        }
        if self.fates.len() > most {
            page.indented(4, Faint, &format!("… and {} more; --verbose lists them", self.fates.len() - most))?;
        }
        Ok(())
    }
}
