//! The answers about the living: /proc, joined with what was stored about them.

use std::{thread, time::Duration};

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::{
    matches::{ProcessKey, Query},
    sources::Sources,
};
use crate::{
    analysis::{
        Analysis, Subject,
        answers::{Recalled, Topic},
    },
    commands::present::Present,
    history::{Answer, Usage},
    machine::{self, processes},
    report::words,
    trace::{Fact, Header, Io, Moment, Pid, SECOND, Seen, State},
};

/// Long enough for a loop to show in /proc, even on a busy machine.
const SAMPLE: Duration = Duration::from_millis(150);
/// With more matches than this, the question is hardly about saving one job.
const MAX_FORECASTS: usize = 50;

pub struct Machine {
    present: Present,
    analysis: Analysis,
}

impl Machine {
    pub fn read() -> Result<Self> {
        let mut present = Present::read()?;
        if present.all.iter().any(|seen| seen.state == State::Stopped && seen.stopped_by.is_none()) {
            present.ask_kernel();
        }
        Ok(Self { analysis: present.analyse(), present })
    }

    pub fn header(&self) -> &Header {
        &self.present.header
    }

    pub fn boot(&self) -> &str {
        &self.present.header.boot_id
    }

    /// With no subject, those of all the living.
    pub fn identities_of(&self, subject: Option<&Subject>) -> HashSet<(Pid, u64)> {
        self.fitting(subject).map(|seen| (seen.process.pid, seen.process.start)).collect()
    }

    pub fn names(&self) -> Vec<SmolStr> {
        self.analysis.names_of_living()
    }

    /// Whether a `watch` that keeps what it sees is running.
    pub fn is_watched(&self) -> bool {
        let keeps = |word: &String| ["--history", "--output", "-o"].iter().any(|option| word.starts_with(option));
        let is_watch = |seen: &&Seen| seen.process.comm == "hup-trace" && seen.arguments.iter().any(|it| it == "watch");
        self.present.all.iter().filter(is_watch).any(|seen| seen.arguments.iter().any(keeps))
    }

    /// Whether the answers of this boot are about this machine's processes.
    pub fn had_boot(&self, boot: &str, sources: &Sources) -> bool {
        boot == self.boot() || sources.hosts.get(boot).is_none_or(|host| *host == self.header().host)
    }

    pub fn answers(
        &mut self,
        query: &Query,
        stored: &HashMap<ProcessKey, Vec<Answer>>,
        sources: &Sources,
    ) -> Vec<Answer> {
        // The same pid on another machine is another process.
        let is_about_here = sources.hosts.is_empty() || sources.hosts.keys().any(|boot| self.had_boot(boot, sources));
        if !is_about_here || query.period.until < Moment(self.header().start) {
            return Vec::new();
        }
        let is_users = |seen: &&Seen| query.uid.is_none_or(|uid| uid == seen.process.uid);
        let asked: Vec<Seen> = self.fitting(query.subject.as_ref()).filter(is_users).cloned().collect();
        let earlier = self.sample_again(&asked);
        let mut answers = Vec::new();
        for Seen { process, .. } in &asked {
            let stored = stored.get(&(self.boot().into(), process.pid, process.start)).map_or(&[][..], Vec::as_slice);
            let recalled: Vec<Recalled> = stored.iter().map(recall).collect();
            let Some(living) = self.analysis.judge_living(process, &recalled, earlier.get(&process.pid)) else {
                continue;
            };
            if query.subject.is_none() && !living.needs_attention {
                continue;
            }
            let mut answer = words::living_answer(&living, stored, self.header());
            if living.needs_attention {
                answer.usage = usage_of(process.pid);
            }
            if query.subject.is_some() && asked.len() <= MAX_FORECASTS && answer.label.topic != Topic::Stop {
                // Whoever asks about a left-over most likely wants it gone.
                let place = if living.needs_attention { answer.remedies.len() } else { 0 };
                answer.remedies.splice(place..place, self.analysis.way_to_keep(process));
            }
            answers.push(answer);
        }
        answers
    }

    fn fitting<'a>(&'a self, subject: Option<&'a Subject>) -> impl Iterator<Item = &'a Seen> {
        let fits = move |seen: &&Seen| subject.is_none_or(|subject| self.analysis.is_subject(&seen.process, subject));
        self.present.all.iter().filter(fits)
    }

    /// Brings up to date the counts of those that may be spinning, and returns the earlier ones.
    fn sample_again(&mut self, asked: &[Seen]) -> HashMap<Pid, Io> {
        let busy: Vec<&Seen> = asked.iter().filter(|seen| seen.state == State::Busy && seen.io.is_some()).collect();
        if !busy.is_empty() {
            thread::sleep(SAMPLE);
        }
        let mut earlier = HashMap::default();
        for seen in busy {
            let pid = seen.process.pid;
            if let (Some(then), Some(now)) = (seen.io, processes::io(pid)) {
                earlier.insert(pid, then);
                self.analysis.feed(Fact::Seen(Box::new(Seen { io: Some(now), ..seen.clone() })));
            }
        }
        earlier
    }
}

fn recall(answer: &Answer) -> Recalled {
    let label = &answer.label;
    Recalled { topic: label.topic, weight: label.weight, signal: answer.signal, is_decided: answer.is_decided() }
}

fn usage_of(pid: Pid) -> Option<Usage> {
    const TICK: u64 = SECOND / 100;
    let stat = processes::stat(pid)?;
    let age = machine::Clock::uptime_ticks().saturating_sub(stat.starttime);
    Some(Usage { age: age.saturating_mul(TICK), cpu: (stat.utime + stat.stime).saturating_mul(TICK) })
}
