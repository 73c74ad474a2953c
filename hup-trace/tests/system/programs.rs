//! The habits of known programs.
