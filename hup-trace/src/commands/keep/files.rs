//! The files that a job's output was redirected to, and that its log will therefore lack.

use crate::{
    analysis::Party,
    machine::launch,
    trace::{Redirection, Seen},
};

/// Those of each command of its pipeline, as far as they can be read.
pub fn of(job: &Party, all: &[Seen]) -> Vec<String> {
    let commands = all.iter().map(|seen| &seen.process).filter(|it| it.pgid == job.pgid && it.ppid == job.ppid);
    let mut files = Vec::new();
    for launch in commands.filter_map(|command| launch::read(command.pid)) {
        for redirection in &launch.redirections[1..] {
            if let Redirection::File(path) = redirection
                && !files.contains(path)
            {
                files.push(path.clone());
            }
        }
    }
    files
}
