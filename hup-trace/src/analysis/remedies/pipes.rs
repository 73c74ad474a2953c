//! How to start a process so that it keeps no pipe of its starter's open.

use super::remedy::Remedy;
use crate::analysis::{Effect, Goal, job, model::Party};

/// `descriptors` are those on which it has a pipe of the waiter's. Its other redirections stay as they are.
pub fn off_pipe(holder: &Party, descriptors: &[u32]) -> Remedy {
    let log = job::log_name(holder, &[]);
    let redirection = |descriptor: &u32| match descriptor {
        1 => format!(">>{log}"),
        2 if descriptors.contains(&1) => "2>&1".into(),
        2 => format!("2>>{log}"),
        other => format!("{other}>&-"),
    };
    Remedy::new(Goal::Release, Vec::from_iter(descriptors.iter().map(redirection)).join(" "), Effect::AfterCommand)
}
