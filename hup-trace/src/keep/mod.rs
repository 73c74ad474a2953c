//! The holder that `keep` leaves behind. A pty hangs up only when its last master closes, and the holder has one.

mod following;
pub mod holder;
mod log;
mod master;
mod orders;
mod privileges;
mod process;

pub use holder::start;
pub use master::Master;
pub use orders::Orders;
pub use privileges::account;
pub use process::Identity;
