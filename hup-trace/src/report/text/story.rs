//! One story: its sessions, what happened in them, and who survived.

use std::io;

use foldhash::HashSet;

use super::{Text, findings, fold, risks};
use crate::{
    analysis::{ClosedSession, DeathCause, Finding, FindingKind, Origin, Outcome, SignalRecord, Who},
    report::{
        Tone::{self, Bad, Faint, Good, Plain, Strong, Warning},
        page::WIDTH,
        story::{Beat, Story},
        words::{self, name, surroundings},
    },
    trace::Pid,
};

impl Text {
    pub(super) fn story(&mut self, story: Story) -> io::Result<()> {
        self.notes()?;
        self.page.gap()?;
        if !self.header.staged {
            let clock = words::wall_clock(self.header.start, story.start()).replace('T', " ").replace('Z', " UTC");
            self.page.line(&[(Strong, &format!("── {clock} {}", "─".repeat(WIDTH - 4 - clock.len())))])?;
        }
        if !self.header.staged
            && let Some(close) = story.exits.iter().find_map(|exit| exit.outlived.as_ref())
        {
            let since = words::roughly(story.start().saturating_sub(close.since));
            let ClosedSession { sid, tty, .. } = &close.session;
            self.page.indented(0, Plain, &format!("the sequel, {since} after session {sid} lost {tty}"))?;
        }
        for (sid, members) in story.sessions() {
            // hup-trace itself, which closes the terminal, is no part of what it stages.
            let is_stagehand = self.header.staged && !story.signals().any(|signal| signal.target.sid == sid);
            let closed = story.episode.sessions.iter().find(|session| session.sid == sid);
            if closed.is_some() || !is_stagehand {
                self.roster(sid, closed.and_then(|session| session.foreground), &members)?;
            }
        }
        self.page.gap()?;
        self.beats(&story)?;
        if !story.episode.complete {
            self.page.gap()?;
            self.page.indented(0, Warning, "the trace ends before this story does, so its survivors are unknown")?;
        } else if !story.episode.sessions.is_empty() && !self.is_trial() {
            self.survivors(&story)?;
        }
        if self.page.style.verbose || self.header.staged {
            findings(&mut self.page, &story.findings)?;
        } else {
            findings(&mut self.page, &not_told_as_risks(&story))?;
        }
        if self.header.staged {
            return Ok(());
        }
        self.advice.give(&mut self.page, story.remedies())
    }

    fn roster(&mut self, sid: Pid, foreground: Option<Pid>, members: &[&Who]) -> io::Result<()> {
        let Some(first) = members.first() else { return Ok(()) };
        let on_terminal = members.iter().find(|who| who.has_terminal());
        let place = on_terminal.map_or(String::new(), |who| format!(" on {}", who.tty));
        let foreground = foreground.or(on_terminal.map(|who| who.foreground)).filter(|&group| group != 0);
        let real = !self.header.staged;
        let shared = surroundings(first);
        let about = if real { format!(", {shared}") } else { String::new() };
        let session = if sid == 0 { "a session outside this pid namespace".into() } else { format!("session {sid}") };
        self.page.indented(0, Plain, &format!("{session}{place}{about}"))?;

        let (shown, rest) = fold(members, self.page.style, |who| who.comm.clone());
        let width = self.widest(shown.iter().copied().copied());
        let digits = shown.iter().map(|who| who.pgid.to_string().len()).max().unwrap_or(0);
        for who in shown {
            let ground = match foreground {
                Some(group) if group == who.pgid => "foreground  ",
                Some(_) => "background  ",
                None => "",
            };
            let blocked = if who.hup_blocked { ", blocked" } else { "" };
            let facts = format!("  group {:<digits$}  {ground}SIGHUP {}{blocked}", who.pgid, who.hup);
            self.page.line(&[(Plain, "  "), (Plain, &self.page.padded(&name(*who), width)), (Plain, &facts)])?;
            if real || self.is_trial() {
                let own = Some(surroundings(who)).filter(|own| *own != shared);
                self.command(who, own)?;
            }
        }
        rest.into_iter().try_for_each(|(who, more)| self.more(2, more, &format!("called {}", who.comm)))
    }

    fn command(&mut self, who: &Who, note: Option<String>) -> io::Result<()> {
        const SHOWN: usize = 140;
        let mut command = who.quoted_command().unwrap_or_default();
        if !self.page.style.verbose
            && let Some((cut, _)) = command.char_indices().nth(SHOWN)
        {
            command.replace_range(cut.., "…");
        }
        command.extend(note.map(|note| format!(" ({note})")));
        if command.is_empty() { Ok(()) } else { self.page.hanging((Faint, "    $ "), Faint, command.trim_start()) }
    }

