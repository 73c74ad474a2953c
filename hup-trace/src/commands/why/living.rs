//! The answers about the living: /proc, joined with what was stored about them.

use std::{thread, time::Duration};

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use nix::unistd::geteuid;
use smol_str::SmolStr;

use crate::{
    analysis::{Analysis, Goal, Party, Who, account::Topic},
    commands::{present::Present, sources::Sources},
    machine::{self, processes},
    query::{Job, Life, Match, ProcessKey, Query, Usage},
    trace::{Fact, Header, Identity, Io, Moment, Pid, Process, SECOND, Seen, State},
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

    pub fn identities(&self, is_wanted: impl Fn(&Party) -> bool) -> HashSet<Identity> {
        self.analysis.living().filter(|who| is_wanted(who)).map(|who| who.identity()).collect()
    }

    pub fn names(&self) -> Vec<SmolStr> {
        self.analysis.names_of_living()
    }

    /// The zombies that the question names, each with its parent.
    pub fn zombies(&self, query: &Query) -> Vec<(Process, Who)> {
        let Some(subject) = query.subject.as_ref().filter(|_| query.cgroups.is_empty()) else { return Vec::new() };
        let is_asked = |zombie: &Process| {
            subject.fits(zombie.pid, std::slice::from_ref(&zombie.comm))
                && query.uid.is_none_or(|uid| uid == zombie.uid)
        };
        let with_parent = |zombie: Process| {
            let parent = self.analysis.living().find(|parent| parent.pid == zombie.ppid)?;
            Some((zombie, parent.clone()))
        };
        processes::zombies().into_iter().filter(is_asked).filter_map(with_parent).collect()
    }

    /// Whether a `watch` that keeps what it sees is running.
    pub fn is_watched(&self) -> bool {
        let keeps = |word: &String| ["--history", "--output", "-o"].iter().any(|option| word.starts_with(option));
        let is_watch = |seen: &&Seen| seen.process.comm == "hup-trace" && seen.arguments.iter().any(|it| it == "watch");
        self.present.all.iter().filter(is_watch).any(|seen| seen.arguments.iter().any(keeps))
    }

    /// The boots of the sources that were another machine's, with its name.
    pub fn foreign_boots(&self, sources: &Sources) -> HashMap<SmolStr, String> {
        let mut hosts = sources.hosts.clone();
        hosts.retain(|boot, host| boot != self.boot() && *host != self.header().host);
        hosts
    }

    /// It takes the lives of the living out of `stored`.
    pub fn matches(&mut self, query: &Query, stored: &mut HashMap<ProcessKey, Life>, sources: &Sources) -> Vec<Match> {
        // The same pid on another machine is another process.
        if !sources.hosts.is_empty() && self.foreign_boots(sources).len() == sources.hosts.len() {
            return Vec::new();
        }
        let now = Moment(self.header().start);
        // The history knows names that /proc has forgotten.
        let is_stored = |process: &Party| stored.contains_key(&(self.boot().into(), process.identity()));
        let wanted = self.identities(|process| query.is_about(process) || is_stored(process));
        let asked: Vec<Seen> =
            self.present.all.iter().filter(|it| wanted.contains(&it.process.identity())).cloned().collect();
        let earlier = self.sample_again(&asked);
        let mut matches = Vec::new();
        for Seen { process, .. } in &asked {
            let life = stored.remove(&(self.boot().into(), process.identity())).unwrap_or_default();
            // A question about the past is about the living only for what they lived through then.
            if query.period.until < now && (query.is_overview() || life.events.is_empty()) {
                continue;
            }
            let judged = self.analysis.judge_living(process, &life.recalled(), earlier.get(&process.pid));
            let Some(mut living) = judged.filter(|living| living.needs_attention || !query.is_overview()) else {
                continue;
            };
            if !query.is_overview() && asked.len() <= MAX_FORECASTS && living.account.topic() != Topic::Stop {
                // Whoever asks about a left-over most likely wants it gone.
                let place = if living.needs_attention { living.remedies.len() } else { 0 };
                living.remedies.splice(place..place, self.analysis.way_to_keep(process));
            }
            if !may_signal(&living.account.process) {
                living.remedies.clear();
            }
            let mut found = Match::living(living, life, now, self.boot());
            if let Some(now) = &mut found.now {
                now.usage = usage_of(process.pid);
            }
            matches.push(found);
        }
        matches
    }

    /// Gives a job that has left-overs beside its lead the one line that ends them all.
    pub fn add_ending(&self, job: &mut Job) {
        let can_end = |member: &&Match| {
            member.needs_attention() && member.now.iter().flat_map(|now| &now.remedies).any(|it| it.goal == Goal::End)
        };
        if !job.members[1..].iter().any(|member| can_end(&member)) {
            return;
        }
        let left = || job.members.iter().filter(can_end).filter_map(|member| member.now.as_ref());
        let processes: Vec<&Who> = left().map(|now| &now.process).collect();
        job.ending = Some(self.analysis.way_to_end(&processes, left().any(|now| now.has_outlived_sigterm)));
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

fn usage_of(pid: Pid) -> Option<Usage> {
    const TICK: u64 = SECOND / 100;
    let stat = processes::stat(pid)?;
    let age = machine::Clock::uptime_ticks().saturating_sub(stat.starttime);
    Some(Usage { age: age.saturating_mul(TICK), cpu: (stat.utime + stat.stime).saturating_mul(TICK) })
}

fn may_signal(process: &Party) -> bool {
    geteuid().is_root() || geteuid().as_raw() == process.uid
}
