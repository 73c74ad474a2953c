//! How to start a process so that it keeps no pipe of its starter's open.

use super::{lines::CommandText, remedy::Remedy};
use crate::analysis::{
    Effect, Goal,
    job::{self, Job},
    model::{Entry, Model},
};

/// The redirection, and the holder's command with it. `descriptors` are those on which it has the pipe.
pub fn off_pipe(model: &Model, holder: &Entry, descriptors: &[u32]) -> (String, Remedy) {
    let restart = Job::of(model, &holder.who).and_then(|job| job.restart.ok());
    let line = restart.as_ref().map(CommandText::of);
    let mut redirection = match &line {
        Some(line) => line.output_to_files(),
        None => format!(">>{} 2>&1", job::log_name(&holder.who, &[])),
    };
    // A shell can name only the descriptors of one digit.
    for descriptor in descriptors.iter().filter(|descriptor| (3..=9).contains(*descriptor)) {
        redirection += &format!(" {descriptor}>&-");
    }
    let remedy = match line {
        Some(line) => Remedy::new(Goal::Release, line.followed_by(&redirection), Effect::InPlaceOfCommand),
        None => Remedy::new(Goal::Release, redirection.clone(), Effect::AfterCommand),
    };
    (redirection, remedy)
}
