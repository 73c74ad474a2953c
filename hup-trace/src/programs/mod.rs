//! What known programs do: shells, interpreters, wrappers, multiplexers, sudo and container runtimes.
//!
//! No other folder knows a program by name. docs/programs.md lists what is here.

mod containers;
mod family;
mod habits;
mod interpreters;
mod invocation;
mod names;
mod options;
mod roles;

pub use containers::container_id;
pub use family::Family;
pub use habits::{Habits, JobSpec, habits};
pub use interpreters::{may_run, script};
pub use invocation::{Invocation, Mode};
pub use names::{Naming, file_name, is_multicall};
pub use roles::{Role, changes_user, is_sudo, is_timeout, role};
