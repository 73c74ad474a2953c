//! What a close does to a process: why it survived, and what may yet kill it.
//!
//! The forecast of `inspect`, a survivor's risks and the fates of `try` all come from [`Cascade`],
//! started from a close that has happened or from one that is imagined. A survivor's reason comes
//! from [`reason`], on the evidence of a trace ([`survival`]), of /proc ([`standing`]) or of a
//! cascade ([`forecast`]).

mod cascade;
mod exits;
pub mod forecast;
mod neighbours;
mod premises;
mod reason;
mod routes;
pub mod standing;
pub mod survival;
mod threat;
pub mod ties;

pub use cascade::Cascade;
pub use premises::is_at_work;
