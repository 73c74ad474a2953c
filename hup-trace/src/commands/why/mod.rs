//! `why`: why a process died, is stopped or is still here.

mod jobs;
mod living;
mod matches;
mod reading;
mod sources;
mod system_log;
#[cfg(test)]
mod tests;
mod unended;

use std::fmt::Write;

use anyhow::{Context, Result};
use nix::unistd::User;

use self::{
    living::Machine,
    matches::{Matches, Query},
    sources::Sources,
};
use super::present::process_of;
use crate::{
    analysis::Subject,
    cli::WhyOptions,
    failure::{Verdict, tell},
    history::{Coverage, Period},
    report::{
        Style,
        answers::{self, Consulted, Reply},
    },
    trace::{Moment, SECOND},
};

/// How far back an overview goes: over a weekend.
const LATELY: u64 = 3 * 86_400 * SECOND;

const BE_READY: &str = "to be ready next time, leave one of these running:
  sudo systemctl enable --now hup-trace
  sudo hup-trace watch --history DIR    # and ask with --from DIR";

pub fn why(options: &WhyOptions, style: Style) -> Result<Verdict> {
    let query = query_of(options, style)?;
    let mut machine = Machine::read()?;
    let mut matches = Matches::new(&query, machine.boot(), machine.identities_of(query.subject.as_ref()));
    let sources = Sources::read(&options.from, &query, &mut matches)?;
    let found = matches.finish();

    let now = Moment::now();
    let mut answers = machine.answers(&query, &found.open, &sources);
    let is_answered = !answers.is_empty() || !found.dead.is_empty();
    answers.extend(found.dead);
    let unended = unended::answers(&found.open, &query, &machine, &sources);
    let is_answered = is_answered || unended.iter().any(|answer| !answer.is_dead() || answer.is_decided());
    answers.extend(unended);

    let coverage = Coverage { omitted: found.omitted, ..sources.coverage(&query, now) };
    let mut logged = consult_system_log(options, &query, &coverage);
    // Beside an answer, a guess is noise, and an older line with the same pid is about another process.
    if is_answered && (logged.answers.is_empty() || matches!(query.subject, Some(Subject::Pid(_)))) {
        logged = Consulted::default();
    }
    let is_answered = is_answered || !logged.answers.is_empty();
    let is_overview = query.subject.is_none();
    let jobs = if is_overview { jobs::heaviest_first(answers) } else { jobs::newest_first(answers) };
    if let Some(subject) = query.subject.as_ref().filter(|_| jobs.is_empty() && !is_answered) {
        let near = matches::nearest(subject, found.names.iter().chain(&machine.names()));
        tell(no_match(subject, query.period, &sources, &near, found.unstarted.as_ref()));
    }
    let reply = Reply { jobs, logged, coverage, is_overview, asked: query.period, now, only_user: sources.only_user };
    answers::write(reply, options.format.format(), style, machine.header())?;

    let lacks_answer = if is_overview { sources.spans.is_empty() } else { !is_answered };
    if lacks_answer && !machine.is_watched() && !sources.is_being_kept {
        tell(BE_READY);
    }
    Ok(if is_overview || is_answered { Verdict::Fine } else { Verdict::NotHeld })
}

/// The log is this machine's, and does not say whose a process was.
fn consult_system_log(options: &WhyOptions, query: &Query, coverage: &Coverage) -> Consulted {
    match &query.subject {
        Some(subject) if options.from.is_empty() && query.uid.is_none() => {
            system_log::consult(subject, &coverage.uncovered(query.period))
        }
        _ => Consulted::default(),
    }
}

fn query_of(options: &WhyOptions, style: Style) -> Result<Query> {
    let subject = options.process.as_ref().map(process_of);
    let until = options.until.unwrap_or(Moment::FOR_EVER);
    let from = match (options.since, &subject) {
        (Some(since), _) => since,
        (None, Some(_)) => Moment(0),
        (None, None) => until.min(Moment::now()).minus(LATELY),
    };
    anyhow::ensure!(from <= until, "--since is later than --until");
    let uid = options.user.as_deref().map(uid_of).transpose()?;
    Ok(Query { subject, period: Period { from, until }, uid, folds: !style.verbose })
}

fn uid_of(user: &str) -> Result<u32> {
    if let Ok(uid) = user.parse() {
        return Ok(uid);
    }
    let found = User::from_name(user).ok().flatten();
    Ok(found.with_context(|| format!("there is no user {user:?} on this machine; give their uid"))?.uid.as_raw())
}

fn no_match(
    subject: &Subject,
    asked: Period,
    sources: &Sources,
    near: &[String],
    unstarted: Option<&(u32, Moment)>,
) -> String {
    let mut text = format!("there is no living process {subject}");
    if !sources.spans.is_empty() {
        let is_narrowed = asked.from > Moment(0) || asked.until < Moment::FOR_EVER;
        let when = if is_narrowed { " in the time asked about" } else { "" };
        let _ = write!(text, ", and nothing was recorded about one{when}\n{}", sources.what_is_left_out());
    }
    if !near.is_empty() {
        let _ = write!(text, "\nThese names come close: {}", near.join(", "));
    }
    if let (Some((pid, when)), Subject::Name(_)) = (unstarted, subject) {
        let _ = write!(
            text,
            "\nIt may never have started. At {when} a script lost a race: it exited, and its \
             fork was hung up before it could run a program. See `hup-trace why {pid}`."
        );
    }
    text
}
