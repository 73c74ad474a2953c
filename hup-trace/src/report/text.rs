//! The report for people: a story in causal order, then the survivors, then the claims.

use std::{hash::Hash, io, mem};

use foldhash::HashMap;

use super::{
    Page, Report,
    Tone::{self, Bad, Faint, Good, Plain, Strong, Warning},
    page::WIDTH,
    story::{Beat, Stories, Story, Told},
    words::{self, count, name},
};
use crate::{
    analysis::{Fate, FateRecord, Finding, Origin, Outcome, Record, SignalRecord, Who},
    scenario::{Check, Status, Summary},
    trace::{Header, Pid, Scene},
};

/// More alike lines than this are folded into a count.
const ALIKE: usize = 20;

pub struct Text {
    page: Page,
    header: Header,
    stories: Stories,
    scene: Option<Scene>,
    /// For `try`, whose fates come after the story and point into it.
    last_story: Option<Story>,
    fates: Vec<FateRecord>,
    lost: u64,
    folded: u64,
}

impl Report for Text {
    fn record(&mut self, record: Record) -> io::Result<()> {
        match self.stories.add(record) {
            Told::Story(story) => return self.story(story),
            Told::Routine => self.folded += 1,
            Told::Loose(Record::Scene(scene)) => return self.title(scene),
            Told::Loose(Record::Finding(finding)) => return self.findings(&[finding]),
            Told::Loose(Record::Lost(lost)) => self.lost = self.lost.saturating_add(lost.count),
            Told::Loose(Record::Fate(fate)) => self.fates.push(fate),
            Told::Loose(_) | Told::Nothing => {}
        }
        Ok(())
    }

    fn checks(&mut self, checks: &[Check]) -> io::Result<()> {
        self.notes()?;
        self.tell_fates()?;
        self.page.gap()?;
        checks.iter().try_for_each(|one| check(&mut self.page, one, 0))
    }

