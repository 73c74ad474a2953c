//! The files of a release: building them, and the proof that each works.

pub mod check;
mod formats;
mod licences;
mod lintian;
pub mod previous;
pub mod release;
mod tree;

pub use self::{formats::write_deb, tree::Programs};
