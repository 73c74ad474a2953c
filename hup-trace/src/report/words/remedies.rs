//! What stands above a remedy.

use crate::analysis::{Goal, Party, Remedy};

pub fn goal(goal: Goal) -> &'static str {
    match goal {
        Goal::Keep => "to keep it next time",
        Goal::End => "to end it",
        Goal::Resume => "to resume it",
    }
}

/// What stands above a remedy where several processes are told of.
pub fn to_keep(process: &Party, remedy: &Remedy) -> String {
    format!("to keep {} next time ({}):", process.script().unwrap_or(&process.comm), remedy.detail)
}
