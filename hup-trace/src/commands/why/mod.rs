//! `why`: why a process died, is stopped or is still here.

mod living;

use anyhow::Result;
use nix::unistd::geteuid;

use self::living::Machine;
use super::sources::Sources;
use crate::{
    cli::WhyOptions,
    failure::{Verdict, tell},
    history::Coverage,
    machine::{Invoker, journal},
    query::{
        self, Matches, Query, jobs,
        system_log::{self, Consulted},
        unended,
    },
    report::{
        Style,
        answers::{self, Reply},
        words,
    },
    trace::{Moment, SECOND},
};

/// How far back an overview goes: over a weekend.
const LATELY: u64 = 3 * 86_400 * SECOND;

pub fn why(options: &WhyOptions, style: Style) -> Result<Verdict> {
    let mut query = super::query_of(&options.question, style)?;
    if query.is_overview() && options.question.since.is_none() {
        query.period.from = query.period.until.min(Moment::now()).minus(LATELY);
    }
    let mut machine = Machine::read()?;
    let mut matches = Matches::new(&query, machine.boot(), machine.identities(|process| query.is_about(process)));
    let sources = Sources::read(&options.question.from, &query, machine.boot(), &mut |label, line| {
        matches.offer(label, line);
        Ok(())
    })?;
    let mut found = matches.finish();
    if found.damaged > 0 {
        tell(words::damaged(found.damaged));
    }

    let now = Moment::now();
    let mut all = machine.matches(&query, &mut found.open, &sources);
    all.append(&mut found.dead);
    let mut is_answered = !all.is_empty();
    if !query.is_overview() {
        let living = machine.identities(|_| true);
        found.open.retain(|(boot, identity), _| boot != machine.boot() || !living.contains(identity));
        let here = unended::Here { boot: machine.boot(), foreign_boots: machine.foreign_boots(&sources), now };
        let unended = unended::matches(found.open, query.period, &sources.spans, &here);
        is_answered |= unended.iter().any(|it| it.unended != Some(query::Unended::Vanished));
        all.extend(unended);
    }

    let coverage = sources.coverage(&query, now, |gap| query.minds(gap));
    let mut logged = consult_system_log(options, &query, &coverage);
    // Beside an answer, a guess is noise, and an older line with the same pid is about another process.
    if is_answered && (logged.answers.is_empty() || query.pid().is_some()) {
        logged = Consulted::default();
    }
    is_answered |= !logged.answers.is_empty();

    if let Some(note) = words::zombies(&machine.zombies(&query)) {
        tell(note);
    }
    let asker = asker();
    let is_overview = query.is_overview();
    let mut jobs = if is_overview { jobs::heaviest_first(all, asker) } else { jobs::latest_first(all, asker) };
    jobs.iter_mut().for_each(|job| machine.add_ending(job));
    if let Some(subject) = query.subject.as_ref().filter(|_| jobs.is_empty() && !is_answered) {
        let near = query::nearest(subject, found.names.iter().chain(&machine.names()));
        let is_alive = !machine.identities(|process| query.is_about(process)).is_empty();
        let miss = words::Miss { query: &query, is_alive, kept: sources.kept(), near, unstarted: found.unstarted };
        tell(words::no_match(&miss, &coverage));
    }
    let reply = Reply {
        jobs,
        logged,
        coverage,
        omitted: found.omitted,
        quick_failures: found.quick_failures,
        is_overview,
        asked: query.period,
        now,
        asker,
        only_user: sources.only_user,
    };
    answers::write(&reply, options.format.format(), style, machine.header())?;

    let lacks_answer = if is_overview { sources.spans.is_empty() } else { !is_answered };
    if lacks_answer && !machine.is_watched() && !sources.is_being_kept {
        tell(words::be_ready(geteuid().is_root()));
    }
    Ok(if is_overview || is_answered { Verdict::Fine } else { Verdict::NotHeld })
}

/// The user whose processes come first. `None` for root.
fn asker() -> Option<u32> {
    let invoker = Invoker::find().ok().flatten().map(|invoker| invoker.uid);
    Some(invoker.unwrap_or(geteuid().as_raw())).filter(|&uid| uid != 0)
}

/// The log is this machine's, and says neither whose a process was nor in which cgroup.
fn consult_system_log(options: &WhyOptions, query: &Query, coverage: &Coverage) -> Consulted {
    let applies = options.question.from.is_empty() && query.uid.is_none() && query.cgroups.is_empty();
    let periods = coverage.uncovered(query.period);
    let from = periods.iter().map(|period| period.from).min();
    let Some((subject, from)) = query.subject.as_ref().zip(from).filter(|_| applies) else {
        return Consulted::default();
    };
    let until = periods.iter().map(|period| period.until).fold(from, Moment::max);
    system_log::sift(&journal::read(&(from..until), &system_log::units_of(subject)), subject, &periods)
}
