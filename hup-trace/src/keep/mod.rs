//! The holder that `keep` leaves behind, and the client that attaches to it.
//!
//! A pty hangs up only when its last master closes, and the holder has one.

mod attached;
mod client;
mod following;
mod guard;
pub mod holder;
mod listener;
mod log;
mod master;
mod orders;
mod own_terminal;
pub mod privileges;
mod process;
mod protocol;
mod recent;
mod relay;

pub use client::{Client, Ending, Refusal};
pub use holder::start;
pub use master::Master;
pub use orders::Orders;
pub use own_terminal::OwnTerminal;
