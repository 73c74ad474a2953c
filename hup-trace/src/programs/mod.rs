//! What known programs do: shells, interpreters, wrappers, multiplexers, sudo, systemd and container runtimes.
//!
//! No other folder knows a program by name. docs/programs.md lists what is here.

mod containers;
mod family;
mod habits;
mod interpreters;
mod invocation;
mod names;
mod options;
mod quoting;
mod roles;
mod secrets;
mod systemd;

pub use containers::container_id;
pub use family::Family;
pub use habits::{Habits, JobSpec, habits};
pub use interpreters::{may_run, script, script_of_module};
pub use invocation::{Invocation, Mode};
pub use names::{COMM_LENGTH, EXE_LENGTH, Naming, file_name, is_cut_from, is_multicall, is_padded_title, uncut};
pub use quoting::{join, quote};
pub use roles::{Multiplexer, Role, SUDO_RS, changes_user, is_sudo, is_timeout, multiplexer, role};
pub use secrets::{holds_mask, mask_cut_url, mask_script, mask_secrets};
pub use systemd::{is_service_or_scope, session_of, slice_owner};
