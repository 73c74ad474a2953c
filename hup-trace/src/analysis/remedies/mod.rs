//! What to type, for each cause. hup-trace prints these, and never runs one on a user's process.

#[cfg(test)]
mod cases;
mod ending;
pub mod keeping;
pub mod kept;
pub(super) mod lines;
mod next_time;
mod pipes;
mod remedy;
mod residents;
pub mod rewrites;
mod stopped;

pub use ending::{Children, end, end_all, end_among, end_by_force};
pub use next_time::{for_death, for_race, for_risks, for_unheard_stop, needs_job, why_none};
pub use pipes::off_pipe;
pub use remedy::Remedy;
pub use stopped::{foreground, in_own_session, keep_in_foreground, resume, without_terminal};
