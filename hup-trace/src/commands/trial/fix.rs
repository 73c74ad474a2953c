//! `try --fix`: the simplest rewrite of the line that is safe when it is tried.

use anyhow::Result;

use super::bench::Bench;
use crate::{
    analysis::{
        DeathCause,
        rewrites::{Dialect, as_service, rewrites},
        trial::{Attempt, Round},
    },
    report::fix::Fix,
    stage,
};

impl Bench<'_> {
    /// `rounds` are those of the line as the user gave it.
    pub(super) fn fix(&mut self, line: &str, rounds: &[Round]) -> Result<Fix> {
        let mut tried = vec![Attempt::new(line, rounds)];
        let program = self.shell.command();
        let dialect = Dialect { family: self.shell.family, program: &program };
        if tried[0].causes.contains(&DeathCause::SessionCleanup) {
            return Ok(Fix { command: None, tried, untried: Some(as_service(line, dialect)) });
        }
        while tried.last().is_some_and(|last| !last.safe) {
            // A rewrite can die of something new, which calls for another.
            let causes: Vec<_> = tried.iter().flat_map(|attempt| attempt.causes.clone()).collect();
            let is_new = |rewrite: &String| tried.iter().all(|attempt| attempt.command != *rewrite);
            let can_run = |rewrite: &String| self.options.leader || stage::check_typable(rewrite).is_ok();
            let Some(rewrite) = rewrites(line, dialect, &causes).into_iter().filter(can_run).find(is_new) else {
                break;
            };
            let rounds = self.play_all(&rewrite, Some(tried.len()), |_| Ok(()))?;
            tried.push(Attempt::new(&rewrite, &rounds));
        }
        Ok(Fix {
            command: tried.last().filter(|last| last.safe).map(|last| last.command.clone()),
            tried,
            untried: None,
        })
    }
}
