//! What stands above a remedy.

use crate::analysis::{Goal, Party, Remedy};

pub fn heading(remedy: &Remedy) -> String {
    match remedy.goal {
        Goal::Keep => format!("to keep it {} ({}):", when(remedy), remedy.detail),
        Goal::End => format!("to end it ({}):", remedy.detail),
        Goal::Resume => format!("to resume it ({}):", remedy.detail),
    }
}

/// Where several processes are told of.
pub fn to_keep(process: &Party, remedy: &Remedy) -> String {
    format!("to keep {} {} ({}):", process.script().unwrap_or(&process.comm), when(remedy), remedy.detail)
}

fn when(remedy: &Remedy) -> &'static str {
    if remedy.now { "now" } else { "next time" }
}
