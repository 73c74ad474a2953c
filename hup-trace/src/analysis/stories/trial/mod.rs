//! For `try`: which processes the user's command started, what became of each, and what that amounts to.

mod attempt;
#[cfg(test)]
mod cases;
mod cleanup;
mod leak;
mod marks;
mod round;
mod state;
mod untraced;

pub use attempt::Attempt;
pub use marks::{conclude, observe};
pub use round::{End, Flaw, Round};
pub use state::Trial;
