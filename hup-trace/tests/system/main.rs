//! The binary against the real kernel, ptys and shells. `cargo xtask test` runs these as root.

mod archives;
mod doctor;
mod episodes;
mod errors;
mod facts;
mod faults;
mod filters;
mod findings;
mod guest;
mod habits;
mod inspect;
mod load;
mod open_files;
mod outcomes;
mod pictures;
mod provenance;
mod real_parts;
mod recordings;
mod run;
mod scenario_files;
mod server;
mod service;
mod support;
mod trial;
