//! What stands above a remedy.

use super::title_of;
use crate::analysis::{Goal, Party, Remedy};

pub fn goal(goal: Goal) -> &'static str {
    match goal {
        Goal::Keep => "to keep it next time",
        Goal::End => "to end it",
        Goal::Resume => "to resume it",
    }
}

pub fn heading(remedy: &Remedy) -> String {
    let goal = if remedy.now { "to keep it now" } else { goal(remedy.goal) };
    format!("{goal} ({}):", remedy.detail)
}

/// Where several processes are told of.
pub fn to_keep(process: &Party, remedy: &Remedy) -> String {
    format!("to keep {} {} ({}):", title_of(process), when(remedy), remedy.detail)
}

fn when(remedy: &Remedy) -> &'static str {
    if remedy.now { "now" } else { "next time" }
}