    fn beats(&mut self, story: &Story) -> io::Result<()> {
        let stamp = |beat: &Beat| words::elapsed(beat.time().saturating_sub(story.start()));
        let margin = story.beats.iter().map(|beat| stamp(beat).len()).max().unwrap_or(0);
        let kind = |beat: &Beat| match beat {
            Beat::Signals(signals) => (Some((signals[0].cause.value, signals[0].outcome.value)), None),
            Beat::Exit(exit) => (None, Some(exit.status.0)),
        };
        let (shown, rest) = fold(&story.beats, self.page.style, kind);
        for beat in shown {
            let lead = format!("{:>margin$}  ", stamp(beat));
            match beat {
                Beat::Exit(exit) => self.page.hanging((Faint, &lead), Plain, &words::exit(exit))?,
                Beat::Signals(signals) => {
                    self.page.hanging((Faint, &lead), Plain, &words::occasion(&signals[0]))?;
                    self.arrows(signals, margin + 2)?;
                }
            }
        }
        rest.into_iter().try_for_each(|(beat, more)| match beat {
            Beat::Exit(exit) => self.more(margin + 2, more, &format!("that {}", words::ended(exit.status))),
            Beat::Signals(signals) => {
                self.more(margin + 2, more, &format!("like this: {}", words::occasion(&signals[0])))
            }
        })
    }

    fn arrows(&mut self, signals: &[SignalRecord], indent: usize) -> io::Result<()> {
        let verbose = self.page.style.verbose;
        let (shown, rest) = fold(signals, self.page.style, |signal| (signal.signal, signal.outcome.value));
        let width = self.widest(shown.iter().map(|signal| &signal.target));
        for (index, signal) in shown.iter().enumerate() {
            let last = index + 1 == shown.len() && rest.is_empty();
            let branch = format!("{:indent$}{}", "", if last { "└─ " } else { "├─ " });
            let what = format!(" → {}  {:<7}  ", self.page.padded(&name(&signal.target), width), signal.signal);
            let outcome = words::outcome(signal.outcome.value) + words::caveat(signal.outcome.basis);
            // The line above names the sender, so a long name can give way.
            let mut sender = words::sender(signal);
            if self.page.width_of(&format!("{branch}{sender}{what}{outcome}")) > WIDTH {
                sender = signal.origin.to_string();
            }
            let tones = (origin_tone(signal.origin), outcome_tone(signal.outcome.value));
            self.page.line(&[(Faint, &branch), (tones.0, &sender), (Plain, &what), (tones.1, &outcome)])?;
            if verbose {
                let evidence = format!(
                    "{}: {}; {}",
                    signal.basis(),
                    words::clue(signal.cause.evidence),
                    words::clue(signal.outcome.evidence)
                );
                self.page.indented(indent + 5, Faint, &evidence)?;
            }
        }
        rest.into_iter().try_for_each(|(signal, more)| {
            self.more(indent, more, &format!("of {}: {}", signal.signal, words::outcome(signal.outcome.value)))
        })
    }

    fn survivors(&mut self, story: &Story) -> io::Result<()> {
        self.page.gap()?;
        if story.survivors.is_empty() {
            let filtered = self.header.filter != Default::default();
            return self
                .page
                .line(&[(Strong, if filtered { "no survivors that match the filter" } else { "no survivors" })]);
        }
        self.page.line(&[(Strong, "survivors")])?;
        let (shown, rest) = fold(&story.survivors, self.page.style, |survivor| survivor.why);
        let width = self.widest(shown.iter().map(|survivor| &survivor.process));
        for survivor in shown {
            let lead = format!("  {}  ", self.page.padded(&name(&survivor.process), width));
            self.page.hanging((Plain, &lead), Plain, &words::survival(survivor))?;
            // A scenario's subjects are killed with its stage.
            if !self.header.staged {
                risks(&mut self.page, &survivor.risks, width + 4)?;
            }
        }
        rest.into_iter().try_for_each(|(survivor, more)| self.more(2, more, &format!("({})", words::why(survivor.why))))
    }
}

fn not_told_as_risks(story: &Story) -> Vec<Finding> {
    let mut told = HashSet::default();
    for survivor in &story.survivors {
        if survivor.risks.iter().any(|risk| risk.kind == DeathCause::DeadTerminal) {
            told.insert(survivor.process.pid);
        }
    }
    let mut untold = story.findings.clone();
    untold
        .retain(|finding| finding.kind.value != FindingKind::DeadTerminalOpen || !told.contains(&finding.process.pid));
    untold
}

fn origin_tone(origin: Origin) -> Tone {
    match origin {
        Origin::Kernel => Tone::Kernel,
        Origin::Shell => Tone::Shell,
        Origin::Process => Tone::Process,
        Origin::Unknown => Warning,
    }
}

fn outcome_tone(outcome: Outcome) -> Tone {
    match outcome {
        Outcome::Killed => Bad,
        Outcome::Handled | Outcome::Ignored | Outcome::Resumed => Good,
        Outcome::Pending | Outcome::Stopped | Outcome::Unknown => Warning,
        _ => Faint,
    }
}