    fn summary(&mut self, Summary { scenario, shell, status, .. }: &Summary) -> io::Result<()> {
        match status {
            Status::NotApplicable => {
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

pub fn check(page: &mut Page, check: &Check, indent: usize) -> io::Result<()> {
    let (tone, mark, note) = match check.held {
        Some(true) => (Good, "✓", ""),
        Some(false) if check.varies => (Warning, "~", "not held here (kernels differ): "),
        Some(false) => (Bad, "✗", "not held: "),
        None => (Warning, "?", "undecided: "),
    };
    let lead = page.padded(&format!("{:indent$}{mark}", ""), indent + page.width_of("✓ "));
    page.hanging((tone, &lead), Plain, &format!("{note}{}", check.claim))?;
    check.detail.iter().try_for_each(|detail| page.indented(page.width_of(&lead), Faint, detail))
}

/// Splits items into those to show and, for each kind with too many, one of the rest and a count.
fn fold<T, K: Hash + Eq>(items: &[T], verbose: bool, kind: impl Fn(&T) -> K) -> (Vec<&T>, Vec<(&T, usize)>) {
    let (mut shown, mut rest) = (Vec::new(), Vec::<(&T, usize)>::new());
    let mut kinds: HashMap<K, (usize, usize)> = HashMap::default();
    for item in items {
        let (seen, index) = kinds.entry(kind(item)).or_default();
        *seen += 1;
        if verbose || *seen <= ALIKE {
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
        let (scene, last_story, fates) = Default::default();
        let stories = Stories::new(header, page.style.verbose);
        Self { page, header: header.clone(), stories, scene, last_story, fates, lost: 0, folded: 0 }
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
        let release = self.header.kernel.split(['-', '+']).next().unwrap_or_default();
        self.page.indented(0, Faint, &format!("{}, Linux {release}", scene.shell))?;
        self.scene = Some(scene);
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
            self.page.indented(0, Faint, &format!("({folded} folded: logout, fg or bg; --verbose shows all)"))?;
        }
        Ok(())
    }

    fn story(&mut self, story: Story) -> io::Result<()> {
        self.notes()?;
        self.page.gap()?;
        if !self.header.staged {
            let clock = words::wall_clock(self.header.start, story.start()).replace('T', " ").replace('Z', " UTC");
            self.page.line(&[(Strong, &format!("── {clock} {}", "─".repeat(WIDTH - 4 - clock.len())))])?;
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
        self.findings(&story.findings)?;
        self.last_story = self.is_trial().then_some(story);
        Ok(())
    }

    fn roster(&mut self, sid: Pid, foreground: Option<Pid>, members: &[&Who]) -> io::Result<()> {
        let Some(first) = members.first() else { return Ok(()) };
        let on_terminal = members.iter().find(|who| who.has_terminal());
        let place = on_terminal.map_or(String::new(), |who| format!(" on {}", who.tty));
        let foreground = foreground.or(on_terminal.map(|who| who.foreground)).filter(|&group| group != 0);
        let real = !self.header.staged;
        let surroundings = |who: &Who| {
            let user = who.user.as_ref().map_or(format!("uid {}", who.uid), |user| format!("user {user}"));
            let container = who.container().map(|id| format!("container {id}"));
            let unit = container.or(who.unit().map(String::from));
            unit.map_or(user.clone(), |unit| format!("{user}, {unit}"))
        };
        let shared = surroundings(first);
        let about = if real { format!(", {shared}") } else { String::new() };
        self.page.indented(0, Plain, &format!("session {sid}{place}{about}"))?;

        let (shown, rest) = fold(members, self.page.style.verbose, |who| who.comm.clone());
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
            self.page.line(&[(Plain, "  "), (Plain, &self.page.padded(&name(who), width)), (Plain, &facts)])?;
            if real || self.is_trial() {
                let own = Some(surroundings(who)).filter(|own| *own != shared);
                self.command(who, own)?;
            }
        }
        rest.into_iter().try_for_each(|(who, more)| self.more(2, more, &format!("called {}", who.comm)))
    }

    fn command(&mut self, who: &Who, note: Option<String>) -> io::Result<()> {
        const SHOWN: usize = 140;
        let mut command = who.command().unwrap_or_default().to_owned();
        if let Some((cut, _)) = command.char_indices().nth(SHOWN).filter(|_| !self.page.style.verbose) {
            command.replace_range(cut.., "…");
        }
        command.extend(note.map(|note| format!(" ({note})")));
        if command.is_empty() { Ok(()) } else { self.page.hanging((Faint, "    $ "), Faint, command.trim_start()) }
    }

    fn more(&mut self, indent: usize, more: usize, what: &str) -> io::Result<()> {
        self.page.indented(indent, Faint, &format!("… and {more} more {what}"))
    }

    fn beats(&mut self, story: &Story) -> io::Result<()> {
        let stamp = |beat: &Beat| words::elapsed(beat.time().saturating_sub(story.start()));
        let margin = story.beats.iter().map(|beat| stamp(beat).len()).max().unwrap_or(0);
        let kind = |beat: &Beat| match beat {
            Beat::Signals(signals) => (Some((signals[0].cause.value, signals[0].outcome.value)), None),
            Beat::Exit(exit) => (None, Some(exit.status.0)),
        };
        let (shown, rest) = fold(&story.beats, self.page.style.verbose, kind);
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
        let (shown, rest) = fold(signals, verbose, |signal| (signal.signal, signal.outcome.value));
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
                let evidence = format!("{}: {}; {}", signal.basis(), signal.cause.evidence, signal.outcome.evidence);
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
        let (shown, rest) = fold(&story.survivors, self.page.style.verbose, |survivor| survivor.why as u8);
        let width = self.widest(shown.iter().map(|survivor| &survivor.process));
        let mut advised = Vec::new();
        for survivor in shown {
            let lead = format!("  {}  ", self.page.padded(&name(&survivor.process), width));
            self.page.hanging((Plain, &lead), Plain, &words::survival(survivor))?;
            if let Some(advice) = words::survival_advice(survivor.why).filter(|advice| !advised.contains(advice))
                && !self.header.staged
            {
                advised.push(advice);
                self.page.indented(width + 4, Faint, advice)?;
            }
        }
        rest.into_iter().try_for_each(|(survivor, more)| self.more(2, more, &format!("({})", words::why(survivor.why))))
    }

    fn findings(&mut self, all: &[Finding]) -> io::Result<()> {
        findings(&mut self.page, all)
    }

    fn tell_fates(&mut self) -> io::Result<()> {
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

/// Alike findings are told together.
pub fn findings(page: &mut Page, all: &[Finding]) -> io::Result<()> {
    let mut kinds = Vec::new();
    for finding in all {
        if !kinds.contains(&finding.kind) {
            kinds.push(finding.kind);
        }
    }
    for kind in kinds {
        let mut names: Vec<String> = all.iter().filter(|one| one.kind == kind).map(|one| name(&one.process)).collect();
        if names.len() > ALIKE && !page.style.verbose {
            let more = names.split_off(ALIKE).len();
            names.push(format!("and {more} more"));
        }
        page.gap()?;
        page.hanging((Warning, &format!("{}: ", kind.value)), Plain, &names.join(", "))?;
        page.indented(2, Plain, &format!("{}{}", kind.evidence, words::caveat(kind.basis)))?;
        page.indented(2, Faint, words::finding_advice(kind.value))?;
    }
    Ok(())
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
